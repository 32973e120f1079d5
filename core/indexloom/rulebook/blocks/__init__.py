"""The building blocks of a rule book: each key, its default and what it allows."""
