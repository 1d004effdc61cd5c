"""The release flow and the rerun flow."""
