"""Lists the matches that differ only in their last vertex, straight from the list of its one edge."""

from mnemonic_engine.index.cursor import ENTRY_WORDS, NEIGHBOUR_COUNT, NEIGHBOURS, gather, has_few_parallel
from mnemonic_engine.index.records import ID, TIME
from mnemonic_engine.index.tiers import ANY
from mnemonic_engine.native.intrinsics import lowest_bit
from mnemonic_engine.native.jit import inline, routine
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.buffer import words
from mnemonic_engine.primitives.saturating import plus
from mnemonic_engine.primitives.sorting import first_at_least

from .count_leaves import is_taken
from .hub_lists import half_edge_towards, may_take
from .state import EVENT_COLUMN, VERTEX_COLUMNS, Level, Search
from .visibility import is_visible, view_for


@inline
def _list_of(search: Search, vertex: int) -> Longs:
    half_edge, anchor = half_edge_towards(search, lowest_bit(search.plan.edges_at[vertex]), vertex)
    return gather(search.cursor, half_edge, anchor, ANY)


@routine
def begin_listing(search: Search, level: Level, vertex: int) -> bool:
    """If nothing else is left to choose or test, makes the level go through the entries of the vertex's list."""
    plan, edge = search.plan, lowest_bit(search.plan.edges_at[vertex])
    is_last = level.bound | 1 << vertex == (1 << plan.vertex_count) - 1 and plan.edges_at[vertex] == 1 << edge
    is_decided = not level.several and level.checked == (1 << plan.condition_count) - 1
    if not (is_last and is_decided and search.sizes[edge] <= search.cursor.longest):
        return False
    edges = _list_of(search, vertex)
    count, starts = edges[NEIGHBOUR_COUNT], edges[NEIGHBOURS + edges[NEIGHBOUR_COUNT] :]
    level.vertex, level.next, level.end = vertex, starts[0], starts[count]
    return has_few_parallel(edges)


@inline
def _fill(column: Longs, count: int, word: int) -> None:
    for row in range(count):
        column[row] = word


@routine
def go_on_listing(search: Search, level: Level) -> None:
    """Goes on until the list is used up or the output is full. Past its quota, the search only counts."""
    plan, vertex, edges = search.plan, level.vertex, _list_of(search, level.vertex)
    edge, neighbours, width = lowest_bit(plan.edges_at[vertex]), edges[NEIGHBOURS:], edges[ENTRY_WORDS]
    if not edges[NEIGHBOUR_COUNT]:  # it could not be read again
        return
    starts, view, step = neighbours[edges[NEIGHBOUR_COUNT] :], view_for(search, level, edge), search.capacity
    vertices = search.output[VERTEX_COLUMNS * step + search.rows :]
    ids = vertices[plan.vertex_count * step :]
    times, is_listing, place, found = ids[plan.edge_count * step :], not search.is_counting, level.next, 0
    index = first_at_least(starts, 1, 0, edges[NEIGHBOUR_COUNT], place + 1) - 1
    while place < level.end and not (is_listing and search.rows + found == step):
        index += starts[index + 1] == place
        entry, neighbour, place = edges[place:], neighbours[index], place + width
        is_free = may_take(search, vertex, neighbour) and not is_taken(search, plan.must_differ[vertex], neighbour)
        if is_free and is_visible(entry, view):
            if is_listing:
                vertices[vertex * step + found] = neighbour
                ids[edge * step + found], times[edge * step + found] = entry[ID], entry[TIME]
            found += 1
    search.work += (place - level.next) // width
    level.next, search.total = place, plus(search.total, found)
    if is_listing:
        _fill(search.output[EVENT_COLUMN * step + search.rows :], found, search.event)
        for other in range(plan.vertex_count):
            if other != vertex:
                _fill(vertices[other * step :], found, search.binding[other])
        for other in range(plan.edge_count):
            if other != edge:
                entry = words(search.stack)[search.chosen[other] :]
                _fill(ids[other * step :], found, entry[ID])
                _fill(times[other * step :], found, entry[TIME])
        search.rows += found
