-- `new_rows` is a table in memory.
INSERT INTO sae.validations BY NAME
SELECT
    $release_id AS release_id, $product AS product, $period AS period,
    $flow_run_id AS flow_run_id, now() AS created_at, *
FROM temp.main.new_rows;
