"""Finds the edges that deletions mean, in the order of their events, and the edges of a vertex."""

import numpy as np

from .buffer import Buffer, raise_if_refused, reserve, words
from .cursor import ENTRY_WORDS, IS_ORDERLY, NEIGHBOUR_COUNT, NEIGHBOURS, Cursor, gather, stretch_at
from .jit import inline, kernel
from .jobs import Timeline
from .records import ID, TIME
from .sections import ALL_EDGES
from .structs import Longs
from .tiers import ANY, CARRIED, NO_FILTER, TALLIES, Deletions, Tiers, has_tombstone, lane_table, scan_lane

# A request.
EVENT, KIND, SRC, DST, LABEL, REQUEST_WORDS = range(6)
ONE_WAY, EITHER_WAY, WHOLE_VERTEX = range(3)
ANY_LABEL = -1
OUTGOING, INCOMING, BOTH_WAYS = range(3)
_LANES = lane_table([(ALL_EDGES, NO_FILTER, 1), (NO_FILTER, ALL_EDGES, 1), (ALL_EDGES, ALL_EDGES, 1)])


def delete_edges(cursor: Cursor, tiers: Tiers, timeline: Timeline, requests: Longs) -> Longs:
    """Sets the tombstones, which must have room for every id, and returns (event, id) for each edge deleted."""
    deleted = Buffer(limit=cursor.lists.limit)
    with cursor.reading(tiers, _LANES):
        _delete(cursor, timeline, requests, len(requests), deleted)
    raise_if_refused(deleted)
    return deleted.to_array().reshape(-1, 2)


def degrees(cursor: Cursor, tiers: Tiers, vertices: Longs, lane: int = BOTH_WAYS) -> Longs:
    counts = np.zeros(len(vertices), np.int64)
    with cursor.reading(tiers, _LANES):
        _count(cursor, lane, vertices, len(vertices), counts)
    return counts


@inline
def _is_dead(deletions: Deletions, timeline: Timeline, event: int, entry: Longs) -> bool:
    return entry[TIME] < timeline.clocks[event] - timeline.window or has_tombstone(deletions, entry[ID])


@inline
def _is_live(deletions: Deletions, timeline: Timeline, event: int, entry: Longs) -> bool:
    return entry[ID] < timeline.ids[event] and not _is_dead(deletions, timeline, event, entry)


@inline
def _lowest_live(deletions: Deletions, timeline: Timeline, request: Longs, edges: Longs) -> int:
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
        is_meant = entry[ID] < lowest and (request[LABEL] == ANY_LABEL or request[LABEL] == entry[CARRIED])
        if is_meant and _is_live(deletions, timeline, event, entry):
            lowest = entry[ID]
    return lowest


@inline
def _bury(deletions: Deletions, deleted: Buffer, event: int, edge: int) -> None:
    if reserve(deleted, 2):
        words(deleted)[deleted.used], words(deleted)[deleted.used + 1] = event, edge
        deleted.used += 2
        deletions.tombstones[(edge - deletions.first_id) >> 3] |= 1 << (edge - deletions.first_id & 7)


@kernel
def _delete(cursor: Cursor, timeline: Timeline, requests: Longs, count: int, deleted: Buffer) -> None:
    deletions = cursor.scan.tiers.deletions
    for index in range(count):
        request = requests[index * REQUEST_WORDS :]
        event = request[EVENT]
        if request[KIND] == WHOLE_VERTEX:
            edges = gather(cursor, BOTH_WAYS, request[SRC], ANY)
            start, end = stretch_at(edges, 0)[0], stretch_at(edges, edges[NEIGHBOUR_COUNT] - 1)[1]
            for place in range(start, end, edges[ENTRY_WORDS]):
                if _is_live(deletions, timeline, event, edges[place:]):
                    _bury(deletions, deleted, event, edges[place + ID])
            continue
        edges = gather(cursor, OUTGOING if request[KIND] == ONE_WAY else BOTH_WAYS, request[SRC], request[DST])
        if edges[NEIGHBOUR_COUNT]:
            lowest = _lowest_live(deletions, timeline, request, edges)
            if lowest < timeline.ids[event]:
                _bury(deletions, deleted, event, lowest)


@kernel
def _count(cursor: Cursor, lane: int, vertices: Longs, count: int, counts: Longs) -> None:
    for index in range(count):
        scan_lane(cursor.scan, lane, vertices[index], ANY, TALLIES)
        for place in range(1, cursor.scan.found.used, 2):
            counts[index] += words(cursor.scan.found)[place]
