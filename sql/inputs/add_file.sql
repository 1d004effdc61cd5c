-- Returns no row if the file is stored already.
INSERT INTO sae.input_files
SELECT (SELECT coalesce(max(file_id), 0) + 1 FROM sae.input_files), $digest
WHERE $digest NOT IN (SELECT digest FROM sae.input_files)
RETURNING file_id;
