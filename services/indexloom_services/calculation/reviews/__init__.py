"""Launches and reviews: checked as proposed, then staged until they take effect."""
