-- Add the rows of a file.
INSERT INTO main.{table} ({columns}) SELECT {columns} FROM {rows};
