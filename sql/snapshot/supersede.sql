UPDATE snapshot.published.history
SET status = 'superseded'
WHERE product = $product AND period = $period AND status = 'current';
