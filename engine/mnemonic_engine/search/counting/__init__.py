"""Counts a pattern's matches by nested sums over neighbours, where listing them would take too long."""
