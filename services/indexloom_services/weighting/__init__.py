"""The weighting service: weights, caps and index shares. It stores nothing."""
