"""The `inspect` verb."""
