"""Earliest arrivals. Edges come in the order of time, so a vertex that has been reached can use each later one."""

from mnemonic_engine.native.jit import kernel
from mnemonic_engine.native.structs import Bytes, Ints, Longs


@kernel
def arrive(count: int, near: Longs, far: Longs, reached: Bytes, hops: Ints, places: Longs) -> int:
    """Notes the places of the edges that reach a vertex first, and returns how many do.

    `reached` has a bit for each vertex, which is all that most edges need. `hops` is touched only on an arrival.
    """
    found = 0
    for place in range(count):
        source, target = near[place], far[place]
        if (reached[source >> 3] >> (source & 7)) & ~(reached[target >> 3] >> (target & 7)) & 1:
            reached[target >> 3] |= 1 << (target & 7)
            hops[target] = hops[source] + 1
            places[found] = place
            found += 1
    return found


@kernel
def unreached(count: int, vertices: Longs, reached: Bytes, places: Longs) -> int:
    """Notes the places of the vertices that lack their bit, and returns how many do."""
    found = 0
    for place in range(count):
        places[found] = place
        found += ~(reached[vertices[place] >> 3] >> (vertices[place] & 7)) & 1
    return found
