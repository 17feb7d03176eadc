"""The vertices that an unbound pattern vertex can still take.

Binding a vertex narrows its neighbours' sets by intersection, so a dead end shows at once and the search can go on
with the smallest set. A set is always a superset of what can match: a list that is costly to read is put off, and its
edge is then checked pair by pair. A candidate's weight multiplies its parallel edges over the free edges applied.
"""

from mnemonic_engine.index.cursor import (
    ENTRY_WORDS,
    NEIGHBOUR_COUNT,
    NEIGHBOURS,
    gather,
    is_worth_gathering,
    list_size,
    note_read,
)
from mnemonic_engine.index.tiers import ANY, TALLIES, scan_half_edge
from mnemonic_engine.native.intrinsics import lowest_bit
from mnemonic_engine.native.jit import inline, routine
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.buffer import reserve, words
from mnemonic_engine.primitives.saturating import plus, times
from mnemonic_engine.primitives.sorting import first_at_least

from .corridors import PLACES, WAY
from .hub_lists import half_edge_towards, may_take, shortened_list
from .plans import IS_REVERSED, PLACE
from .state import MARKS, NO_SET, Level, Search
from .visibility import View, count_visible, is_visible, view_for

COUNT, TOTAL_WEIGHT, SERIAL, CANDIDATES = range(4)  # a set: these words, then a vertex and a weight for each, in order
ALL = 1 << 62
_LOPSIDED = 16


@inline
def size_towards(search: Search, edge: int, vertex: int) -> int:
    half_edge, anchor = half_edge_towards(search, edge, vertex)
    return list_size(search.cursor, half_edge, anchor)


@inline
def _close_set(search: Search, level: Level, vertex: int, end: int, total: int) -> None:
    made = words(search.stack)[search.stack.used :]
    search.sets_made += 1
    made[COUNT], made[TOTAL_WEIGHT], made[SERIAL] = (end - CANDIDATES) >> 1, total, search.sets_made
    level.sets[vertex] = search.stack.used
    search.stack.used += end


@inline
def _from_tallies(search: Search, level: Level, vertex: int, half_edge: int, anchor: int) -> bool:
    """Makes a first set from a list too long to gather. Its edge is not applied."""
    scan = search.cursor.scan
    note_read(search.cursor, half_edge, anchor, ANY, scan_half_edge(scan, half_edge, anchor, ANY, TALLIES))
    search.work += scan.found.used
    if not reserve(search.stack, CANDIDATES + scan.found.used):
        return False
    made, tallies, end = words(search.stack)[search.stack.used :], words(scan.found), CANDIDATES
    for index in range(0, scan.found.used, 2):
        made[end], made[end + 1] = tallies[index], 1
        end += 2 * may_take(search, vertex, tallies[index])
    _close_set(search, level, vertex, end, (end - CANDIDATES) >> 1)
    return True


@routine
def enter_corridor(search: Search, level: Level, position: Longs) -> bool:
    """Makes first sets from the corridor of the seed just placed, if it has one. Returns False if one is empty."""
    corridors, count = search.job.corridors, search.plan.vertex_count
    row = corridors.rows[(2 * position[PLACE] + position[IS_REVERSED]) * (PLACES + count) :]
    start = corridors.starts[2 * search.job.members[search.member - 1] + row[WAY]]
    for vertex in range(count if start >= 0 else 0):
        hops, size, corridor = row[PLACES + vertex], corridors.words[start], corridors.words[start + 1 :]
        if hops and reserve(search.stack, CANDIDATES + 2 * size):
            made, end = words(search.stack)[search.stack.used :], CANDIDATES
            for index in range(0, 2 * size, 2):
                made[end], made[end + 1] = corridor[index], 1
                end += 2 * (corridor[index + 1] & hops == hops)
            if end == CANDIDATES:
                return False
            _close_set(search, level, vertex, end, (end - CANDIDATES) >> 1)
    return True


@inline
def _first_set(search: Search, vertex: int, edges: Longs, view: View, most: int, made: Longs) -> tuple[int, int]:
    """Like the two ways to intersect, it returns the end of the set that it made, and the set's total weight."""
    count, neighbours, end, total = edges[NEIGHBOUR_COUNT], edges[NEIGHBOURS:], CANDIDATES, 0
    cell_mask, candidate_masks, starts = search.job.cell_mask, search.job.candidate_masks, neighbours[count:]
    for index in range(count):
        if not cell_mask or candidate_masks[neighbours[index] & cell_mask] >> vertex & 1:
            weight = count_visible(edges, starts[index], starts[index + 1], view, most)
            made[end], made[end + 1] = neighbours[index], weight
            end, total = end + 2 * (weight != 0), total + weight
    search.work += count
    return end, total


