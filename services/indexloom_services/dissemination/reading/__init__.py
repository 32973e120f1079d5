"""What subscribers read from the record."""
