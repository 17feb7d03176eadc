"""Which column becomes which part of an edge."""
