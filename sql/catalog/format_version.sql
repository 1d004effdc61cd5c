SELECT coalesce(max(format_version), 0) FROM sae.migrations;
