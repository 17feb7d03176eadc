"""Where results go: a pipe, a file, Parquet parts or a terminal."""
