"""From last sales to a frame of levels."""
