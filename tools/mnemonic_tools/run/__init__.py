"""The `run` verb."""
