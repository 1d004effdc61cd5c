-- Without the type, DuckDB would guess it from the file and open a CSV file as a database.
ATTACH {path} AS {alias} (TYPE duckdb, {mode});
