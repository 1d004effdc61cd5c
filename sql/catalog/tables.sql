-- The tables and views of the warehouse.
SELECT schema_name, table_name AS name, false AS is_view
FROM duckdb_tables()
WHERE database_name = current_database()
UNION ALL
SELECT schema_name, view_name, true
FROM duckdb_views()
WHERE database_name = current_database() AND NOT internal
ORDER BY ALL;
