"""From a feed's ticks to the last sale of every security."""
