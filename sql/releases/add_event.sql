INSERT INTO sae.events VALUES ($release_id, $event, now(), $created_by, $reason);
