-- Widen a column to take the rows that are being added.
ALTER TABLE main.{table} ALTER COLUMN {column} SET DATA TYPE {new_type};
