"""Dual and strong simulation."""
