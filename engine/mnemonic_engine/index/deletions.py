"""Finds the edges that deletions mean, in the order of their events, and the edges of a vertex.

A deletion takes its pair's live edge of lowest id, but lists are in order of time and mix labels. So a pair with many
edges gets a queue for each label that is asked for: its next few edges by id. A queue outlasts the batch, and each
filling makes it longer, so deleting in any order costs a constant for each edge, in bounded memory.
"""

import numpy as np

from mnemonic_engine.native.jit import inline, kernel, routine
from mnemonic_engine.native.structs import Longs, Struct
from mnemonic_engine.primitives.buffer import Buffer, raise_if_refused, reserve, words
from mnemonic_engine.primitives.packing import mix
from mnemonic_engine.primitives.sorting import HISTOGRAM_WORDS, first_at_least, sort_pairs

from .cursor import Cursor, has_failed
from .pair_join import NO_SLOT, Pairs, cell_of
from .records import ID, LOW_HALF, TIME
from .records import LABEL as RECORD_LABEL
from .sections import ALL_EDGES, IN, OUT, Section, find_route, list_key
from .tiers import (
    ANY,
    ENTRIES,
    INCLUDED,
    NEVER,
    TALLIES,
    Scan,
    Tiers,
    half_edge_table,
    is_deleted,
    locate,
    rehearse,
    scan_half_edge,
    take_range,
)
from .timeline import Timeline

# A request.
EVENT, KIND, SRC, DST, LABEL, REQUEST_WORDS = range(6)
ONE_WAY, EITHER_WAY, WHOLE_VERTEX = range(3)
ANY_LABEL = -1
_BOTH_WAYS = half_edge_table([(ALL_EDGES, ALL_EDGES, 0)])
# A queue. Its pair's live edges with ids below FLOOR are all in it, as an id and a time each, from NEXT to END.
_ENDS, _LABEL, _FLOOR, _LENGTH, _NEXT, _END, _QUEUE_WORDS = range(7)
FIRST_LENGTH = 16
FEW_ENTRIES = 32  # a pair whose edge is found among so few needs no queue
_ENTRIES_AT_ONCE, _FRAMES_AT_ONCE = 1024, 16
_FOUND_WORDS = 1 + INCLUDED + 1  # the neighbour, and an entry with its label


