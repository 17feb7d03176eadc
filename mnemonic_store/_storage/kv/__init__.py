"""LMDB, checksummed blobs and the commit."""
