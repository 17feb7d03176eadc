"""The disk tier: everything that is kept in LMDB."""
