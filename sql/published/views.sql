-- What analysts see. The snapshot holds a table for each view of the schema `published`.
CREATE SCHEMA IF NOT EXISTS published;

CREATE OR REPLACE VIEW sae.versions AS
WITH decided AS (
    SELECT
        r.*,
        a.created_at AS approved_at,
        a.created_by AS approved_by,
        w.created_at AS withdrawn_at,
        w.created_by AS withdrawn_by,
        w.reason AS withdrawal_reason,
        NOT r.needs_approval OR a.release_id IS NOT NULL AS was_published,
        w.release_id IS NULL AS stands
    FROM sae.releases AS r
    LEFT JOIN sae.events AS a ON a.release_id = r.release_id AND a.event = 'approved'
    LEFT JOIN sae.events AS w ON w.release_id = r.release_id AND w.event = 'withdrawn'
)
SELECT
    *,
    CASE
        WHEN was_published AND NOT stands THEN 'withdrawn'
        WHEN NOT stands THEN 'rejected'
        WHEN version = max(CASE WHEN stands AND was_published THEN version END) OVER same_period
            THEN 'current'
        WHEN was_published THEN 'superseded'
        WHEN version = max(CASE WHEN stands THEN version END) OVER same_period THEN 'pending'
        ELSE 'replaced'
    END AS status
FROM decided
WINDOW same_period AS (PARTITION BY product, period);

-- The order of a product's periods. If its period column came, went or changed its type, the type
-- that was released last comes last. A version that analysts cannot see reorders none that they can.
CREATE OR REPLACE VIEW sae.periods AS
WITH stored AS (
    SELECT
        product, period,
        arg_max(period_type, release_id) AS stored_type,
        arg_max_null(period_number, release_id) AS stored_number,
        max(release_id) FILTER (was_published) AS last_published,
        max(release_id) AS last_made
    FROM sae.versions
    WHERE kind = 'release'
    GROUP BY product, period
),
typed AS (
    SELECT
        *,
        -- A year that was once text takes its place among the years that are numbers.
        CASE
            WHEN stored_type = 'text' AND bool_or(stored_type = 'number') OVER (PARTITION BY product)
                THEN try_cast(period AS DOUBLE)
        END AS read_number,
        CASE WHEN read_number IS NULL THEN stored_type ELSE 'number' END AS period_type
    FROM stored
),
dated AS (
    SELECT
        *,
        coalesce(max(last_published) OVER same_type, max(last_made) OVER same_type) AS type_released
    FROM typed
    WINDOW same_type AS (PARTITION BY product, period_type)
)
SELECT
    product, period,
    row_number() OVER (
        PARTITION BY product ORDER BY type_released, coalesce(stored_number, read_number), period
    ) AS place
FROM dated;

CREATE OR REPLACE VIEW sae.current_versions AS
SELECT release_id, product, period, version FROM sae.versions WHERE status = 'current';

-- The last standing version to withhold each area. Its figures are hidden in earlier versions
-- and in withdrawn ones too, since they would give the withheld ones away.
CREATE OR REPLACE VIEW sae.withheld_areas AS
SELECT v.product, v.period, e.area, max(v.version) AS version
FROM sae.estimates AS e
JOIN sae.versions AS v USING (release_id)
WHERE e.flag = 'suppressed' AND v.was_published AND v.stands
GROUP BY ALL;

CREATE OR REPLACE VIEW published.estimates AS
SELECT v.product, v.period, v.version, t.* EXCLUDE (release_id, row_number)
FROM sae.estimates AS t
JOIN sae.current_versions AS v USING (release_id)
ORDER BY t.release_id, t.row_number;

CREATE OR REPLACE VIEW published.history AS
WITH marked AS (
    SELECT v.product, v.period, v.version, v.status, t.*, w.area IS NULL AS shown
    FROM sae.estimates AS t
    JOIN sae.versions AS v USING (release_id)
    LEFT JOIN sae.withheld_areas AS w
        ON (w.product, w.period, w.area) = (v.product, v.period, t.area)
        AND (w.version > v.version OR NOT v.stands)
    WHERE v.was_published
)
SELECT
    product, period, version, unit, area, label,
    CASE WHEN shown THEN direct END AS direct,
    CASE WHEN shown THEN direct_se END AS direct_se,
    CASE WHEN shown THEN model_estimate END AS model_estimate,
    CASE WHEN shown THEN estimate END AS estimate,
    CASE WHEN shown THEN mse END AS mse,
    CASE WHEN shown THEN se END AS se,
    CASE WHEN shown THEN cv END AS cv,
    CASE WHEN shown THEN lower END AS lower,
    CASE WHEN shown THEN upper END AS upper,
    CASE WHEN shown THEN gamma END AS gamma,
    basis,
    CASE WHEN shown THEN flag ELSE 'suppressed' END AS flag,
    CASE WHEN shown THEN variance_used END AS variance_used,
    status
