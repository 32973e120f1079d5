"""Market data from the command line: reading, loading and correcting it."""
