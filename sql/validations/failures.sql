SELECT
    product, period, created_at, table_name, rule, requirement, checked, failed,
    array_to_string(units, ', ') AS units, array_to_string(examples, ', ') AS examples, flow_run_id
FROM sae.validations
WHERE failed > 0 AND product = coalesce($product, product) AND period = coalesce($period, period)
ORDER BY created_at, row_number;
