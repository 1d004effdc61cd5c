INSERT INTO sae.inputs VALUES ($release_id, $table_name, $digest);
