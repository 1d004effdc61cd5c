INSERT INTO snapshot.published.history
SELECT *, 'current' FROM snapshot.published.estimates WHERE product = $product AND period = $period;
