"""A reader for each input format, and how a format is recognised."""
