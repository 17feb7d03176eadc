"""Counts a part of the pattern by itself, once the bound vertices have cut it off from the rest.

Two unbound vertices are in one part if they share an edge or are rivals. What one part takes then makes no difference
to another, so their counts multiply, and the search costs their sum.
"""

from mnemonic_engine.native.intrinsics import bit_count, lowest_bit
from mnemonic_engine.native.jit import inline
from mnemonic_engine.primitives.saturating import plus

from .parallel_edges import complete
from .plans import Plan
from .state import NO_SINK, Level, Search


@inline
def _part_of(plan: Plan, vertex: int, unbound: int) -> tuple[int, bool]:
    """The vertex's part, and whether any edge lies within it."""
    part, unvisited, adjacent = 0, 1 << vertex, 0
    while unvisited:
        vertex = lowest_bit(unvisited)
        part, adjacent = part | 1 << vertex, adjacent | plan.adjacent[vertex]
        unvisited = (unvisited | adjacent | plan.must_differ[vertex]) & unbound & ~part
    return part, adjacent & part != 0


@inline
def part_to_count(search: Search, unbound: int, chosen: int) -> int:
    """The part to count before the `chosen` vertex is bound, or none. Leaves are left to `leaves`."""
    if not search.free_vertices >> chosen & 1:
        return 0
    best = _part_of(search.plan, chosen, unbound)[0]
    if best == unbound or best & ~search.free_vertices:
        return 0
    others = unbound ^ best
    while others:  # the smallest goes first, since a part with no way spares the others
        part, has_edge = _part_of(search.plan, lowest_bit(others), unbound)
        if has_edge and not part & ~search.free_vertices and bit_count(part) < bit_count(best):
            best = part
        others ^= part
    return best


@inline
def settle(search: Search, level: Level, weight: int) -> None:
    """Takes `weight` ways to bind all that the level had left."""
    if level.sink == NO_SINK:
        complete(search, level, weight)
    else:
        search.levels[level.sink].ways = plus(search.levels[level.sink].ways, weight)
