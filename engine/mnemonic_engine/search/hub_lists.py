"""Shortens a hub's list before the search goes through it. What is left is a superset of what can match.

A condition between the list's edge and what is bound already is a range of the list's entries, once they are sorted by
its value. Other values of the same fields mostly rise with that one, so their running bounds cut the range further.
Where one of several conditions must hold, their ranges are joined.
And where the pattern goes on beyond the list, only the entries that can be continued in time are kept.
"""

from mnemonic_engine.expressions.programs import evaluate
from mnemonic_engine.expressions.values import (
    EQUAL,
    GREATER,
    LESS,
    MISSING,
    TAG_BITS,
    UNLIKE,
    as_float,
    is_number,
    is_text,
)
from mnemonic_engine.index.cursor import (
    ENTRY_WORDS,
    IS_ORDERLY,
    NEIGHBOUR_COUNT,
    NEIGHBOURS,
    entry_count,
    list_words,
)
from mnemonic_engine.index.records import LATEST, LOW_HALF, TIME
from mnemonic_engine.index.tiers import ANY
from mnemonic_engine.native.intrinsics import bits_of_float, bytes_at
from mnemonic_engine.native.jit import inline, routine
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.buffer import reserve, words
from mnemonic_engine.primitives.packing import mix
from mnemonic_engine.primitives.sorting import HISTOGRAM_WORDS, copy_words, first_at_least, sort_pairs

from .list_indexes import BY_VALUE, OFFSET, USELESS, VIABLE, begin_index, index_cell
from .look_ahead import times_to_go_on
from .plans import (
    ALTERNATIVES,
    BOUND_START,
    DST,
    DST_HALF,
    EDGE_WORDS,
    LOOKUP_EDGE,
    LOOKUP_VERTEX,
    LOOKUP_WORDS,
    NEEDS_EDGES,
    NEEDS_VERTICES,
    OUTCOMES,
    SHARING,
    SRC,
    SRC_HALF,
    VALUE_START,
    entry_words,
)
from .state import NO_SET, Level, Search

_USES_BEFORE_SORTING, _USES_BEFORE_LOOKING_AHEAD = 4, 4
_MASKS_FOR_A_TRY = 8  # looking at so many counts as much as to try one neighbour
_FEW = 32  # entries
_READ_AHEAD = 32  # entries of the lists beyond a neighbour, for each word of the entries that lead to it
_EXACT = 2.0**32  # smaller numbers and times are equal if their floats are
_NO_KEY = 1 << 62  # beyond all keys
# After a list's copy come the number of entries that are sorted, and then columns: the entries' places, and for each
# of the index's lookups the highest key so far and the lowest from here on.
_SORTED, _COLUMNS = range(2)


@inline
def half_edge_towards(search: Search, edge: int, vertex: int) -> tuple[int, int]:
    """The half-edge and the bound vertex from which `edge` leads to the pattern vertex `vertex`."""
    ends = search.plan.edges[edge * EDGE_WORDS :]
    if ends[DST] == vertex:
        return ends[SRC_HALF], search.binding[ends[SRC]]
    return ends[DST_HALF], search.binding[ends[DST]]


@inline
def may_take(search: Search, vertex: int, candidate: int) -> bool:
    job = search.job
    return not job.cell_mask or job.candidate_masks[candidate & job.cell_mask] >> vertex & 1 == 1


@routine
def _key(word: int, tag: int) -> int:
    """Equal values have one key, and the keys of numbers keep their order. An even key stands for one float alone."""
    if is_number(tag):
        bits = bits_of_float(abs(as_float(word, tag)))
        key = bits >> 1 | bits & 1  # sorting needs room for the difference of two keys
        return key if word >= 0 else -key
    if is_text(tag):
        text, word = bytes_at(word), 0
        for place in range(tag >> TAG_BITS):
            word = mix(word, text[place])
    return word >> 1 | 1


@routine
def _write_list(edges: Longs, places: Longs, count: int, made: Longs) -> None:
    """A list of some entries of another. A place is its neighbour's position and its offset; they come in pairs."""
    neighbours, width = min(count, 1), edges[ENTRY_WORDS]
    for index in range(1, count):
        neighbours += places[2 * index] >> 32 != places[2 * index - 2] >> 32
    starts, end, group = made[NEIGHBOURS + neighbours :], NEIGHBOURS + 2 * neighbours + 1, 0
    for index in range(count):
        if index == 0 or places[2 * index] >> 32 != places[2 * index - 2] >> 32:
            made[NEIGHBOURS + group], starts[group] = edges[NEIGHBOURS + (places[2 * index] >> 32)], end
            group += 1
        copy_words(made[end:], edges[places[2 * index] & LOW_HALF :], width)
        end += width
    starts[neighbours], made[NEIGHBOUR_COUNT] = end, neighbours
    made[ENTRY_WORDS], made[IS_ORDERLY] = width, edges[IS_ORDERLY]


