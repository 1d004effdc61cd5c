SELECT
    release_id, product, period, version, status, kind, amends, base_version,
    rerun_units AS units, rerun_changes AS changes, read_at, created_at, created_by, reason,
    product_file, product_path, fingerprint, product_fingerprint, input_fingerprint, software,
    flow_run_id, areas, list_concat(result_warnings, run_warnings) AS warnings,
    approved_at, approved_by, withdrawn_at, withdrawn_by, withdrawal_reason
FROM sae.versions
JOIN sae.periods USING (product, period)
WHERE product = coalesce($product, product) AND period = coalesce($period, period)
ORDER BY product, place, version;
