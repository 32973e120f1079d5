"""Opens and closes, data that comes late for them, and what the next ones will bring."""
