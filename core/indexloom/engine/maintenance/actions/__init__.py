"""What corporate actions and new share counts do to the holdings."""
