-- The covariates of Wang (2000), section 2.2.1. A county's population and its growth are shared
-- among the county's areas by their urban acres, scaled to the state's direct change, and capped
-- at half of the land that could still be built on.
WITH shared AS (
    SELECT
        *,
        urban_1992 / sum(urban_1992) OVER (PARTITION BY county) AS share,
        share * population_1992 AS people,
        share * greatest(population_1997 - population_1992, 1) AS newcomers
    FROM land_survey
),
states AS (
    -- Ordered sums come out the same to the last digit in every run.
    SELECT
        state,
        sum(urban_change ORDER BY area) / sum(people ORDER BY area) AS acres_per_person,
        sum(urban_change ORDER BY area) / sum(newcomers ORDER BY area) AS acres_per_newcomer
    FROM shared
    GROUP BY state
)
SELECT
    area, state, region, name, segments, urban_change, urban_change_variance, convertible,
    least(acres_per_person * people, convertible / 2) AS by_population,
    least(acres_per_newcomer * newcomers, convertible / 2) AS by_growth
FROM shared JOIN states USING (state)