@inline
def _by_merging(search: Search, before: Longs, edges: Longs, view: View, most: int, made: Longs) -> tuple[int, int]:
    count, neighbours, end, total = edges[NEIGHBOUR_COUNT], edges[NEIGHBOURS:], CANDIDATES, 0
    known, candidates, starts, place, index = before[COUNT], before[CANDIDATES:], neighbours[count:], 0, 0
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
    return end, total


@inline
def _mark(search: Search, vertex: int, found: Longs) -> bool:
    """Notes where each candidate is in the set, under the low bits of its number. False if two have the same."""
    if abs(search.marked[vertex]) != found[SERIAL]:
        marks, candidates, is_apart = search.marks[vertex * MARKS :], found[CANDIDATES:], True
        for place in range(found[COUNT]):
            marks[candidates[2 * place] & (MARKS - 1)] = 2 * place
        if candidates[2 * found[COUNT] - 2] - candidates[0] >= MARKS:
            for place in range(found[COUNT]):
                is_apart &= marks[candidates[2 * place] & (MARKS - 1)] == 2 * place
        search.marked[vertex] = found[SERIAL] if is_apart else -found[SERIAL]
    return search.marked[vertex] > 0


@inline
def _by_marks(search: Search, vertex: int, before: Longs, edges: Longs, view: View, made: Longs) -> tuple[int, int]:
    """For a list without parallel edges. A set meets many lists, so marking it pays; and nothing here branches."""
    count, neighbours, marks = edges[NEIGHBOUR_COUNT], edges[NEIGHBOURS:], search.marks[vertex * MARKS :]
    candidates, last, end = before[CANDIDATES:], 2 * before[COUNT] - 2, CANDIDATES
    for index in range(count):
        place = min(marks[neighbours[index] & (MARKS - 1)], last)  # a stale mark points to some other candidate
        made[end], made[end + 1] = index, place
        end += 2 * (candidates[place] == neighbours[index])
    entries, width, kept, total = edges[neighbours[count] :], edges[ENTRY_WORDS], CANDIDATES, 0
    for hit in range(CANDIDATES, end, 2):
        is_seen, place = is_visible(entries[made[hit] * width :], view), made[hit + 1]
        made[kept], made[kept + 1] = candidates[place], candidates[place + 1]
        kept, total = kept + 2 * is_seen, total + candidates[place + 1] * is_seen
    search.work += count
    return kept, total


@inline
def _apply(search: Search, level: Level, vertex: int, edge: int, edges: Longs) -> bool:
    """Makes the vertex's set from a list, or intersects it with one."""
    count, starts = edges[NEIGHBOUR_COUNT], edges[NEIGHBOURS + edges[NEIGHBOUR_COUNT] :]
    if not reserve(search.stack, CANDIDATES + 2 * count):
        return False
    view, most = view_for(search, level, edge), search.most_parallel if search.free_edges >> edge & 1 else 1
    made = words(search.stack)[search.stack.used :]
    if level.sets[vertex] == NO_SET:
        end, total = _first_set(search, vertex, edges, view, most, made)
    else:
        before = words(search.stack)[level.sets[vertex] :]
        is_simple = starts[count] - starts[0] == count * edges[ENTRY_WORDS] and before[TOTAL_WEIGHT] > 0
        if is_simple and count <= _LOPSIDED * before[COUNT] and _mark(search, vertex, before):
            end, total = _by_marks(search, vertex, before, edges, view, made)
        else:
            end, total = _by_merging(search, before, edges, view, most, made)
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
        half_edge, anchor = half_edge_towards(search, edge, vertex)
        if level.sets[vertex] != NO_SET:
            if not is_worth_gathering(cursor, half_edge, anchor, words(search.stack)[level.sets[vertex] + COUNT]):
                continue
        elif search.sizes[edge] > affordable:
            break
        is_shortened, edges = False, cursor.no_edges
        if search.sizes[edge] > search.hub:
            is_shortened, edges = shortened_list(search, level, edge, vertex)
        if not is_shortened and level.sets[vertex] == NO_SET and search.sizes[edge] > cursor.longest:
            has_room = _from_tallies(search, level, vertex, half_edge, anchor)
        else:
            edges = edges if is_shortened else gather(cursor, half_edge, anchor, ANY)
            has_room = _apply(search, level, vertex, edge, edges)
        if not has_room or words(search.stack)[level.sets[vertex] + COUNT] == 0:
            return False
    return True
