"""The candidate cursor: a vertex's edges along one half-edge, merged from all sections and grouped by neighbour.

Gathered lists are kept for the rest of the batch, so a hub or a cold list is read once. Any call here may evict from
that cache: a list is valid only until the next one. Of a list too long to hold, the search reads the neighbours as
tallies, and the edges one pair of vertices at a time. Where long lists are read again and again, the cache outgrows
its share of memory and goes on in a file.
"""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from mnemonic_engine.native.intrinsics import prefetch
from mnemonic_engine.native.jit import inline, routine
from mnemonic_engine.native.structs import Longs, Struct
from mnemonic_engine.primitives.buffer import Buffer, raise_if_refused, reserve, words
from mnemonic_engine.primitives.packing import mix
from mnemonic_engine.primitives.sorting import HISTOGRAM_WORDS, copy_words, first_at_least, sort_pairs

from .frames import FrameReader
from .records import EARLIEST, ID, LATEST, LOW_HALF, TIME
from .tiers import (
    ANY,
    DEATH,
    ENTRIES,
    INCLUDED,
    NEVER,
    SIZE,
    Scan,
    Tiers,
    TombstoneView,
    count_runs,
    home_in,
    scan_half_edge,
)

# A list: these words, its neighbours in order, the offset of each one's entries and of their end, and the entries.
# The entries of one neighbour are parallel edges, by time and then id.
(
    NEIGHBOUR_COUNT,
    ENTRY_WORDS,
    IS_ORDERLY,  # ids rise among parallel edges, and this batch deletes none
    NEIGHBOURS,
) = range(4)
# A cell of the cache's table.
_LIST, _PAIRED_WITH, _PERIOD, _EPOCH, _SIZE, _CREDIT, _OFFSET, _LAST_USE, _CELL_WORDS = range(9)
_UNKNOWN = -1
PROBE_COST = 32  # of looking one pair up, in entries gathered
_MANY_RUNS, _SIZING_COST = 8, 8 * PROBE_COST
_MOST_HALF_EDGES = 128
LONGEST_LIST = 1 << 18
_WORDS_PER_ENTRY = 8  # about
_LONG_LIST, _LONG_LISTS_KNOWN, _REFILLS_BEFORE_GROWING = 1 << 10, 1 << 12, 4
_NO_TIERS = Tiers([], TombstoneView(), EARLIEST)


