"""The edges that a pattern can use in a batch, and the moments at which they come and go.

A moment is an event and, below that, the order of `visibility`: expiries by time and id, then the event itself.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mnemonic_engine.index.cursor import Cursor
from mnemonic_engine.index.full_scan import FOUND_ENDS, FOUND_ENTRY, scan_edges
from mnemonic_engine.index.records import ID, LOW_HALF, TIME
from mnemonic_engine.index.tiers import DEATH, INCLUDED, NEVER, NO_FILTER, Tiers
from mnemonic_engine.index.timeline import Timeline
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.segments import sorted_order

ALWAYS = -1  # the birth of an edge that was there before the batch
_DELETION, _BIRTH = 1 << 30, 1 << 31


class Lives(NamedTuple):
    """An edge is here once for each filter that it passes. Self-loops are not, since no match has one."""

    keys: Longs  # of the filters, sorted
    src: Longs
    dst: Longs
    ids: Longs
    births: Longs
    deaths: Longs

    def passing(self, key: int) -> slice:
        return slice(*np.searchsorted(self.keys, [key, key + 1]))


def read_lives(cursor: Cursor, tiers: Tiers, keys: Iterable[int], timeline: Timeline | None, most: int) -> Lives | None:
    """None if there are more than `most`. Without a timeline, nothing comes or goes."""
    parts, key_of_part, count = [np.zeros((0, FOUND_ENTRY + INCLUDED), np.int64)], [NO_FILTER], 0
    for key in sorted(set(keys) - {NO_FILTER}):
        for part in scan_edges(cursor, tiers, key):
            if (count := count + len(part)) > most:
                return None
            parts.append(part)
            key_of_part.append(key)
    found = np.concatenate(parts).T
    ends, (times, ids, places) = found[FOUND_ENDS], found[[FOUND_ENTRY + word for word in (TIME, ID, DEATH)]]
    births = _births(timeline, ids) if timeline else np.full(count, ALWAYS)
    deaths = _deaths(timeline, ids, times, places) if timeline else np.full(count, NEVER)
    edges = Lives(np.repeat(key_of_part, list(map(len, parts))), ends >> 32, ends & LOW_HALF, ids, births, deaths)
    is_kept = (edges.src != edges.dst) & (births < deaths)
    return edges if is_kept.all() else Lives(*(column[is_kept] for column in edges))


def _births(timeline: Timeline, ids: Longs) -> Longs:
    births, born = np.full(len(ids), ALWAYS), np.flatnonzero(ids >= timeline.ids[0])
    born = born[sorted_order(ids[born])]  # a binary search is several times quicker for sorted values
    births[born] = (np.searchsorted(timeline.ids, ids[born], "right") - 1) << 32 | _BIRTH
    return births


def _deaths(timeline: Timeline, ids: Longs, times: Longs, places: Longs) -> Longs:
    """`places` are the edges' among the batch's deletions."""
    deaths, expiring = np.full(len(ids), NEVER), np.flatnonzero(times < timeline.clocks[-1] - timeline.window)
    expiring = expiring[sorted_order(times[expiring], ids[expiring])]
    events = np.searchsorted(timeline.clocks, times[expiring] + timeline.window, "right")
    deaths[expiring] = events << 32 | (np.diff(ids[expiring], prepend=-1) != 0).cumsum()
    deleted = np.flatnonzero(places != NEVER)
    events = np.searchsorted(timeline.deaths, places[deleted], "right") - 1
    deaths[deleted] = np.minimum(deaths[deleted], events << 32 | _DELETION + places[deleted])
    return deaths
