-- Each published column of one database, with its comment.
SELECT table_name, column_name, data_type, comment
FROM duckdb_columns()
WHERE database_name = coalesce($database, current_database()) AND schema_name = 'published'
ORDER BY table_name, column_index;
