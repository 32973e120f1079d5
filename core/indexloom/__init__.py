"""An equity index platform: rule books in, index levels out."""
