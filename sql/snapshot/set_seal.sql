UPDATE sae.snapshot_seal SET seal = $seal;
