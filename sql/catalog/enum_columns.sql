SELECT column_name
FROM duckdb_columns()
WHERE (database_name, schema_name, table_name) = (current_database(), $schema, $table)
    AND starts_with(data_type, 'ENUM');
