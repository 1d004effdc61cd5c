SELECT unit, input_fingerprint, computed_in_version
FROM sae.unit_sources
WHERE release_id = $release_id
ORDER BY unit;
