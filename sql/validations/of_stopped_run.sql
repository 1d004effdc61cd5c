-- The last attempt of a flow run that was stopped.
SELECT table_name, rule, requirement, checked, failed, examples, units, remedy
FROM sae.validations
WHERE release_id IS NULL AND (product, period, flow_run_id) = ($product, $period, $flow_run_id)
QUALIFY created_at = max(created_at) OVER ()
ORDER BY row_number;
