"""What calculation and dissemination share of the live path: its formats, keys and settings."""
