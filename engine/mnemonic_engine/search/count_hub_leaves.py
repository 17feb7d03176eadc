"""Counts the ways to bind a leaf at a hub by binary search, where no other unbound vertex competes with it.

The hub's entries are sorted by time once, under a Fenwick tree of those that are visible. An entry is hidden before its
birth and after its death. Seeds come in the order of their events, so from one to the next few entries change.
"""

from mnemonic_engine.index.cursor import (
    ENTRY_WORDS,
    NEIGHBOUR_COUNT,
    NEIGHBOURS,
    entry_count,
    list_words,
    parallel_range,
)
from mnemonic_engine.index.records import ID, LOW_HALF, TIME
from mnemonic_engine.index.tiers import ANY, DEATH
from mnemonic_engine.native.intrinsics import lowest_bit
from mnemonic_engine.native.jit import inline, routine
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.buffer import words
from mnemonic_engine.primitives.saturating import times
from mnemonic_engine.primitives.sorting import first_at_least, sort_pairs

from .hub_lists import half_edge_towards
from .list_indexes import BY_TIME, OFFSET, begin_index, index_cell
from .state import NO_SET, Level, Search
from .visibility import View, count_visible, view_for

_USES_BEFORE_SORTING = 4
# After the list's copy: for each reason to hide entries, how many it hides; and the neighbours with a visible entry.
_UNBORN, _DELETED, _EXPIRED, _NEIGHBOURS_SEEN, _ROWS = range(5)
# A row has an entry's TIME and ID, its neighbour's position and the number of reasons that hide it. The last two words
# are a node of the tree, and the visible entries of the neighbour at the row's own position.
_POSITION, _HIDDEN, _TREE, _SEEN, _ROW_WORDS = range(2, 7)
# After the rows come pairs of a key and a row: for each of the first two reasons, in the order in which it hides them.


@routine
def _sort_by_time(search: Search, cell: Longs) -> None:
    edges = words(search.indexes)[cell[OFFSET] :]
    count, index, starts = entry_count(edges), edges[list_words(edges) :], edges[NEIGHBOURS + edges[NEIGHBOUR_COUNT] :]
    by_birth, by_death = index[_ROWS + _ROW_WORDS * count :], index[_ROWS + (_ROW_WORDS + 2) * count :]
    spare, place = by_death[2 * count :], 0
    for position in range(edges[NEIGHBOUR_COUNT]):
        index[_ROWS + position * _ROW_WORDS + _SEEN] = (starts[position + 1] - starts[position]) // edges[ENTRY_WORDS]
        for offset in range(starts[position], starts[position + 1], edges[ENTRY_WORDS]):
            by_birth[2 * place + 1], place = position << 32 | offset, place + 1
    for word in (ID, TIME):
        for place in range(count):
            by_birth[2 * place] = edges[(by_birth[2 * place + 1] & LOW_HALF) + word]
        sort_pairs(by_birth, count, spare)
    for place in range(count):
        row, entry = index[_ROWS + place * _ROW_WORDS :], edges[by_birth[2 * place + 1] & LOW_HALF :]
        row[TIME], row[ID], row[_POSITION] = entry[TIME], entry[ID], by_birth[2 * place + 1] >> 32
        row[_HIDDEN], row[_TREE] = 0, place + 1 & -(place + 1)
        by_birth[2 * place], by_death[2 * place] = -entry[ID], entry[DEATH]
        by_birth[2 * place + 1] = by_death[2 * place + 1] = place
    sort_pairs(by_birth, count, spare)
    sort_pairs(by_death, count, spare)
    index[_UNBORN] = index[_DELETED] = index[_EXPIRED] = 0
    index[_NEIGHBOURS_SEEN] = edges[NEIGHBOUR_COUNT]
    search.indexes.used += list_words(edges) + _ROWS + (_ROW_WORDS + 4) * count


@routine
def _place_of(rows: Longs, count: int, time: int, edge: int) -> int:
    first = first_at_least(rows[TIME:], _ROW_WORDS, 0, count, time)
    last = first_at_least(rows[TIME:], _ROW_WORDS, first, count, time + 1)
    return first_at_least(rows[ID:], _ROW_WORDS, first, last, edge)


