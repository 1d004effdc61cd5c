-- What a database publishes. A time of creation tells apart versions of different warehouses.
SELECT product, period, version, epoch_us(created_at), status
FROM {database}.published.releases
ORDER BY ALL;
