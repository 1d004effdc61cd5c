SELECT bytes FROM sae.input_parts WHERE file_id = $file_id ORDER BY part;
