"""Counts a component of the pattern by itself, once the bound vertices have cut it off from the rest.

Two unbound vertices are in one component if they share an edge or must differ. What one component takes then makes no
difference to another, so their counts multiply, and the search costs their sum.
"""

from mnemonic_engine.native.intrinsics import bit_count, lowest_bit
from mnemonic_engine.native.jit import inline
from mnemonic_engine.primitives.saturating import plus

from .parallel_edges import complete
from .plans import Plan
from .state import NO_SINK, Level, Search


@inline
def _component_of(plan: Plan, vertex: int, unbound: int) -> tuple[int, bool]:
    """The vertex's component, and whether any edge lies within it."""
    component, unvisited, adjacent = 0, 1 << vertex, 0
    while unvisited:
        vertex = lowest_bit(unvisited)
        component, adjacent = component | 1 << vertex, adjacent | plan.adjacent[vertex]
        unvisited = (unvisited | adjacent | plan.must_differ[vertex]) & unbound & ~component
    return component, adjacent & component != 0


@inline
def component_to_count(search: Search, unbound: int, chosen: int) -> int:
    """The component to count before the `chosen` vertex is bound, or none. Leaves are left to `count_leaves`."""
    if not search.free_vertices >> chosen & 1:
        return 0
    best = _component_of(search.plan, chosen, unbound)[0]
    if best == unbound or best & ~search.free_vertices:
        return 0
    others = unbound ^ best
    while others:  # the smallest goes first, since a component with no way spares the others
        component, has_edge = _component_of(search.plan, lowest_bit(others), unbound)
        if has_edge and not component & ~search.free_vertices and bit_count(component) < bit_count(best):
            best = component
        others ^= component
    return best


@inline
def emit(search: Search, level: Level, weight: int) -> None:
    """Takes `weight` ways to bind all that the level had left."""
    if level.sink == NO_SINK:
        complete(search, level, weight)
    else:
        search.levels[level.sink].ways = plus(search.levels[level.sink].ways, weight)
