"""Answers from the stored record: why a level moved, why a security is in, is it all right."""
