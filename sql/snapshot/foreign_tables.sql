-- The tables of a file that is someone's database, and no snapshot.
SELECT schema_name || '.' || table_name
FROM duckdb_tables()
WHERE database_name = 'snapshot'
QUALIFY count(*) FILTER (schema_name = 'published' AND table_name = 'releases') OVER () = 0
    AND schema_name <> 'published';
