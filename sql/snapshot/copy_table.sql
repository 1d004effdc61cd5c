CREATE TABLE snapshot.published.{table} AS SELECT * FROM published.{table};
