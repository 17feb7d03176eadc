"""How each kind of query gets its rows."""
