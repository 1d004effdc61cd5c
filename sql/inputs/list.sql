SELECT i.table_name, digest, f.file_id
FROM sae.inputs AS i
LEFT JOIN sae.input_files AS f USING (digest)
WHERE i.release_id = $release_id
ORDER BY i.table_name;
