"""What the stages are made of. `sae_core.stages` puts these parts in order."""
