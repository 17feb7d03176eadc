"""Plans, the memory tier, DEBI and the search, in numba and numpy. Private to mnemonic-store."""
