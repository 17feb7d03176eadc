"""Readers: every kind of input becomes a series of chunks."""
