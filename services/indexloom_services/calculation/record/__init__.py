"""The stored record of every index, and the one way in which it is read and added to."""
