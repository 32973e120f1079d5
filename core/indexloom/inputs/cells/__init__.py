"""From the cells of one column to dates, numbers and words."""
