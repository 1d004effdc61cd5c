"""What `sae_core.ingest` is made of: joins, the table of areas, totals, rules and doubts."""
