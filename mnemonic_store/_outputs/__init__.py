"""Results as JSON lines, CSV or Parquet. Whoever has the file writes them: the command line, or a replay."""
