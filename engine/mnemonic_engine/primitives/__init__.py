"""Buffers, sorting, packing, zstd, a dictionary of texts and a hash table."""
