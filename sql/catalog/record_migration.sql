INSERT INTO sae.migrations VALUES ($format_version, $name, now());
