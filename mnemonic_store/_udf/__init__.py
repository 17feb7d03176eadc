"""Captures and compiles users' functions."""
