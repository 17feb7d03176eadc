"""Counts the ways to bind a leaf at a hub by binary search, where no other unbound vertex competes with it.

The hub's entries are sorted by time once. Their ids mostly rise too, so only those that are out of order near a seed's
own event are looked at one by one.
"""

from mnemonic_engine.index.cursor import (
    ENTRY_WORDS,
    NEIGHBOUR_COUNT,
    NEIGHBOURS,
    entry_count,
    first_entry,
    list_words,
    parallel_range,
)
from mnemonic_engine.index.records import ID, LATEST, TIME
from mnemonic_engine.index.tiers import ANY, DEATH, NEVER
from mnemonic_engine.native.intrinsics import lowest_bit
from mnemonic_engine.native.jit import inline, routine
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.buffer import words
from mnemonic_engine.primitives.saturating import times
from mnemonic_engine.primitives.sorting import first_at_least, sort_pairs

from .candidates import NO_SET
from .hub_lists import half_edge_towards
from .list_indexes import BY_TIME, OFFSET, USELESS, begin_index, index_cell
from .state import Level, Search
from .visibility import View, count_visible, view_for

_USES_BEFORE_SORTING = 4
_HIGHEST_SO_FAR, _LOWEST_FROM_HERE, _ROW_WORDS = 2, 3, 4  # of ids. A row has an entry's TIME and ID first


@routine
def _sort_by_time(search: Search, cell: Longs) -> None:
    edges = words(search.indexes)[cell[OFFSET] :]
    count, rows, start, width = entry_count(edges), edges[list_words(edges) :], first_entry(edges), edges[ENTRY_WORDS]
    pairs = rows[_ROW_WORDS * count :]
    for index in range(count):
        pairs[2 * index + 1] = start + index * width
        if edges[start + index * width + DEATH] != NEVER:
            cell[OFFSET] = USELESS
            return
    for word in (ID, TIME):
        for index in range(count):
            pairs[2 * index] = edges[pairs[2 * index + 1] + word]
        sort_pairs(pairs, count, pairs[2 * count :])
    highest, lowest = 0, LATEST
    for index in range(count):
        row, entry = rows[index * _ROW_WORDS :], edges[pairs[2 * index + 1] :]
        highest = max(highest, entry[ID])
        row[TIME], row[ID], row[_HIGHEST_SO_FAR] = entry[TIME], entry[ID], highest
    for index in range(count - 1, -1, -1):
        lowest = min(lowest, rows[index * _ROW_WORDS + ID])
        rows[index * _ROW_WORDS + _LOWEST_FROM_HERE] = lowest
    search.indexes.used += list_words(edges) + _ROW_WORDS * count


@inline
def _place_of(rows: Longs, count: int, time: int, edge: int) -> int:
    first = first_at_least(rows[TIME:], _ROW_WORDS, 0, count, time)
    last = first_at_least(rows[TIME:], _ROW_WORDS, first, count, time + 1)
    return first_at_least(rows[ID:], _ROW_WORDS, first, last, edge)


@inline
def _count_in_view(search: Search, rows: Longs, count: int, view: View) -> int:
    earliest, latest, least_id, id_limit, _, left_out = view
    first = _place_of(rows, count, earliest, least_id)
    last = first_at_least(rows[TIME:], _ROW_WORDS, first, count, latest + 1)
    doubtful = first_at_least(rows[_HIGHEST_SO_FAR:], _ROW_WORDS, first, last, id_limit)
    total, unborn = doubtful - first, first_at_least(rows[_LOWEST_FROM_HERE:], _ROW_WORDS, doubtful, last, id_limit)
    for index in range(doubtful, unborn):
        total += rows[index * _ROW_WORDS + ID] < id_limit
    search.work += unborn - doubtful
    if 0 <= left_out < id_limit:  # the seed, whose entry is the first on the stack
        place = _place_of(rows, count, words(search.stack)[TIME], left_out)
        total -= first <= place < last and rows[place * _ROW_WORDS + ID] == left_out
    return total


@routine
def count_hub_leaves(search: Search, level: Level, leaves: int) -> None:
    """Moves the leaves that it can count from the level's unbound vertices into its weight."""
    plan = search.plan
    while leaves:
        leaf = lowest_bit(leaves)
        leaves, edge = leaves & (leaves - 1), lowest_bit(plan.edges_at[leaf])
        is_alone = not (plan.must_differ[leaf] | plan.adjacent[leaf]) & level.unbound and level.sets[leaf] == NO_SET
        if not (is_alone and search.hub < search.sizes[edge] <= search.cursor.longest):
            continue
        half_edge, anchor = half_edge_towards(search, edge, leaf)
        cell = index_cell(search, BY_TIME, half_edge, anchor, ANY)
        if begin_index(search, cell, half_edge, 1, _USES_BEFORE_SORTING):
            _sort_by_time(search, cell)
        if cell[OFFSET] < 0:
            continue
        edges, view = words(search.indexes)[cell[OFFSET] :], view_for(search, level, edge)
        if plan.is_collapsed and entry_count(edges) > edges[NEIGHBOUR_COUNT]:
            continue
        ways, taken = (
            _count_in_view(search, edges[list_words(edges) :], entry_count(edges), view),
            plan.must_differ[leaf],
        )
        taken &= level.bound
        while taken:
            vertex, taken = search.binding[lowest_bit(taken)], taken & (taken - 1)
            position = first_at_least(edges[NEIGHBOURS:], 1, 0, edges[NEIGHBOUR_COUNT], vertex)
            if position < edges[NEIGHBOUR_COUNT] and edges[NEIGHBOURS + position] == vertex:
                start, end = parallel_range(edges, position)
                ways -= count_visible(edges, start, end, view, LATEST)
        level.weight, level.unbound = times(level.weight, ways), level.unbound ^ 1 << leaf
