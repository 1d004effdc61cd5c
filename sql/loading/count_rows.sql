-- Counting each column makes a view compute all of its values, and show its errors now.
SELECT count(*), count(COLUMNS(*)) FROM main.{table};