@routine
def _hide(search: Search, index: Longs, count: int, reason: int, hidden: int) -> None:
    """Makes a reason hide so many entries."""
    rows, order = index[_ROWS:], index[_ROWS + (_ROW_WORDS + 2 * reason) * count :]
    change, before, index[reason] = 1 if hidden > index[reason] else -1, index[reason], hidden
    search.work += abs(hidden - before)
    for turn in range(min(before, hidden), max(before, hidden)):
        place = turn if reason == _EXPIRED else order[2 * turn + 1]
        row = rows[place * _ROW_WORDS :]
        row[_HIDDEN] += change
        if row[_HIDDEN] == (change > 0):
            seen = rows[row[_POSITION] * _ROW_WORDS + _SEEN :]
            seen[0] -= change
            index[_NEIGHBOURS_SEEN] -= change * (seen[0] == (change < 0))
            while place < count:
                rows[place * _ROW_WORDS + _TREE] -= change
                place |= place + 1


@inline
def _visible_before(rows: Longs, place: int) -> int:
    total = 0
    while place:
        total, place = total + rows[(place - 1) * _ROW_WORDS + _TREE], place & (place - 1)
    return total


@inline
def _count_in_view(search: Search, index: Longs, count: int, view: View) -> int:
    """Where parallel edges count as one, the view has no bounds in time but the horizon."""
    earliest, latest, least_id, id_limit, deaths, left_out = view
    rows, orders, is_collapsed = index[_ROWS:], index[_ROWS + _ROW_WORDS * count :], search.plan.is_collapsed
    first = _place_of(rows, count, earliest, least_id)
    last = first_at_least(rows[TIME:], _ROW_WORDS, first, count, latest + 1)
    _hide(search, index, count, _UNBORN, first_at_least(orders, 2, 0, count, 1 - id_limit))
    _hide(search, index, count, _DELETED, first_at_least(orders[2 * count :], 2, 0, count, deaths))
    _hide(search, index, count, _EXPIRED, first if is_collapsed else 0)
    total = index[_NEIGHBOURS_SEEN] if is_collapsed else _visible_before(rows, last) - _visible_before(rows, first)
    if left_out >= 0:  # the seed, whose entry is the first on the stack
        place = _place_of(rows, count, words(search.stack)[TIME], left_out)
        row = rows[place * _ROW_WORDS :]
        if first <= place < last and row[ID] == left_out and not row[_HIDDEN]:
            total -= not is_collapsed or rows[row[_POSITION] * _ROW_WORDS + _SEEN] == 1
    return total


@routine
def count_hub_leaves(search: Search, level: Level, leaves: int) -> None:
    """Moves the leaves that it can count from the level's unbound vertices into its weight."""
    plan = search.plan
    while leaves:
        leaf = lowest_bit(leaves)
        leaves, edge = leaves & (leaves - 1), lowest_bit(plan.edges_at[leaf])
        is_alone = not (plan.must_differ[leaf] | plan.adjacent[leaf]) & level.unbound and level.sets[leaf] == NO_SET
        # Its times are settled if only the seed bounds them, or once all other edges are chosen.
        is_settled = search.free_vertices >> leaf & 1 or (level.unbound == 1 << leaf and not level.several)
        if not (is_alone and is_settled and search.sizes[edge] > search.hub):
            continue
        half_edge, anchor = half_edge_towards(search, edge, leaf)
        cell = index_cell(search, BY_TIME, half_edge, anchor, ANY)
        if begin_index(search, cell, half_edge, 1, _USES_BEFORE_SORTING):
            _sort_by_time(search, cell)
        if cell[OFFSET] < 0:
            continue
        edges, view = words(search.indexes)[cell[OFFSET] :], view_for(search, level, edge)
        ways = _count_in_view(search, edges[list_words(edges) :], entry_count(edges), view)
        taken = plan.must_differ[leaf] & level.bound
        while taken:
            vertex, taken = search.binding[lowest_bit(taken)], taken & (taken - 1)
            position = first_at_least(edges[NEIGHBOURS:], 1, 0, edges[NEIGHBOUR_COUNT], vertex)
            if position < edges[NEIGHBOUR_COUNT] and edges[NEIGHBOURS + position] == vertex:
                start, end = parallel_range(edges, position)
                ways -= count_visible(edges, start, end, view, search.most_parallel)
        level.weight, level.unbound = times(level.weight, ways), level.unbound ^ 1 << leaf