class Cursor(Struct):
    scan: Scan
    period: int  # names the scan's times, which differ between seeds that are far apart in time
    table: Longs
    table_mask: int
    cells_used: int
    epoch: int  # cells from another epoch are empty
    uses: int  # of cells, since the last eviction
    lists: Buffer
    list_words: int  # the most that the cache keeps
    longest: int
    long_list: int  # from so many entries on, it is noted that a list was read
    long_lists: Longs  # their hashes
    reader: int  # a serial number
    words_read_again: int  # of long lists, since the cache last grew
    no_edges: Longs
    many_runs: int
    run_counts: Longs  # for each half-edge: an epoch, and how many runs had its edges then

    def __init__(self, cache_bytes: int, most_bytes: int) -> None:
        cells = 1 << min(17, (cache_bytes // (64 * _CELL_WORDS)).bit_length())
        scan = Scan(frames=FrameReader(), found=Buffer(limit=most_bytes // 8))
        super().__init__(scan=scan, table=np.zeros(cells * _CELL_WORDS, np.int64), table_mask=cells - 1)
        self._own_words, self._most_words = cache_bytes // 32, most_bytes // 8
        self._own_longest = min(LONGEST_LIST, self._own_words // (2 * _WORDS_PER_ENTRY))
        self._shared: weakref.ref[Tiers] | None
        self.drop_lists()
        self.long_list, self.long_lists = _LONG_LIST, np.zeros(_LONG_LISTS_KNOWN, np.int64)
        self.no_edges = np.array([0, INCLUDED, 1, NEIGHBOURS + 1], np.int64)
        self.many_runs, self.run_counts = _MANY_RUNS, np.zeros(2 * _MOST_HALF_EDGES, np.int64)

    def widen(self, words: int) -> None:
        """Lets the cache of lists have so many words beyond its own share."""
        self.list_words = self._own_words + words
        self.lists.limit = max(self._most_words, 2 * self.list_words)

    def start(self, tiers: Tiers, half_edges: Longs, *, shares_lists: bool = False) -> None:
        """A reader that `shares_lists` leaves them whole, and finds those of the last such reader of the same edges."""
        scan, origin = self.scan, tiers.origin or tiers
        if not (shares_lists and self._shared and self._shared() is origin and scan.half_edges is half_edges):
            self.epoch += 1
            self.cells_used = self.uses = self.lists.used = 0
        scan.tiers, scan.half_edges, scan.from_time, scan.to_time = tiers, half_edges, EARLIEST, LATEST
        self._shared = weakref.ref(origin) if shares_lists else None
        self.reader, self.words_read_again = self.reader + 1, 0

    def drop_lists(self) -> None:
        self.lists, self._shared = Buffer(limit=self._most_words), None
        self.list_words, self.longest = self._own_words, self._own_longest

    def raise_failure(self) -> None:
        """Raises what compiled code could not."""
        self.scan.raise_failure()
        raise_if_refused(self.lists)

    def forget(self) -> None:
        """Lets go of the sections, which may be large, and of what has outgrown its share of memory."""
        self.scan.tiers, self.scan.found = _NO_TIERS, self.scan.found.within_limit()
        if self.lists.has_overflowed or not self.lists.limit:
            self.drop_lists()

    @contextmanager
    def reading(self, tiers: Tiers, half_edges: Longs) -> Iterator[None]:
        self.start(tiers, half_edges)
        try:
            yield
            self.raise_failure()
        finally:
            self.forget()


@inline
def list_words(edges: Longs) -> int:
    return edges[NEIGHBOURS + 2 * edges[NEIGHBOUR_COUNT]]


@inline
def first_entry(edges: Longs) -> int:
    return edges[NEIGHBOURS + edges[NEIGHBOUR_COUNT]]


@inline
def entry_count(edges: Longs) -> int:
    return (list_words(edges) - first_entry(edges)) // edges[ENTRY_WORDS]


@inline
def has_failed(cursor: Cursor) -> bool:
    return cursor.scan.frames.damaged | cursor.scan.found.wanted | cursor.lists.wanted != 0


@inline
def _home(vertex: int, neighbour: int, period: int) -> int:
    """Of the cell for the first half-edge. Those for the others follow."""
    return mix(mix(vertex << 32 | neighbour & LOW_HALF, 0), period)


@inline
def prefetch_lists(cursor: Cursor, later: int, sooner: int) -> None:
    """For vertices whose lists will be wanted: first where the excerpts have them, and then the lists themselves."""
    tiers, place = cursor.scan.tiers, _home(sooner, ANY, cursor.period)
    for half_edge in range(2):
        prefetch(cursor.table[(place + half_edge & cursor.table_mask) * _CELL_WORDS :])
    for number in range(tiers.excerpt_count):
        excerpt = tiers.excerpts[number]
        prefetch(excerpt.table[home_in(excerpt, later) :])
        entries = excerpt.table[home_in(excerpt, sooner) + 1]
        prefetch(excerpt.entries[(entries >> 32) * excerpt.width :])
        prefetch(excerpt.entries[(entries & LOW_HALF) * excerpt.width - 1 :])


@inline
def _find_cell(cursor: Cursor, key: int, neighbour: int, period: int) -> Longs:
    """The cell that has these, or the empty one where they belong."""
    place = _home(key & LOW_HALF, neighbour, period) + (key >> 32)
    while True:
        cell = cursor.table[(place & cursor.table_mask) * _CELL_WORDS :]
        if cell[_EPOCH] != cursor.epoch:
            return cell
        if cell[_LIST] == key and cell[_PAIRED_WITH] == neighbour and cell[_PERIOD] == period:
            return cell
        place += 1


@routine
def _evict(cursor: Cursor) -> None:
    """Keeps what was used lately, in half of the room. The lists that have lasted longest come first."""
    found, lists, count = cursor.scan.found, words(cursor.lists), 0
    found.used = 0
    if reserve(found, (_CELL_WORDS + 4) * cursor.cells_used + HISTOGRAM_WORDS):
        recent, order = words(found), words(found)[_CELL_WORDS * cursor.cells_used :]
        for place in range(cursor.table_mask + 1):
            cell = cursor.table[place * _CELL_WORDS :]
            if cell[_EPOCH] == cursor.epoch and 4 * cell[_LAST_USE] > 3 * cursor.uses:
                copy_words(recent[count * _CELL_WORDS :], cell, _CELL_WORDS)
                order[2 * count] = cursor.lists.used if cell[_OFFSET] == _UNKNOWN else cell[_OFFSET]
                order[2 * count + 1], count = count, count + 1
        sort_pairs(order, count, order[2 * count :])
    recent, order = words(found), words(found)[_CELL_WORDS * cursor.cells_used :]
    cursor.epoch += 1
    cursor.cells_used = cursor.uses = cursor.lists.used = 0
    for index in range(min(count, cursor.table_mask // 4)):
        cell, used = recent[order[2 * index + 1] * _CELL_WORDS :], cursor.lists.used
        if cell[_OFFSET] != _UNKNOWN:
            edges = lists[cell[_OFFSET] :]
            size = list_words(edges)
            if 2 * (used + size) > cursor.list_words:
                continue
            copy_words(lists[used:], edges, size)
            cell[_OFFSET], cursor.lists.used = used, used + size
        cell[_EPOCH], cell[_LAST_USE] = cursor.epoch, 0
        copy_words(_find_cell(cursor, cell[_LIST], cell[_PAIRED_WITH], cell[_PERIOD]), cell, _CELL_WORDS)
        cursor.cells_used += 1


@routine
def _cell(cursor: Cursor, half_edge: int, vertex: int, neighbour: int) -> Longs:
    if 2 * cursor.cells_used > cursor.table_mask or cursor.lists.used > cursor.list_words:
        _evict(cursor)
    key = half_edge << 32 | vertex
    cell = _find_cell(cursor, key, neighbour, cursor.period)
    cell[_LAST_USE] = cursor.uses = cursor.uses + 1
    if cell[_EPOCH] == cursor.epoch:
        return cell
    cell[_LIST], cell[_PAIRED_WITH], cell[_PERIOD], cell[_EPOCH] = key, neighbour, cursor.period, cursor.epoch
    cell[_CREDIT], cell[_OFFSET], cell[_SIZE] = 0, _UNKNOWN, _UNKNOWN
    cursor.cells_used += 1
    return cell


@inline
def _size(cursor: Cursor, cell: Longs) -> int:
    if cell[_SIZE] == _UNKNOWN:
        cell[_SIZE] = scan_half_edge(cursor.scan, cell[_LIST] >> 32, cell[_LIST] & LOW_HALF, ANY, SIZE)
    return cell[_SIZE]


@inline
def list_size(cursor: Cursor, half_edge: int, vertex: int) -> int:
    """An estimate, which is zero only for an empty list."""
    return _size(cursor, _cell(cursor, half_edge, vertex, ANY))


@routine
def _is_dear_to_size(cursor: Cursor, half_edge: int) -> bool:
    """In many runs, a list's size takes several times the reads of a pair, which their filters mostly rule out."""
    known = cursor.run_counts[2 * (half_edge % _MOST_HALF_EDGES) :]
    if known[0] != cursor.epoch:
        known[0], known[1] = cursor.epoch, count_runs(cursor.scan, half_edge)
    return known[1] >= cursor.many_runs and not cursor.scan.tiers.excerpt_count


@inline
def is_worth_gathering(cursor: Cursor, half_edge: int, vertex: int, probes: int) -> bool:
    """Whether to gather a whole list in place of `probes` lookups: yes, once such lookups have cost as much."""
    cell = _cell(cursor, half_edge, vertex, ANY)
    cell[_CREDIT] += PROBE_COST * probes
    if cell[_OFFSET] != _UNKNOWN:
        return True
    if cell[_SIZE] == _UNKNOWN and cell[_CREDIT] < _SIZING_COST and _is_dear_to_size(cursor, half_edge):
        return False
    return _size(cursor, cell) <= min(cell[_CREDIT], cursor.longest)


@routine
def note_read(cursor: Cursor, half_edge: int, vertex: int, neighbour: int, entries: int) -> None:
    """Lets the cache grow, once reading long lists again has cost as much as filling it several times."""
    if entries < cursor.long_list:
        return
    known = mix(_home(vertex, neighbour, cursor.period), cursor.reader << 32 | half_edge)
    place = known & (_LONG_LISTS_KNOWN - 1)
    cursor.words_read_again += _WORDS_PER_ENTRY * entries * (cursor.long_lists[place] == known)
    cursor.long_lists[place] = known
    if cursor.words_read_again > _REFILLS_BEFORE_GROWING * cursor.list_words:
        cursor.longest = max(cursor.longest, entries)
        cursor.list_words = max(2 * cursor.list_words, 2 * _WORDS_PER_ENTRY * entries)
        cursor.words_read_again = cursor.lists.limit = 0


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
        if (_size(cursor, cell) if neighbour == ANY else cell[_SIZE]) == 0:
            return cursor.no_edges
        scan_half_edge(cursor.scan, half_edge, vertex, neighbour, ENTRIES)
        cell[_OFFSET] = _build_list(cursor)
        if cell[_OFFSET] == _UNKNOWN:
            return cursor.no_edges
        cell[_SIZE] = cursor.scan.found.used // (1 + INCLUDED + cursor.scan.included_words)
        note_read(cursor, half_edge, vertex, neighbour, cell[_SIZE])
    return words(cursor.lists)[cell[_OFFSET] :]


@inline
def parallel_range(edges: Longs, position: int) -> tuple[int, int]:
    """The offsets at which the entries of a list's neighbour start and end."""
    starts = edges[NEIGHBOURS + edges[NEIGHBOUR_COUNT] :]
    return starts[position], starts[position + 1]


@inline
def has_few_parallel(edges: Longs) -> bool:
    """Whether to go through a list entry by entry. Many parallel edges are better cut by time."""
    return list_words(edges) - first_entry(edges) <= 2 * edges[NEIGHBOUR_COUNT] * edges[ENTRY_WORDS]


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