FROM marked
ORDER BY release_id, row_number;

CREATE OR REPLACE VIEW published.units AS
SELECT
    v.product, v.period, v.version,
    t.* EXCLUDE (release_id, row_number, public_warnings) REPLACE (t.public_warnings AS warnings),
    s.computed_in_version
FROM sae.units AS t
JOIN sae.current_versions AS v USING (release_id)
LEFT JOIN sae.unit_sources AS s USING (release_id, unit)
ORDER BY t.release_id, t.row_number;

CREATE OR REPLACE VIEW published.aggregates AS
SELECT v.product, v.period, v.version, t.* EXCLUDE (release_id, row_number)
FROM sae.aggregates AS t
JOIN sae.current_versions AS v USING (release_id)
ORDER BY t.release_id, t.row_number;

CREATE OR REPLACE VIEW published.details AS
SELECT v.product, v.period, v.version, t.* EXCLUDE (release_id, row_number)
FROM sae.details AS t
JOIN sae.current_versions AS v USING (release_id)
ORDER BY t.release_id, t.row_number;

CREATE OR REPLACE VIEW published.coefficients AS
SELECT v.product, v.period, v.version, t.* EXCLUDE (release_id, row_number)
FROM sae.coefficients AS t
JOIN sae.current_versions AS v USING (release_id)
ORDER BY t.release_id, t.row_number;

CREATE OR REPLACE VIEW published.group_checks AS
SELECT
    v.product, v.period, v.version, t.unit, t.model, t.group_number, t.areas,
    CASE WHEN NOT t.withheld THEN t.sample_size END AS sample_size,
    CASE WHEN NOT t.withheld THEN t.observed END AS observed,
    CASE WHEN NOT t.withheld THEN t.expected END AS expected,
    CASE WHEN NOT t.withheld THEN t.t END AS t
FROM sae.group_checks AS t
JOIN sae.current_versions AS v USING (release_id)
ORDER BY t.release_id, t.row_number;

CREATE OR REPLACE VIEW published.diagnostics AS
SELECT
    v.product, v.period, v.version, t.unit, t.diagnostic,
    CASE WHEN NOT t.withheld THEN t.statistic END AS statistic,
    t.df,
    CASE WHEN NOT t.withheld THEN t.p_value END AS p_value,
    t.warns,
    t.public_note AS note
FROM sae.diagnostics AS t
JOIN sae.current_versions AS v USING (release_id)
ORDER BY t.release_id, t.row_number;

-- Examples of failures hold values of the input, and stay in the warehouse.
CREATE OR REPLACE VIEW published.validations AS
SELECT v.product, v.period, v.version, t.table_name, t.rule, t.requirement, t.checked, t.failed
FROM sae.validations AS t
JOIN sae.current_versions AS v USING (release_id)
ORDER BY t.release_id, t.row_number;

-- An earlier version's warnings may name an area that has been withheld since.
CREATE OR REPLACE VIEW published.releases AS
SELECT
    product, period, version, status, kind, created_at, created_by, reason, product_file,
    fingerprint, software, flow_run_id,
    coalesce(
        period = last(CASE WHEN status = 'current' THEN period END IGNORE NULLS) OVER by_period,
        false
    ) AS is_latest_period,
    amends,
    CASE WHEN kind = 'rerun' THEN rerun_units END AS rerun_units,
    CASE WHEN kind = 'rerun' THEN rerun_changes END AS overrides,
    CASE WHEN status = 'current' THEN public_warnings END AS warnings,
    approved_at, approved_by, withdrawn_at, withdrawn_by, withdrawal_reason
FROM sae.versions
JOIN sae.periods USING (product, period)
WHERE was_published
WINDOW by_period AS (
    PARTITION BY product ORDER BY place
    ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING
)
ORDER BY product, place, version;
