"""What the chains call to make results public."""
