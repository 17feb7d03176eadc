"""Values, the interpreter of conditions, and filters."""
