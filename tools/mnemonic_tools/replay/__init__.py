"""The `replay` verb."""
