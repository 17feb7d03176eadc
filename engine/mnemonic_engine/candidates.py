"""The vertices that an unbound pattern vertex can still take.

Binding a vertex narrows its neighbours' sets by intersection, so a dead end shows at once and the search can go on
with the smallest set. A set is always a superset of what can match: a list that is costly to read is put off, and its
edge is then checked pair by pair. A candidate's weight multiplies its parallel edges over the free edges applied.
"""

from .buffer import reserve, words
from .counts import plus, times
from .cursor import NEIGHBOUR_COUNT, NEIGHBOURS, gather, is_worth_gathering
from .jit import inline, routine
from .jobs import Level, Search
from .machine import lowest_bit
from .plans import DST, DST_LANE, EDGE_WORDS, SRC, SRC_LANE
from .sorting import first_at_least
from .structs import Longs
from .tiers import ANY, TALLIES, scan_lane
from .visibility import count_visible, view_for

NO_SET = -1
COUNT, TOTAL_WEIGHT, CANDIDATES = range(3)  # a set: these words, then a vertex and a weight for each, in order
ALL = 1 << 62
_LOPSIDED = 16


@inline
def lane_towards(search: Search, edge: int, vertex: int) -> tuple[int, int]:
    """The lane and the bound vertex from which `edge` leads to the pattern vertex `vertex`."""
    ends = search.plan.edges[edge * EDGE_WORDS :]
    if ends[DST] == vertex:
        return ends[SRC_LANE], search.binding[ends[SRC]]
    return ends[DST_LANE], search.binding[ends[DST]]


@inline
def may_take(search: Search, vertex: int, candidate: int) -> bool:
    return not search.job.has_states or search.job.states[candidate] >> vertex & 1 == 1


@inline
def _close_set(search: Search, level: Level, vertex: int, end: int, total: int) -> None:
    made = words(search.stack)[search.stack.used :]
    made[COUNT], made[TOTAL_WEIGHT] = (end - CANDIDATES) >> 1, total
    level.sets[vertex] = search.stack.used
    search.stack.used += end


@inline
def _from_tallies(search: Search, level: Level, vertex: int, lane: int, anchor: int) -> bool:
    """Makes a first set from a list too long to gather. Its edge is not applied."""
    scan = search.cursor.scan
    scan_lane(scan, lane, anchor, ANY, TALLIES)
    search.work += scan.found.used
    if not reserve(search.stack, CANDIDATES + scan.found.used):
        return False
    made, tallies, end = words(search.stack)[search.stack.used :], words(scan.found), CANDIDATES
    for index in range(0, scan.found.used, 2):
        made[end], made[end + 1] = tallies[index], 1
        end += 2 * may_take(search, vertex, tallies[index])
    _close_set(search, level, vertex, end, (end - CANDIDATES) >> 1)
    return True


@inline
def _apply(search: Search, level: Level, vertex: int, edge: int, edges: Longs) -> bool:
    """Makes the vertex's set from a list, or intersects it with one."""
    count, neighbours = edges[NEIGHBOUR_COUNT], edges[NEIGHBOURS:]
    if not reserve(search.stack, CANDIDATES + 2 * count):
        return False
    view, most = view_for(search, level, edge), search.most_parallel if search.free_edges >> edge & 1 else 1
    starts, made, end, total = neighbours[count:], words(search.stack)[search.stack.used :], CANDIDATES, 0
    if level.sets[vertex] == NO_SET:
        has_states, states = search.job.has_states, search.job.states
        for index in range(count):
            if not has_states or states[neighbours[index]] >> vertex & 1:
                weight = count_visible(edges, starts[index], starts[index + 1], view, most)
                made[end], made[end + 1] = neighbours[index], weight
                end, total = end + 2 * (weight != 0), total + weight
        search.work += count
    else:
        before = words(search.stack)[level.sets[vertex] :]
        known, candidates, place, index = before[COUNT], before[CANDIDATES:], 0, 0
        is_lopsided = max(known, count) > _LOPSIDED * min(known, count)
        while place < known and index < count:
            candidate, neighbour = candidates[2 * place], neighbours[index]
            if candidate == neighbour:
                parallel = count_visible(edges, starts[index], starts[index + 1], view, most)
                weight = times(candidates[2 * place + 1], parallel)
                made[end], made[end + 1] = candidate, weight
                end, total = end + 2 * (weight != 0), plus(total, weight)
                place, index = place + 1, index + 1
            elif not is_lopsided:
                place, index = place + (candidate < neighbour), index + (neighbour < candidate)
            elif candidate < neighbour:
                place = first_at_least(candidates, 2, place + 1, known, neighbour)
            else:
                index = first_at_least(neighbours, 1, index + 1, count, candidate)
        search.work += min(known, count) if is_lopsided else place + index
    _close_set(search, level, vertex, end, total)
    level.applied |= 1 << edge
    return True


@inline
def _smallest(search: Search, edges: int) -> int:
    smallest = lowest_bit(edges)
    while edges:
        edge = lowest_bit(edges)
        if search.sizes[edge] < search.sizes[smallest]:
            smallest = edge
        edges ^= 1 << edge
    return smallest


@inline
def open_edges(search: Search, level: Level, vertex: int) -> int:
    """The edges from bound vertices that have not narrowed this one's set."""
    return search.plan.edges_at[vertex] & level.touched & ~level.applied


@inline
def expected_count(search: Search, level: Level, vertex: int) -> int:
    if level.sets[vertex] == NO_SET:
        return search.sizes[_smallest(search, open_edges(search, level, vertex))]
    return words(search.stack)[level.sets[vertex] + COUNT]


@routine
def narrow(search: Search, level: Level, vertex: int, affordable: int) -> bool:
    """Applies the vertex's open edges, shortest list first; none if it has no set and all are over `affordable`.

    Returns False if no candidate is left.
    """
    pending, cursor = open_edges(search, level, vertex), search.cursor
    while pending:
        edge = _smallest(search, pending)
        pending ^= 1 << edge
        lane, anchor = lane_towards(search, edge, vertex)
        if level.sets[vertex] != NO_SET:
            if not is_worth_gathering(cursor, lane, anchor, words(search.stack)[level.sets[vertex] + COUNT]):
                continue
        elif search.sizes[edge] > affordable:
            break
        if level.sets[vertex] == NO_SET and search.sizes[edge] > cursor.longest:
            has_room = _from_tallies(search, level, vertex, lane, anchor)
        else:
            has_room = _apply(search, level, vertex, edge, gather(cursor, lane, anchor, ANY))
        if not has_room or words(search.stack)[level.sets[vertex] + COUNT] == 0:
            return False
    return True
