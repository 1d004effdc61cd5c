-- Whether a column has a whole number that a double would not hold exactly.
SELECT coalesce(max(abs({column}::DOUBLE)) >= 9007199254740992, false) FROM {table};
