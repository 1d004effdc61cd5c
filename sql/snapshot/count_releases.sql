SELECT count(*) FROM sae.releases;
