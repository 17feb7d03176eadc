"""Backtracking from seeds: visibility, counting shortcuts, DEBI and threads."""
