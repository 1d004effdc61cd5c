-- A new table from the rows of a file.
CREATE TABLE main.{table} AS SELECT * FROM {rows};
