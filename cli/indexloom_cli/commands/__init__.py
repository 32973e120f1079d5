"""The commands, by section of `--help`. Each module has a `register(app)`.

A module imports what it needs inside its commands, so that `--help` answers at once.
"""
