DELETE FROM snapshot.published.{table} WHERE product = $product AND period = $period;
