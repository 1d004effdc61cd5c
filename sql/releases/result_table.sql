SELECT * EXCLUDE (release_id, row_number)
FROM sae.{table}
WHERE release_id = $release_id
ORDER BY row_number;
