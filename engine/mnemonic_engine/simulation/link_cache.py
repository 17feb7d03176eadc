"""One thread's cache of the lists that balls read: a vertex's links, or its neighbours over all edges.

A *link* joins two vertices between which an edge witnesses the global relation. Parallel edges make one item, which is
the other vertex << 32 | the half-edge. A hub is not read where looking up the few vertices that matter is less work.
Links and related neighbours outlast a stride, and are amended by its changes.
"""

import numpy as np
from numpy.typing import NDArray

from mnemonic_engine.index.cursor import Cursor
from mnemonic_engine.index.records import LOW_HALF
from mnemonic_engine.index.tiers import ANY, SIZE, TALLIES, scan_half_edge
from mnemonic_engine.native.jit import inline, kernel, routine
from mnemonic_engine.native.structs import Bytes, Longs, Struct
from mnemonic_engine.primitives.buffer import Buffer, reserve, words
from mnemonic_engine.primitives.growing import Allocator
from mnemonic_engine.primitives.sorting import copy_words, first_at_least

from .dual import ARC_WORDS, OTHER, OWN, SCAN_COST, Arcs

LINKS, NEIGHBOURS, RELATED_NEIGHBOURS = range(3)  # a cache holds links and one of the others
_COUNT, _ROOM, _ITEMS = range(3)  # a list
_PROBE_COST = 2  # of looking a pair up in one section, in edges read


class Lists(Struct):
    arcs: Arcs  # the half-edge after theirs has all edges, both ways
    related: Longs
    members: Longs  # the related vertices
    member_count: int
    items: Buffer  # the lists
    most_words: int  # the cache is emptied when it has more
    places: Longs  # by vertex, of its links and its neighbours: positions among all words that `items` has ever held
    dropped: int  # how many of those are gone
    stride_start: int  # the lists of all neighbours before this position are out of date
    work: int  # left before the next pause

    def __init__(self, arcs: Arcs, related: Longs, most_words: int, limit: int, allocate: Allocator) -> None:
        super().__init__(arcs=arcs, related=related, items=Buffer(limit=limit), most_words=most_words, dropped=1)
        self.places = allocate((len(related), 2), np.int64)

    def forget(self, changed: Longs) -> None:
        """The graph has changed, and so have the variables of these vertices. The others' lists must be amended."""
        self.places[changed], self.stride_start = 0, self.dropped + self.items.used

    def amend(self, half_edge: int, pairs: Longs, are_items: NDArray[np.bool_]) -> None:
        """Each pair is a vertex << 32 | another, which is to be in its list or not. They are sorted, and differ."""
        _amend(self, half_edge, pairs, are_items.view(np.uint8), len(pairs))


@inline
def _place(lists: Lists, vertex: int, kind: int) -> Longs:
    return lists.places[2 * vertex + min(kind, NEIGHBOURS) :]


@inline
def is_listed(lists: Lists, vertex: int, kind: int) -> bool:
    return _place(lists, vertex, kind)[0] >= max(lists.dropped, lists.stride_start if kind == NEIGHBOURS else 0)


@inline
def is_hub(cursor: Cursor, half_edge: int, vertex: int, probes: int) -> bool:
    """Whether its edges are more work to read than so many pairs are to look up."""
    scan = cursor.scan
    return scan_half_edge(scan, half_edge, vertex, ANY, SIZE) > probes * _PROBE_COST * scan.tiers.section_count


@inline
def are_joined(lists: Lists, cursor: Cursor, half_edge: int, vertex: int, other: int) -> bool:
    lists.work -= SCAN_COST
    scan_half_edge(cursor.scan, half_edge, vertex, other, TALLIES)
    return cursor.scan.found.used > 0


@inline
def _append(items: Buffer, other: int, half_edge: int) -> None:
    if reserve(items, 1):
        words(items)[items.used] = other << 32 | half_edge
        items.used += 1


