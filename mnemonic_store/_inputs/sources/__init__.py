"""Files, tables and followed logs as streams of chunks."""