class Queues(Struct):
    table: Longs  # open-addressed. No edge has the ends 0, since vertices are numbered from 1.
    mask: int
    count: int
    edges: Buffer
    most_words: int  # of `edges`
    first_length: int
    few_entries: int

    def __init__(self, size: int) -> None:
        cells, most_words = 1 << min(16, (size // (64 * _QUEUE_WORDS)).bit_length() + 1), size // 32
        super().__init__(table=np.zeros(cells * _QUEUE_WORDS, np.int64), mask=cells - 1, most_words=most_words)
        self.edges, self.first_length, self.few_entries = Buffer(limit=NEVER), FIRST_LENGTH, FEW_ENTRIES


class _Deleting(Struct):
    scan: Scan
    pairs: Pairs
    queues: Queues
    timeline: Timeline
    end_id: int
    event: int
    deleted: Buffer
    # The queue that is being filled: where its edges start, and the id below which it will have them all.
    start: int
    ceiling: int


def named_pairs(requests: Longs) -> Longs | None:
    """The ends that the requests' edges can have. None if one of them deletes a vertex, and so names no pair."""
    if (requests[:, KIND] == WHOLE_VERTEX).any():
        return None
    src, dst = requests[:, SRC], requests[:, DST]
    return np.concatenate([src << 32 | dst, (dst << 32 | src)[requests[:, KIND] == EITHER_WAY]])


def delete_edges(
    cursor: Cursor, tiers: Tiers, pairs: Pairs, queues: Queues, timeline: Timeline, requests: Longs, end_id: int
) -> Longs:
    """Sets the tombstones, which must have room for every id, and returns (event, id) for each edge deleted.

    Each edge between the requests' ends, with an id below `end_id`, must be in `tiers` or in `pairs`.
    """
    deleted = Buffer(limit=cursor.lists.limit)
    work = _Deleting(scan=cursor.scan, pairs=pairs, queues=queues, timeline=timeline, end_id=end_id, deleted=deleted)
    with cursor.reading(tiers, _BOTH_WAYS):
        _delete(cursor, work, requests, len(requests))
    raise_if_refused(deleted, queues.edges)
    return deleted.to_array().reshape(-1, 2)


def degrees(cursor: Cursor, tiers: Tiers, vertices: Longs) -> Longs:
    counts = np.zeros(len(vertices), np.int64)
    with cursor.reading(tiers, _BOTH_WAYS):
        _count(cursor, vertices, len(vertices), counts)
    return counts


@inline
def _is_dead(work: _Deleting, edge: int, time: int) -> bool:
    """A queue may outlast the tombstones of its edges, which are forgotten from the lowest id on."""
    tiers, timeline = work.scan.tiers, work.timeline
    has_expired = time < max(timeline.clocks[work.event] - timeline.window, tiers.min_time)
    return has_expired or edge < tiers.deletions.first_id or is_deleted(tiers.deletions, edge)


@inline
def _mark_deleted(work: _Deleting, edge: int) -> None:
    """Unless it comes only after this event."""
    deleted, deletions = work.deleted, work.scan.tiers.deletions
    if edge < work.timeline.ids[work.event] and reserve(deleted, 2):
        words(deleted)[deleted.used], words(deleted)[deleted.used + 1] = work.event, edge
        deleted.used += 2
        deletions.tombstones[(edge - deletions.first_id) >> 3] |= 1 << (edge - deletions.first_id & 7)


@routine
def _take_piece(scan: Scan, section: Section, key: int, start: int, end: int) -> int:
    """Fills `scan.found` from the start of a range that was located, and returns where the rest starts."""
    end, scan.found.used = min(end, start + (_FRAMES_AT_ONCE if section.frame_count else _ENTRIES_AT_ONCE)), 0
    take_range(scan, section, section.routes[find_route(section, ALL_EDGES) :], key, start, end)
    return end


@routine
def _trim(work: _Deleting, length: int) -> None:
    """Sorts the queue that is being filled, and keeps its first edges."""
    edges, count = work.queues.edges, (work.queues.edges.used - work.start) // 2
    if count and reserve(edges, 2 * count + HISTOGRAM_WORDS):
        queued = words(edges)[work.start :]
        sort_pairs(queued, count, queued[2 * count :])
        if count > length:
            work.ceiling = min(work.ceiling, queued[2 * length])
        edges.used = work.start + 2 * first_at_least(queued, 2, 0, count, work.ceiling)


@inline
def _offer(work: _Deleting, queue: Longs, entry: Longs, label: int) -> None:
    edges, fits = work.queues.edges, queue[_LABEL] == ANY_LABEL or queue[_LABEL] == label
    is_wanted = fits and queue[_FLOOR] <= entry[ID] < work.ceiling and not _is_dead(work, entry[ID], entry[TIME])
    if is_wanted and reserve(edges, 2):
        words(edges)[edges.used], words(edges)[edges.used + 1] = entry[ID], entry[TIME]
        edges.used += 2
        if edges.used - work.start > 4 * queue[_LENGTH]:
            _trim(work, queue[_LENGTH])


@routine
def _fill(work: _Deleting, queue: Longs) -> None:
    """From the oldest section that has any of its edges, or else from its chain."""
    scan, edges, key = work.scan, work.queues.edges, list_key(0, OUT, queue[_ENDS] >> 32)
    work.start, work.ceiling, scan.neighbour = edges.used, work.end_id, queue[_ENDS] & LOW_HALF
    rehearse(scan, ALL_EDGES, OUT, queue[_ENDS] >> 32)
    for number in range(scan.tiers.section_count):
        section = scan.tiers.sections[number]
        if section.last_id < queue[_FLOOR] or section.first_id >= work.ceiling or find_route(section, ALL_EDGES) < 0:
            continue
        start, end = locate(scan, section, key)
        while start < end:
            start = _take_piece(scan, section, key, start, end)
            for place in range(1, scan.found.used, _FOUND_WORDS):
                _offer(work, queue, words(scan.found)[place:], words(scan.found)[place + INCLUDED])
        if edges.used > work.start:
            work.ceiling = min(work.ceiling, section.last_id + 1)
    pairs = work.pairs
    slot = int(pairs.heads[cell_of(pairs, queue[_ENDS])])
    while slot != NO_SLOT and pairs.arena.records[slot * pairs.arena.width + ID] < work.ceiling:
        record = pairs.arena.records[slot * pairs.arena.width :]
        _offer(work, queue, record, record[RECORD_LABEL])
        slot, scan.visited = pairs.following[slot], scan.visited + 1
    _trim(work, queue[_LENGTH])
    queue[_NEXT], queue[_END], queue[_FLOOR] = work.start, edges.used, work.ceiling
    queue[_LENGTH] = min(4 * queue[_LENGTH], max(work.queues.most_words // 8, 1))


@inline
def _make_room(queues: Queues) -> None:
    """Empties all queues, which still know where to go on. If they are too many, forgets them."""
    is_crowded = 2 * queues.count > queues.mask
    if is_crowded or queues.edges.used > queues.most_words:
        for cell in range(queues.mask + 1):
            queue = queues.table[cell * _QUEUE_WORDS :]
            if queue[_ENDS] and queue[_NEXT] < queue[_END]:
                queue[_FLOOR] = words(queues.edges)[queue[_NEXT]]
            queue[_ENDS], queue[_LENGTH] = 0 if is_crowded else queue[_ENDS], queues.first_length
            queue[_NEXT] = queue[_END] = 0
        queues.count, queues.edges.used = 0 if is_crowded else queues.count, 0


@routine
def _lowest(work: _Deleting, ends: int, label: int) -> int:
    """The id of the first edge with these ends and this label that is not dead, or NEVER."""
    queues = work.queues
    _make_room(queues)
    cell, used, visited = mix(mix(ends, 0), label), queues.edges.used, work.scan.visited
    queue = queues.table[(cell & queues.mask) * _QUEUE_WORDS :]
    while queue[_ENDS] and (queue[_ENDS] != ends or queue[_LABEL] != label):
        cell += 1
        queue = queues.table[(cell & queues.mask) * _QUEUE_WORDS :]
    is_new, lowest = not queue[_ENDS], NEVER
    if is_new:
        queue[_ENDS], queue[_LABEL], queue[_LENGTH] = ends, label, queues.first_length
        queue[_FLOOR] = queue[_NEXT] = queue[_END] = 0
    while lowest == NEVER and (queue[_NEXT] < queue[_END] or queue[_FLOOR] < work.end_id):
        first = words(queues.edges)[queue[_NEXT] :]
        if queue[_NEXT] == queue[_END]:
            _fill(work, queue)
        elif _is_dead(work, first[0], first[1]):
            queue[_NEXT] += 2
        else:
            lowest = first[0]
    if is_new and work.scan.visited - visited <= queues.few_entries:
        queue[_ENDS], queues.edges.used = 0, used
    else:
        queues.count += is_new
    return lowest


@inline
def _delete_vertex(work: _Deleting, vertex: int) -> None:
    scan = work.scan
    scan.neighbour = ANY
    for number in range(scan.tiers.section_count):
        section = scan.tiers.sections[number]
        for direction in range(IN + 1 if find_route(section, ALL_EDGES) >= 0 else 0):
            key = list_key(0, direction, vertex)
            start, end = locate(scan, section, key)
            while start < end:
                start = _take_piece(scan, section, key, start, end)
                for place in range(1, scan.found.used, _FOUND_WORDS):
                    entry = words(scan.found)[place:]
                    if not _is_dead(work, entry[ID], entry[TIME]):
                        _mark_deleted(work, entry[ID])


@kernel
def _delete(cursor: Cursor, work: _Deleting, requests: Longs, count: int) -> None:
    work.scan.wanted, work.scan.included_words, work.scan.skipped = ENTRIES, 1, ANY
    for index in range(count):
        request = requests[index * REQUEST_WORDS :]
        work.event, src, dst = request[EVENT], request[SRC], request[DST]
        if has_failed(cursor):
            return
        if request[KIND] == WHOLE_VERTEX:
            _delete_vertex(work, src)
        elif src and dst:
            lowest = _lowest(work, src << 32 | dst, request[LABEL])
            if request[KIND] == EITHER_WAY:
                lowest = min(lowest, _lowest(work, dst << 32 | src, request[LABEL]))
            _mark_deleted(work, lowest)


@kernel
def _count(cursor: Cursor, vertices: Longs, count: int, counts: Longs) -> None:
    for index in range(count):
        scan_half_edge(cursor.scan, 0, vertices[index], ANY, TALLIES)
        for place in range(1, cursor.scan.found.used, 2):
            counts[index] += words(cursor.scan.found)[place]
