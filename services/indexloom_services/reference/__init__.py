"""The reference data service: market data and rule books, versioned and append-only."""
