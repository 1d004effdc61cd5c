-- The distinct codes of a text column, if any of them has a leading zero.
SELECT DISTINCT {column} FROM main.{table}
WHERE EXISTS (SELECT 1 FROM main.{table} WHERE regexp_full_match({column}, '0\d+'));
