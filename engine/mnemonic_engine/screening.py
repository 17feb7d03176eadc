"""Rules seeds out in bulk, where time bounds are tight: DEBI's states, for one stretch of time.

In a match, each pattern edge at an end of the seed has an edge at that vertex, within a fixed time of the seed's. One
sweep through seeds and edges in time order tests that for all seeds, at a few nanoseconds each. What passes is a
superset of the seeds that match.
"""

from functools import cache

import numpy as np

from .jit import kernel
from .plans import DST, DST_LANE, IS_REVERSED, PLACE, SRC, SRC_LANE, Outline
from .records import EARLIEST, ENDS, LOW_HALF, TIME, Members
from .sections import IN, OUT
from .structs import Ints, Longs
from .tiers import NO_FILTER

_CELLS = 1 << 17  # vertices that share a cell vouch for each other, which only lets more seeds pass


class Screen:
    """`records` are all the edges that the seeds could be matched with; `bits` places each filter in `members`."""

    def __init__(self, outline: Outline, records: Longs, members: Members, bits: dict[int, int]) -> None:
        self._outline, self._members, self._bits = outline, members, bits
        self._times, self._ends = records[:, TIME].copy(), records[:, ENDS].copy()
        self._sightings = cache(self._sightings_in)
        self._last_seen = np.empty(_CELLS, np.int64)

    def passing(self, role: Longs, seeds: Ints, times: Longs, ends: Longs, back: int, ahead: int) -> Ints:
        """Those of a role's seeds that pass. A seed sees no further than `back` and `ahead` in time."""
        place, edges, gaps = int(role[PLACE]), self._outline.plan.edges, self._outline.gaps
        shifts = {edges[place, DST]: 32 * role[IS_REVERSED], edges[place, SRC]: 32 * (1 - role[IS_REVERSED])}
        tests = [
            (min(gaps[other, place], back), min(gaps[place, other], ahead), int(edge[lane]), shifts[edge[end]])
            for other, edge in enumerate(edges)
            for end, lane in ((SRC, SRC_LANE), (DST, DST_LANE))
            if other != place and edge[end] in shifts
        ]
        order = _time_order(times if len(seeds) == len(times) else times[seeds])
        kept = seeds.copy() if order is None else seeds[order]
        for before, after, lane, shift in sorted(tests, key=lambda test: test[0] + test[1]):
            seen_at, seen = self._sightings(lane)
            self._last_seen.fill(EARLIEST)
            arguments = times, ends, shift, before, after, seen_at, seen, len(seen), self._last_seen
            kept = kept[: _sweep(kept, len(kept), *arguments)]
        return kept if order is None else np.sort(kept)

    def _sightings_in(self, lane: int) -> tuple[Longs, Longs]:
        """When each edge of a lane was, and the vertex whose list it is in, by time."""
        times, vertices = [], []
        for direction in (OUT, IN):
            if (key := self._outline.plan.lanes[lane, direction]) != NO_FILTER:
                members = self._members.of(self._bits[key])
                rows = slice(None) if len(members) == len(self._times) else members
                times.append(self._times[rows])
                vertices.append(self._ends[rows] >> 32 if direction == OUT else self._ends[rows] & LOW_HALF)
        seen_at, seen = np.concatenate(times), np.concatenate(vertices)
        order = _time_order(seen_at)
        return (seen_at, seen) if order is None else (seen_at[order], seen[order])


def _time_order(times: Longs) -> Longs | None:
    return None if (times[:-1] <= times[1:]).all() else np.argsort(times, kind="stable")


@kernel
def _sweep(
    seeds: Ints,
    count: int,
    times: Longs,
    ends: Longs,
    shift: int,
    before: int,
    after: int,
    seen_at: Longs,
    seen: Longs,
    seen_count: int,
    last_seen: Longs,
) -> int:
    """Moves the seeds that pass to the front, and returns how many they are."""
    kept = place = 0
    for index in range(count):
        seed = seeds[index]
        while place < seen_count and seen_at[place] <= times[seed] + after:
            last_seen[seen[place] & (_CELLS - 1)] = seen_at[place]
            place += 1
        seeds[kept] = seed
        kept += last_seen[ends[seed] >> shift & (_CELLS - 1)] >= times[seed] - before
    return kept
