"""The candidate cursor: a vertex's edges along one half-edge, merged from all sections and grouped by neighbour.

Gathered lists are kept for the rest of the batch, so a hub or a cold list is read once. Any call here may empty that
cache: a list is valid only until the next one. A list too long to hold is never gathered whole; the search reads its
neighbours as tallies, and its edges one pair of vertices at a time.
"""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from mnemonic_engine.native.jit import inline, routine
from mnemonic_engine.native.structs import Longs, Struct
from mnemonic_engine.primitives.buffer import Buffer, raise_if_refused, reserve, words
from mnemonic_engine.primitives.packing import mix
from mnemonic_engine.primitives.sorting import HISTOGRAM_WORDS, copy_words, first_at_least, sort_pairs

from .frames import FrameCache
from .records import EARLIEST, ID, LATEST, TIME
from .tiers import ANY, DEATH, ENTRIES, INCLUDED, NEVER, SIZE, Scan, Tiers, TombstoneView, scan_half_edge

# A list: these words, its neighbours in order, the offset of each one's entries and of their end, and the entries.
# The entries of one neighbour are parallel edges, by time and then id.
(
    NEIGHBOUR_COUNT,
    ENTRY_WORDS,
    IS_ORDERLY,  # ids rise among parallel edges, and this batch deletes none
    NEIGHBOURS,
) = range(4)
# A cell of the cache's table.
_LIST, _PAIRED_WITH, _PERIOD, _EPOCH, _SIZE, _CREDIT, _OFFSET = range(7)
_CELL_WORDS = 8
_UNKNOWN = -1
PROBE_COST = 32  # of looking one pair up, in entries gathered
LONGEST_LIST = 1 << 18
_WORDS_PER_ENTRY = 8  # about
_NO_TIERS = Tiers([], TombstoneView(), EARLIEST)


class DamagedFrameError(Exception):
    """A frame did not match its checksum."""


