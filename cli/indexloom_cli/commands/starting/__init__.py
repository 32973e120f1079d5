"""Commands that start a stack on this machine, and ask how it is."""
