-- Make way for a replacement, within its transaction.
DROP {kind} main.{table};
