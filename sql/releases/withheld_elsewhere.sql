-- What a version may no longer show, because a later one withholds it: see sae.withheld_areas.
WITH hiding AS (
    SELECT other.release_id
    FROM sae.versions AS this
    JOIN sae.versions AS other USING (product, period)
    WHERE this.release_id = $release_id AND other.was_published AND other.stands
        AND (other.version > this.version OR NOT this.stands)
)
SELECT 'area' AS kind, area AS name, NULL AS member
FROM sae.estimates SEMI JOIN hiding USING (release_id)
WHERE flag = 'suppressed'
UNION
SELECT 'aggregate', "grouping", member
FROM sae.aggregates SEMI JOIN hiding USING (release_id)
WHERE flag = 'suppressed'
UNION
SELECT CASE WHEN estimate IS NULL THEN 'unit' ELSE 'benchmark' END, unit, NULL
FROM sae.units SEMI JOIN hiding USING (release_id)
WHERE estimate IS NULL OR benchmark_total IS NULL;
