"""Distinct rows and groups."""
