"""Commands that explain and verify the record."""
