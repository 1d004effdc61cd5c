SELECT seal FROM sae.snapshot_seal;
