"""Groups and exact sums."""
