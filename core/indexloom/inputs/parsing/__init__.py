"""From a sheet of cells to the typed rows of one table."""
