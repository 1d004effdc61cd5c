-- `new_rows` is a table in memory.
INSERT INTO sae.{table} BY NAME SELECT * FROM temp.main.new_rows;