@routine
def _key_at(search: Search, lookup: Longs, edges: Longs, place: int) -> int:
    search.binding[lookup[LOOKUP_VERTEX]] = edges[NEIGHBOURS + (place >> 32)]
    search.chosen[lookup[LOOKUP_EDGE]] = search.stack.used
    copy_words(words(search.stack)[search.stack.used :], edges[place & LOW_HALF :], edges[ENTRY_WORDS])
    word, tag = evaluate(search.interpreter, lookup[VALUE_START])
    return _NO_KEY if tag == MISSING else _key(word, tag)


@routine
def _sort_by_value(search: Search, cell: Longs, lookups: Longs) -> None:
    edges = words(search.indexes)[cell[OFFSET] :]
    starts, index, count = edges[NEIGHBOURS + edges[NEIGHBOUR_COUNT] :], edges[list_words(edges) :], 0
    places, pairs = index[_COLUMNS:], index[_COLUMNS + entry_count(edges) :]
    for position in range(edges[NEIGHBOUR_COUNT]):
        for offset in range(starts[position], starts[position + 1], edges[ENTRY_WORDS]):
            pairs[2 * count + 1] = position << 32 | offset
            pairs[2 * count] = _key_at(search, lookups, edges, pairs[2 * count + 1])
            count += pairs[2 * count] != _NO_KEY
    sort_pairs(pairs, count, pairs[2 * count :])
    for row in range(count):
        places[row], places[count + row] = pairs[2 * row + 1], pairs[2 * row]
    copy_words(places[2 * count :], places[count:], count)  # sorted keys are their own bounds
    for number in range(1, lookups[SHARING]):
        highest, lowest, bound = places[(2 * number + 1) * count :], places[(2 * number + 2) * count :], -_NO_KEY
        for row in range(count):
            lowest[row] = _key_at(search, lookups[number * LOOKUP_WORDS :], edges, places[row])
            highest[row] = bound = bound if lowest[row] == _NO_KEY else max(bound, lowest[row])
        for row in range(count - 2, -1, -1):
            lowest[row] = min(lowest[row], lowest[row + 1])
    index[_SORTED] = count
    search.indexes.used += list_words(edges) + _COLUMNS + (2 * lookups[SHARING] + 1) * count


@inline
def _cut(search: Search, lookup: Longs, highest: Longs, lowest: Longs, first: int, last: int) -> tuple[int, int]:
    """Narrows a range of the sorted entries to those for which the lookup's condition may hold."""
    word, tag = evaluate(search.interpreter, lookup[BOUND_START])
    outcomes, key = lookup[OUTCOMES], _key(word, tag)
    if tag == MISSING:
        return first, last if outcomes & UNLIKE else first
    if outcomes != EQUAL and not is_number(tag):
        return first, last
    skips_equal = not (outcomes & EQUAL or key & 1) and abs(as_float(word, tag)) < _EXACT
    if not outcomes & LESS:
        first = first_at_least(highest, 1, first, last, key + skips_equal)
    if not outcomes & GREATER:
        last = first_at_least(lowest, 1, first, last, key + 1 - skips_equal)
    return first, last


@inline
def _is_due(level: Level, lookup: Longs) -> bool:
    return not (lookup[NEEDS_EDGES] & ~level.single or lookup[NEEDS_VERTICES] & ~level.bound)


@inline
def _in_range(
    search: Search, level: Level, number: int, half_edge: int, anchor: int, neighbour: int
) -> tuple[Longs, Longs, int]:
    """A list, and the places and number of the entries that some lookups leave of it: -1 without an index."""
    lookups, is_due = search.plan.lookups[number * LOOKUP_WORDS :], False
    for other in range(lookups[SHARING]):
        is_due |= _is_due(level, lookups[other * LOOKUP_WORDS :])
    if not (is_due and reserve(search.stack, entry_words(search.plan, lookups[LOOKUP_EDGE]))):
        return lookups, lookups, -1
    cell = index_cell(search, BY_VALUE, number, anchor, neighbour)
    if begin_index(search, cell, half_edge, 1, _USES_BEFORE_SORTING):
        _sort_by_value(search, cell, lookups)
    if cell[OFFSET] < 0:
        return lookups, lookups, -1
    edges = words(search.indexes)[cell[OFFSET] :]
    columns, rows = edges[list_words(edges) + _COLUMNS :], edges[list_words(edges) + _SORTED]
    first, last = 0, rows
    for other in range(lookups[SHARING]):
        lookup, highest = lookups[other * LOOKUP_WORDS :], columns[(2 * other + 1) * rows :]
        if _is_due(level, lookup):
            first, last = _cut(search, lookup, highest, highest[rows:], first, last)
    return edges, columns[first:], last - first


