"""What data must satisfy, or be refused: row by row, and as a whole."""
