"""Finds the edges that deletions mean, in the order of their events, and the edges of a vertex."""

import numpy as np

from mnemonic_engine.native.jit import inline, kernel
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.buffer import Buffer, raise_if_refused, reserve, words

from .cursor import ENTRY_WORDS, IS_ORDERLY, NEIGHBOUR_COUNT, NEIGHBOURS, Cursor, gather, parallel_range
from .pair_join import NO_SLOT, Pairs, cell_of
from .records import ID, TIME
from .records import LABEL as RECORD_LABEL
from .sections import ALL_EDGES
from .tiers import ANY, INCLUDED, NO_FILTER, TALLIES, Tiers, TombstoneView, half_edge_table, is_deleted, scan_half_edge
from .timeline import Timeline

# A request.
EVENT, KIND, SRC, DST, LABEL, REQUEST_WORDS = range(6)
ONE_WAY, EITHER_WAY, WHOLE_VERTEX = range(3)
ANY_LABEL = -1
OUTGOING, BOTH_WAYS = range(2)
_HALF_EDGES = half_edge_table([(ALL_EDGES, NO_FILTER, 1), (ALL_EDGES, ALL_EDGES, 1)])


def named_pairs(requests: Longs) -> Longs | None:
    """The ends that the requests' edges can have. None if one of them deletes a vertex, and so names no pair."""
    if (requests[:, KIND] == WHOLE_VERTEX).any():
        return None
    src, dst = requests[:, SRC], requests[:, DST]
    return np.concatenate([src << 32 | dst, (dst << 32 | src)[requests[:, KIND] == EITHER_WAY]])


def delete_edges(cursor: Cursor, tiers: Tiers, pairs: Pairs, timeline: Timeline, requests: Longs) -> Longs:
    """Sets the tombstones, which must have room for every id, and returns (event, id) for each edge deleted.

    An edge that a request can mean must be in `tiers` or in `pairs`.
    """
    deleted = Buffer(limit=cursor.lists.limit)
    with cursor.reading(tiers, _HALF_EDGES):
        _delete(cursor, pairs, timeline, requests, len(requests), deleted)
    raise_if_refused(deleted)
    return deleted.to_array().reshape(-1, 2)


def degrees(cursor: Cursor, tiers: Tiers, vertices: Longs) -> Longs:
    counts = np.zeros(len(vertices), np.int64)
    with cursor.reading(tiers, _HALF_EDGES):
        _count(cursor, vertices, len(vertices), counts)
    return counts


@inline
def _is_dead(deletions: TombstoneView, timeline: Timeline, event: int, entry: Longs) -> bool:
    return entry[TIME] < timeline.clocks[event] - timeline.window or is_deleted(deletions, entry[ID])


@inline
def _is_live(deletions: TombstoneView, timeline: Timeline, event: int, entry: Longs) -> bool:
    return entry[ID] < timeline.ids[event] and not _is_dead(deletions, timeline, event, entry)


@inline
def _has_label(request: Longs, label: int) -> bool:
    return request[LABEL] == ANY_LABEL or request[LABEL] == label


@inline
def _lowest_listed(deletions: TombstoneView, timeline: Timeline, request: Longs, edges: Longs) -> int:
    """Among one pair's edges, the id that the request means; if there is none, the next id to be given out."""
    event, width, bounds = request[EVENT], edges[ENTRY_WORDS], edges[NEIGHBOURS + 1 :]
    # The dead stay dead, so the cached list drops its first ones: deleting a pair's edges in turn is then linear.
    while bounds[0] < bounds[1] and _is_dead(deletions, timeline, event, edges[bounds[0] :]):
        bounds[0] += width
    lowest = timeline.ids[event]
    for place in range(bounds[0], bounds[1], width):
        entry = edges[place:]
        if entry[ID] >= lowest and edges[IS_ORDERLY]:
            break
        if entry[ID] < lowest and _has_label(request, entry[INCLUDED]) and _is_live(deletions, timeline, event, entry):
            lowest = entry[ID]
    return lowest


@inline
def _lowest_chained(deletions: TombstoneView, timeline: Timeline, request: Longs, pairs: Pairs, ends: int) -> int:
    """The same, in a pair's chain."""
    event, head = request[EVENT], pairs.heads[cell_of(pairs, ends) :]
    records, width = pairs.arena.records, pairs.arena.width
    while head[0] != NO_SLOT and _is_dead(deletions, timeline, event, records[head[0] * width :]):
        head[0] = pairs.following[head[0]]
    slot = head[0]
    while slot != NO_SLOT and records[slot * width + ID] < timeline.ids[event]:
        record = records[slot * width :]
        if _has_label(request, record[RECORD_LABEL]) and not _is_dead(deletions, timeline, event, record):
            return record[ID]
        slot = pairs.following[slot]
    return timeline.ids[event]


@inline
def _mark_deleted(deletions: TombstoneView, deleted: Buffer, event: int, edge: int) -> None:
    if reserve(deleted, 2):
        words(deleted)[deleted.used], words(deleted)[deleted.used + 1] = event, edge
        deleted.used += 2
        deletions.tombstones[(edge - deletions.first_id) >> 3] |= 1 << (edge - deletions.first_id & 7)


@kernel
def _delete(cursor: Cursor, pairs: Pairs, timeline: Timeline, requests: Longs, count: int, deleted: Buffer) -> None:
    deletions = cursor.scan.tiers.deletions
    for index in range(count):
        request = requests[index * REQUEST_WORDS :]
        event = request[EVENT]
        if request[KIND] == WHOLE_VERTEX:
            edges = gather(cursor, BOTH_WAYS, request[SRC], ANY)
            start, end = parallel_range(edges, 0)[0], parallel_range(edges, edges[NEIGHBOUR_COUNT] - 1)[1]
            for place in range(start, end, edges[ENTRY_WORDS]):
                if _is_live(deletions, timeline, event, edges[place:]):
                    _mark_deleted(deletions, deleted, event, edges[place + ID])
            continue
        src, dst, lowest = request[SRC], request[DST], timeline.ids[event]
        if cursor.scan.tiers.section_count:
            edges = gather(cursor, OUTGOING if request[KIND] == ONE_WAY else BOTH_WAYS, src, dst)
            lowest = _lowest_listed(deletions, timeline, request, edges) if edges[NEIGHBOUR_COUNT] else lowest
        lowest = min(lowest, _lowest_chained(deletions, timeline, request, pairs, src << 32 | dst))
        if request[KIND] == EITHER_WAY:
            lowest = min(lowest, _lowest_chained(deletions, timeline, request, pairs, dst << 32 | src))
        if lowest < timeline.ids[event]:
            _mark_deleted(deletions, deleted, event, lowest)


@kernel
def _count(cursor: Cursor, vertices: Longs, count: int, counts: Longs) -> None:
    for index in range(count):
        scan_half_edge(cursor.scan, BOTH_WAYS, vertices[index], ANY, TALLIES)
        for place in range(1, cursor.scan.found.used, 2):
            counts[index] += words(cursor.scan.found)[place]
