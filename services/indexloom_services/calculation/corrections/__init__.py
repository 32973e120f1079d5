"""Changes by an operator to what the rules produced: restatements and overrides."""
