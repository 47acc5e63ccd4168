"""The params file and the saved state."""
