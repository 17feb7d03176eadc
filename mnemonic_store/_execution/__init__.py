"""Runs one plan from seeds or from a scan, and projects its rows."""
