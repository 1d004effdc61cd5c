-- How many of the new rows the table already holds.
SELECT count(*) FROM (SELECT {columns} FROM {rows} INTERSECT SELECT {columns} FROM main.{table});
