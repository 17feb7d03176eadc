"""Short ways to write edges and to read results."""

HOP = "MATCH (a)-[x]->(b)"
CHAIN = "MATCH (a)-[x]->(b)-[y]->(c)"


def edges(text, **shared):
    """`ab1 bc2` is an edge from a to b at time 1, and one from b to c at time 2."""
    return [{"src": word[0], "dst": word[1], "time": int(word[2:])} | shared for word in text.split()]


def ticks(count):
    """An edge a second, around a ring."""
    return [{"src": f"v{n % 5}", "dst": f"v{(n + 1) % 5}", "time": n} for n in range(count)]


def column(table, name):
    return table[name].to_pylist()


def rows(table, *names):
    return sorted(zip(*(column(table, name) for name in names), strict=True))
