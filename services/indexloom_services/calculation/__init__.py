"""The calculation service: the record of every index, and its live levels."""
