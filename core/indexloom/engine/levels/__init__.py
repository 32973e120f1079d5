"""From holdings to levels: the open, the divisor, dividends and the close."""
