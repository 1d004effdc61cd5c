-- The units that the rerun form offers for each product.
SELECT product, list(DISTINCT unit ORDER BY unit) FROM published.units GROUP BY product;
