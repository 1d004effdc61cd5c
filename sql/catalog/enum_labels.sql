-- The labels of a column of type ENUM, in their order.
SELECT enum_range({column}) FROM {table} LIMIT 1;
