"""One module per group of commands, each with a `register(app)`.

A module imports what it needs inside its commands, so that `--help` answers at once.
"""
