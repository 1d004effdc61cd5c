-- How many values would not survive a conversion and the way back, and one of them.
SELECT count(*) AS cells, min(CAST({column} AS VARCHAR)) AS example
FROM {source}
WHERE TRY_CAST(TRY_CAST({column} AS {new_type}) AS {old_type}) IS DISTINCT FROM {column};