@routine
def _select(search: Search, level: Level, number: int, neighbour: int, most: int) -> bool:
    """Makes the list of what a lookup or any of its alternatives leaves, if that is at most so much, and half."""
    lookup, selection, count = search.plan.lookups[number * LOOKUP_WORDS :], search.selection, 0
    half_edge, anchor = half_edge_towards(search, lookup[LOOKUP_EDGE], lookup[LOOKUP_VERTEX])
    edges, is_short = lookup, True
    for alternative in range(number, number + lookup[ALTERNATIVES]):  # each is asked, so that its index gets made
        edges, found, more = _in_range(search, level, alternative, half_edge, anchor, neighbour)
        is_short = is_short and more >= 0 and count + more <= min(most, entry_count(edges) // 2)
        if is_short and reserve(
            selection, NEIGHBOURS + 1 + (count + more) * (4 + edges[ENTRY_WORDS]) + HISTOGRAM_WORDS
        ):
            for row in range(more):
                words(selection)[2 * (count + row)] = found[row]
            count += more
    if not is_short or selection.wanted:
        return False
    places, kept = words(selection), min(count, 1)
    sort_pairs(places, count, places[2 * count :])
    for row in range(1, count):
        places[2 * kept] = places[2 * row]
        kept += places[2 * kept] != places[2 * kept - 2]
    _write_list(edges, places, kept, places[2 * count :])
    copy_words(places, places[2 * count :], list_words(places[2 * count :]))
    search.work += count
    return True


@routine
def look_up(search: Search, level: Level, edge: int, vertex: int, neighbour: int) -> bool:
    """Puts the entries that the conditions leave of a list into `search.selection`, if they are at most half."""
    for most in (_FEW, LATEST):  # the first condition may leave many, where another leaves few
        for number in range(search.plan.lookup_count):
            lookup = search.plan.lookups[number * LOOKUP_WORDS :]
            is_for_list = lookup[ALTERNATIVES] and lookup[LOOKUP_EDGE] == edge and lookup[LOOKUP_VERTEX] == vertex
            if is_for_list and _select(search, level, number, neighbour, most):
                return True
    return False


@routine
def note_tried(search: Search, edge: int, vertex: int, candidates: int) -> None:
    """The search is about to try so many neighbours from a list. After enough of that, it looks ahead once for all."""
    half_edge, anchor = half_edge_towards(search, edge, vertex)
    cell = index_cell(search, VIABLE, edge * 32 + vertex, anchor, ANY)
    if not begin_index(search, cell, half_edge, candidates, _USES_BEFORE_LOOKING_AHEAD * search.sizes[edge]):
        return
    edges = words(search.indexes)[cell[OFFSET] :]
    made, starts, count = edges[list_words(edges) :], edges[NEIGHBOURS + edges[NEIGHBOUR_COUNT] :], 0
    places, width = made[list_words(edges) :], edges[ENTRY_WORDS]
    for position in range(edges[NEIGHBOUR_COUNT]):
        if not may_take(search, vertex, edges[NEIGHBOURS + position]):
            continue
        start, end = starts[position], starts[position + 1]
        times, most = (edges[start + TIME], edges[end - width + TIME]), _READ_AHEAD * (end - start)
        earliest, latest = times_to_go_on(search, edge, vertex, anchor, edges[NEIGHBOURS + position], times, most)
        for offset in range(start, end, width):
            places[2 * count] = position << 32 | offset
            count += earliest <= edges[offset + TIME] <= latest
    _write_list(edges, places, count, made)
    if 4 * list_words(made) > 3 * list_words(edges):
        cell[OFFSET] = USELESS
    else:
        search.indexes.used += list_words(made)
        copy_words(edges, made, list_words(made))


@routine
def shortened_list(search: Search, level: Level, edge: int, vertex: int) -> tuple[bool, Longs]:
    """Whether there is one along `edge` to the unbound `vertex`, and that. It is valid until the next is asked for."""
    if search.plan.lookup_count and look_up(search, level, edge, vertex, ANY):
        return True, words(search.selection)
    if search.plan.edges_at[vertex] != 1 << edge:
        leads_on = search.plan.adjacent[vertex] & ~level.bound
        if leads_on and search.job.cell_mask and level.sets[vertex] == NO_SET:  # what masks turn away is never tried
            note_tried(search, edge, vertex, 1 + search.sizes[edge] // _MASKS_FOR_A_TRY)
        offset = index_cell(search, VIABLE, edge * 32 + vertex, half_edge_towards(search, edge, vertex)[1], ANY)[OFFSET]
        if offset >= 0:
            return True, words(search.indexes)[offset:]
    return False, search.cursor.no_edges
