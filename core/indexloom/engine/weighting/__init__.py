"""How much of each: weights, caps and index shares."""
