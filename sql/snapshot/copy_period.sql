INSERT INTO snapshot.published.{table}
SELECT * FROM published.{table} WHERE product = $product AND period = $period;
