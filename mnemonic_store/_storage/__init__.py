"""What a store keeps: the manifest, the log, runs and tables."""
