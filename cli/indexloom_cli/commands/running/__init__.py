"""Commands that start and decide runs."""
