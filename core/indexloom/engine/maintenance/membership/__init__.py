"""Who joins and who leaves between reviews."""