@routine
def _append_half_edge(lists: Lists, cursor: Cursor, vertex: int, half_edge: int, variables: int) -> None:
    """Lists the vertex's neighbours that have one of these variables, or all of them for 0."""
    if variables and is_hub(cursor, half_edge, vertex, lists.member_count):
        for index in range(lists.member_count):
            other = lists.members[index]
            if lists.related[other] & variables and are_joined(lists, cursor, half_edge, vertex, other):
                _append(lists.items, other, half_edge)
        return
    lists.work -= SCAN_COST + scan_half_edge(cursor.scan, half_edge, vertex, ANY, TALLIES)
    tallies = words(cursor.scan.found)
    for index in range(0, cursor.scan.found.used, 2):
        if not variables or lists.related[tallies[index]] & variables:
            _append(lists.items, tallies[index], half_edge)


@routine
def list_of(lists: Lists, cursor: Cursor, vertex: int, kind: int) -> tuple[Longs, int]:
    """Its items and their number. It is valid until the next call."""
    items, arcs, place = lists.items, lists.arcs, _place(lists, vertex, kind)
    if not is_listed(lists, vertex, kind):
        if items.used > lists.most_words:
            lists.dropped, items.used = lists.dropped + items.used, 0
        if not reserve(items, _ITEMS):
            return place, 0
        start = items.used
        items.used += _ITEMS
        if kind == LINKS:
            for arc in range(arcs.count):
                if lists.related[vertex] >> arcs.table[arc * ARC_WORDS + OWN] & 1:
                    _append_half_edge(lists, cursor, vertex, arc, 1 << arcs.table[arc * ARC_WORDS + OTHER])
        else:
            _append_half_edge(lists, cursor, vertex, arcs.count, LOW_HALF if kind == RELATED_NEIGHBOURS else 0)
        place[0] = lists.dropped + start
        words(items)[start + _COUNT] = words(items)[start + _ROOM] = items.used - start - _ITEMS
    found = words(items)[place[0] - lists.dropped :]
    lists.work -= 1 + found[_COUNT]
    return found[_ITEMS:], found[_COUNT]


@inline
def _make_room(lists: Lists, place: Longs, more: int) -> bool:
    """Moves a list to the end if it has no room for so many more items."""
    items, start = lists.items, place[0] - lists.dropped
    count = words(items)[start + _COUNT]
    if count + more > words(items)[start + _ROOM]:
        room = count + more + count // 4
        if not reserve(items, _ITEMS + room):
            return False
        copy_words(words(items)[items.used :], words(items)[start:], _ITEMS + count)
        place[0], words(items)[items.used + _ROOM] = lists.dropped + items.used, room
        items.used += _ITEMS + room
    return True


@kernel
def _amend(lists: Lists, half_edge: int, pairs: Longs, are_items: Bytes, count: int) -> None:
    kind, end = LINKS if half_edge < lists.arcs.count else RELATED_NEIGHBOURS, 0
    while end < count:
        start, vertex, more = end, pairs[end] >> 32, 0
        while end < count and pairs[end] >> 32 == vertex:
            more, end = more + are_items[end], end + 1
        place = _place(lists, vertex, kind)
        if not (is_listed(lists, vertex, kind) and _make_room(lists, place, more)):
            continue
        found, kept = words(lists.items)[place[0] - lists.dropped :], _ITEMS
        for index in range(_ITEMS, _ITEMS + found[_COUNT]):
            pair, found[kept] = vertex << 32 | found[index] >> 32, found[index]
            is_along = found[index] & LOW_HALF == half_edge
            kept += not (is_along and pairs[first_at_least(pairs, 1, start, end - 1, pair)] == pair)
        for index in range(start, end):
            if are_items[index]:
                found[kept], kept = (pairs[index] & LOW_HALF) << 32 | half_edge, kept + 1
        found[_COUNT] = kept - _ITEMS
