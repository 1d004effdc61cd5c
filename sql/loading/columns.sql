-- The names and types of the columns of a table or view.
DESCRIBE SELECT * FROM {source};
