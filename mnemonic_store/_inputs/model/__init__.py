"""What readers hand on: rows, chunks, options and faults."""
