"""Errors, warnings, limits, units, snapshots and Arrow helpers."""