class Cursor(Struct):
    scan: Scan
    period: int  # names the scan's times, which differ between seeds that are far apart in time
    table: Longs
    table_mask: int
    cells_used: int
    epoch: int  # cells from another epoch are empty
    lists: Buffer
    list_words: int  # the cache is emptied when it has more
    longest: int
    no_edges: Longs

    def __init__(self, cache_bytes: int, most_bytes: int) -> None:
        cells = 1 << min(17, (cache_bytes // (64 * _CELL_WORDS)).bit_length())
        scan = Scan(frames=FrameCache(cache_bytes // 2), found=Buffer(limit=most_bytes // 8))
        super().__init__(scan=scan, table=np.zeros(cells * _CELL_WORDS, np.int64), table_mask=cells - 1)
        self.lists, self.list_words = Buffer(limit=most_bytes // 8), cache_bytes // 32
        self._own_words = self.list_words
        self._shared: weakref.ref[Tiers] | None = None
        self.longest = min(LONGEST_LIST, self.list_words // (2 * _WORDS_PER_ENTRY))
        self.no_edges = np.array([0, INCLUDED, 1, NEIGHBOURS + 1], np.int64)

    def widen(self, words: int) -> None:
        """Lets the cache of lists have so many words beyond its own share."""
        self.list_words = max(self._own_words, min(self._own_words + words, self.lists.limit // 2))

    def start(self, tiers: Tiers, half_edges: Longs, *, shares_lists: bool = False) -> None:
        """A reader that `shares_lists` leaves them whole, and finds those of the last such reader of the same edges."""
        scan = self.scan
        if not (shares_lists and self._shared and self._shared() is tiers and scan.half_edges is half_edges):
            self.epoch += 1
            self.cells_used = self.lists.used = 0
        scan.tiers, scan.half_edges, scan.from_time, scan.to_time = tiers, half_edges, EARLIEST, LATEST
        self._shared = weakref.ref(tiers) if shares_lists else None

    def drop_lists(self) -> None:
        self.lists, self._shared = Buffer(limit=self.lists.limit), None

    def raise_failure(self) -> None:
        """Raises what compiled code could not."""
        if self.scan.frames.damaged:
            self.scan.frames.damaged = 0
            raise DamagedFrameError
        raise_if_refused(self.scan.found, self.lists)

    def forget(self) -> None:
        """Lets go of the sections, which may be large."""
        self.scan.tiers = _NO_TIERS

    @contextmanager
    def reading(self, tiers: Tiers, half_edges: Longs) -> Iterator[None]:
        self.start(tiers, half_edges)
        try:
            yield
            self.raise_failure()
        finally:
            self.forget()


@inline
def has_failed(cursor: Cursor) -> bool:
    return cursor.scan.frames.damaged | cursor.scan.found.wanted | cursor.lists.wanted != 0


@routine
def _cell(cursor: Cursor, half_edge: int, vertex: int, neighbour: int) -> Longs:
    if 2 * cursor.cells_used > cursor.table_mask or cursor.lists.used > cursor.list_words:
        cursor.epoch += 1
        cursor.cells_used = cursor.lists.used = 0
    key = half_edge << 32 | vertex
    place = mix(key, neighbour << 20 ^ cursor.period << 40)
    while True:
        cell = cursor.table[(place & cursor.table_mask) * _CELL_WORDS :]
        if cell[_EPOCH] != cursor.epoch:
            break
        if cell[_LIST] == key and cell[_PAIRED_WITH] == neighbour and cell[_PERIOD] == cursor.period:
            return cell
        place += 1
    cell[_LIST], cell[_PAIRED_WITH], cell[_PERIOD], cell[_EPOCH] = key, neighbour, cursor.period, cursor.epoch
    cell[_CREDIT], cell[_OFFSET] = 0, _UNKNOWN
    cell[_SIZE] = scan_half_edge(cursor.scan, half_edge, vertex, ANY, SIZE) if neighbour == ANY else _UNKNOWN
    cursor.cells_used += 1
    return cell


@inline
def list_size(cursor: Cursor, half_edge: int, vertex: int) -> int:
    """An estimate, which is zero only for an empty list."""
    return _cell(cursor, half_edge, vertex, ANY)[_SIZE]


@inline
def is_worth_gathering(cursor: Cursor, half_edge: int, vertex: int, probes: int) -> bool:
    """Whether to gather a whole list in place of `probes` lookups: yes, once such lookups have cost as much."""
    cell = _cell(cursor, half_edge, vertex, ANY)
    cell[_CREDIT] += PROBE_COST * probes
    return cell[_OFFSET] != _UNKNOWN or cell[_SIZE] <= min(cell[_CREDIT], cursor.longest)


@inline
def _order_entries(found: Longs, count: int, width: int, pairs: Longs) -> None:
    """Fills `pairs` with (neighbour, offset in `found`), by neighbour, time and id."""
    spare = pairs[2 * count :]
    for index in range(count):
        pairs[2 * index], pairs[2 * index + 1] = found[index * width], index * width
    sort_pairs(pairs, count, spare)
    in_order = True
    for index in range(1, count):
        if pairs[2 * index] == pairs[2 * index - 2]:
            entry, before = found[pairs[2 * index + 1] + 1 :], found[pairs[2 * index - 1] + 1 :]
            in_order &= (before[TIME], before[ID]) < (entry[TIME], entry[ID])
    if not in_order:
        for word in (1 + ID, 1 + TIME, 0):
            for index in range(count):
                pairs[2 * index] = found[pairs[2 * index + 1] + word]
            sort_pairs(pairs, count, spare)


@routine
def _build_list(cursor: Cursor) -> int:
    """Makes a list of what the last scan found, and returns its offset."""
    found, lists, entry_words = cursor.scan.found, cursor.lists, INCLUDED + cursor.scan.included_words
    count = found.used // (1 + entry_words)
    if not (reserve(found, 4 * count + HISTOGRAM_WORDS) and reserve(lists, NEIGHBOURS + 1 + count * (2 + entry_words))):
        return _UNKNOWN
    source, pairs = words(found), words(found)[found.used :]
    _order_entries(source, count, 1 + entry_words, pairs)
    neighbours = min(count, 1)
    for index in range(1, count):
        neighbours += pairs[2 * index] != pairs[2 * index - 2]

    edges, is_orderly = words(lists)[lists.used :], True
    starts, end, group = edges[NEIGHBOURS + neighbours :], NEIGHBOURS + 2 * neighbours + 1, 0
    for index in range(count):
        entry = source[pairs[2 * index + 1] + 1 :]
        if index == 0 or pairs[2 * index] != pairs[2 * index - 2]:
            edges[NEIGHBOURS + group], starts[group] = pairs[2 * index], end
            group += 1
        else:
            is_orderly &= edges[end - entry_words + ID] < entry[ID]
        is_orderly &= entry[DEATH] == NEVER
        copy_words(edges[end:], entry, entry_words)
        end += entry_words
    starts[neighbours] = end
    edges[NEIGHBOUR_COUNT], edges[ENTRY_WORDS], edges[IS_ORDERLY] = neighbours, entry_words, is_orderly
    lists.used += end
    return lists.used - end


@routine
def gather(cursor: Cursor, half_edge: int, vertex: int, neighbour: int) -> Longs:
    """The list of a vertex's edges: all along the half-edge, or those to one neighbour."""
    cell = _cell(cursor, half_edge, vertex, neighbour)
    if cell[_OFFSET] == _UNKNOWN:
        if cell[_SIZE] == 0:
            return cursor.no_edges
        scan_half_edge(cursor.scan, half_edge, vertex, neighbour, ENTRIES)
        cell[_OFFSET] = _build_list(cursor)
        if cell[_OFFSET] == _UNKNOWN:
            return cursor.no_edges
        cell[_SIZE] = cursor.scan.found.used // (1 + INCLUDED + cursor.scan.included_words)
    return words(cursor.lists)[cell[_OFFSET] :]


@inline
def parallel_range(edges: Longs, position: int) -> tuple[int, int]:
    """The offsets at which the entries of a list's neighbour start and end."""
    starts = edges[NEIGHBOURS + edges[NEIGHBOUR_COUNT] :]
    return starts[position], starts[position + 1]


@inline
def has_few_parallel(edges: Longs) -> bool:
    """Whether to go through a list entry by entry. Many parallel edges are better cut by time."""
    count, starts = edges[NEIGHBOUR_COUNT], edges[NEIGHBOURS + edges[NEIGHBOUR_COUNT] :]
    return starts[count] - starts[0] <= 2 * count * edges[ENTRY_WORDS]


@routine
def find_parallel(
    cursor: Cursor, half_edge: int, back_half_edge: int, vertex: int, neighbour: int
) -> tuple[Longs, int, int]:
    """The edges between two vertices, from whichever end is cheaper: a list, and their offsets in it."""
    if is_worth_gathering(cursor, half_edge, vertex, 1):
        edges = gather(cursor, half_edge, vertex, ANY)
    elif is_worth_gathering(cursor, back_half_edge, neighbour, 1):
        edges, neighbour = gather(cursor, back_half_edge, neighbour, ANY), vertex
    else:
        edges = gather(cursor, half_edge, vertex, neighbour)
    position = first_at_least(edges[NEIGHBOURS:], 1, 0, edges[NEIGHBOUR_COUNT], neighbour)
    if position == edges[NEIGHBOUR_COUNT] or edges[NEIGHBOURS + position] != neighbour:
        return edges, 0, 0
    start, end = parallel_range(edges, position)
    return edges, start, end
