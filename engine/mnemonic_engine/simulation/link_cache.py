"""One thread's cache of the lists that balls read: a vertex's links, or its neighbours over all edges.

A *link* joins two vertices between which an edge witnesses the global relation. Parallel edges make one item, which is
the other vertex << 32 | the half-edge. A hub is not read where looking up the few vertices that matter is less work.
"""

import numpy as np

from mnemonic_engine.index.cursor import Cursor
from mnemonic_engine.index.records import LOW_HALF
from mnemonic_engine.index.tiers import ANY, SIZE, TALLIES, scan_half_edge
from mnemonic_engine.native.jit import inline, routine
from mnemonic_engine.native.structs import Longs, Struct
from mnemonic_engine.primitives.buffer import Buffer, reserve, words
from mnemonic_engine.primitives.growing import Allocator, pieces

from .dual import ARC_WORDS, OTHER, OWN, SCAN_COST, Arcs

LINKS, NEIGHBOURS, RELATED_NEIGHBOURS = range(3)  # a cache holds links and one of the others
_PROBE_COST = 2  # of looking a pair up in one section, in edges read


class Lists(Struct):
    arcs: Arcs  # the half-edge after theirs has all edges, both ways
    related: Longs
    members: Longs  # the related vertices
    member_count: int
    items: Buffer  # each list after its length
    most_words: int  # the cache is emptied when it has more
    places: Longs  # by vertex, of its links and its neighbours: positions among all words that `items` has ever held
    dropped: int  # how many of those are gone
    work: int  # left before the next pause

    def __init__(self, arcs: Arcs, related: Longs, most_words: int, limit: int, allocate: Allocator) -> None:
        super().__init__(arcs=arcs, related=related, items=Buffer(limit=limit), most_words=most_words, dropped=1)
        self.places = allocate((len(related), 2), np.int64)

    def forget(self, relinked: Longs) -> None:
        """The graph has changed. Only the links of the other vertices are still known. `relinked` is sorted."""
        self.places[:, NEIGHBOURS] = 0
        for some in pieces(int(np.searchsorted(relinked, len(self.places)))):
            self.places[relinked[some], LINKS] = 0


@inline
def _place(lists: Lists, vertex: int, kind: int) -> Longs:
    return lists.places[2 * vertex + min(kind, NEIGHBOURS) :]


@inline
def is_listed(lists: Lists, vertex: int, kind: int) -> bool:
    return _place(lists, vertex, kind)[0] >= lists.dropped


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
        if not reserve(items, 1):
            return place, 0
        start = items.used
        items.used += 1
        if kind == LINKS:
            for arc in range(arcs.count):
                if lists.related[vertex] >> arcs.table[arc * ARC_WORDS + OWN] & 1:
                    _append_half_edge(lists, cursor, vertex, arc, 1 << arcs.table[arc * ARC_WORDS + OTHER])
        else:
            _append_half_edge(lists, cursor, vertex, arcs.count, LOW_HALF if kind == RELATED_NEIGHBOURS else 0)
        place[0], words(items)[start] = lists.dropped + start, items.used - start - 1
    found = words(items)[place[0] - lists.dropped :]
    lists.work -= 1 + found[0]
    return found[1:], found[0]
