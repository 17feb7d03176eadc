"""From cells to typed values: numbers, times and names."""
