"""Commands on live levels and ticks."""
