"""The loaded store: catalog, vertices, the index over both tiers, and the memory budget."""
