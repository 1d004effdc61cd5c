-- A view from a user's query, which has been checked to be one SELECT.
CREATE VIEW main.{table} AS
{query}
