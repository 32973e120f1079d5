"""Run records. SQL holds all that is needed to resume a run, so Redis may lose everything."""
