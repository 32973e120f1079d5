"""Commands that change a stack's reference data."""
