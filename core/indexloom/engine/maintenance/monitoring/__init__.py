"""The tests of an index at each close, and the cures that they call for."""
