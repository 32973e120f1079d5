"""What has changed under a held run: the newer data, and the figures that it changes."""
