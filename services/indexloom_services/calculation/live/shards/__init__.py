"""Which replica publishes which indexes."""
