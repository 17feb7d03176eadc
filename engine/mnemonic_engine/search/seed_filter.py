"""Rules seeds out in bulk, where time bounds are tight: DEBI's candidate masks, for one span of time.

In a match, each pattern edge at an end of the seed has an edge at that vertex, within a fixed time of the seed's. And
where two such pattern edges meet at their far ends, those vertices have a neighbour in common. A window that slides
over seeds and edges in time order tests either for all seeds, at some nanoseconds each. What passes is a superset of
the seeds that match.
"""

from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from mnemonic_engine.index.records import ENDS, LOW_HALF, TIME, Members
from mnemonic_engine.index.sections import IN, OUT
from mnemonic_engine.index.tiers import NO_FILTER
from mnemonic_engine.native.jit import inline, kernel
from mnemonic_engine.native.structs import Bytes, Ints, Longs, Struct
from mnemonic_engine.primitives.packing import mix
from mnemonic_engine.primitives.sorting import first_at_least

from .plans import DST, DST_HALF, IS_REVERSED, PLACE, SRC, SRC_HALF, SearchPlan

CELL_BITS = 17  # vertices that share a cell vouch for each other, which only lets more seeds pass
EDGES_TO_READ_PER_SEED = 100  # about the cost of searching from it
_LONGEST_WALK = 64
_MOST_MEETINGS = 3
_EDGES, _LATEST, _CELL_WORDS = range(3)  # a cell: how many of its edges are in sight, and the last of them


class _Arm(NamedTuple):
    """A pattern edge at an end of the seed."""

    before: int  # how much earlier than the seed its edge may be
    after: int
    half_edge: int
    seed_shift: int  # of that end, in the seed's ENDS
    far_end: int


class _Window(Struct):
    """The edges of an arm's half-edge, by time."""

    times: Longs
    ends: Longs
    count: int
    shift: int  # of the vertex whose list an edge is in
    before: int
    after: int
    seed_shift: int
    cells: Ints
    cell_mask: int
    # Only to find common neighbours:
    earlier: Ints  # by edge: the one before it in its cell
    pairs: Longs  # a Bloom filter of the vertex and neighbour of each edge so far
    pair_mask: int


class SeedFilter:
    """`records` are all the edges that the seeds could be matched with; `bits` places each filter in `members`."""

    def __init__(self, search_plan: SearchPlan, records: Longs, members: Members, bits: dict[int, int]) -> None:
        self._search_plan, self._members, self._bits = search_plan, members, bits
        self._times, self._ends = records[:, TIME].copy(), records[:, ENDS].copy()
        self._is_in_order = _time_order(self._times) is None
        self._half_edges: dict[int, tuple[Longs, Longs, int]] = {}

    def passing(self, position: Longs, seeds: Ints, times: Longs, ends: Longs, back: int, ahead: int) -> Ints:
        """Those of a seed position's seeds that pass. A seed sees no further than `back` and `ahead` in time."""
        arms, meetings = _arms(self._search_plan, int(position[PLACE]), int(position[IS_REVERSED]), back, ahead)
        order = _time_order(times if len(seeds) == len(times) else times[seeds])
        kept = seeds.copy() if order is None else seeds[order]
        for arm in arms:
            if len(kept):
                window = self._window(arm)
                window.cells = np.zeros(window.cell_mask + 1, np.int32)
                kept = kept[: _keep_near_edges(kept, len(kept), times, ends, window)]
        for meeting in meetings:
            if len(kept) * EDGES_TO_READ_PER_SEED > len(self._times):
                windows = _ready_to_meet(self._window(meeting[0]), self._window(meeting[1]), ends[kept])
                kept = kept[: _keep_common_neighbours(kept, len(kept), times, ends, *windows)]
        return kept if order is None else np.sort(kept)

    def _window(self, arm: _Arm) -> _Window:
        if arm.half_edge not in self._half_edges:
            self._half_edges[arm.half_edge] = self._edges_in(arm.half_edge)
        times, ends, shift = self._half_edges[arm.half_edge]
        window = _Window(times=times, ends=ends, count=len(times), shift=shift, seed_shift=arm.seed_shift)
        window.before, window.after = arm.before, arm.after
        window.cell_mask = (1 << min(CELL_BITS, (4 * len(times)).bit_length())) - 1
        return window

    def _edges_in(self, half_edge: int) -> tuple[Longs, Longs, int]:
        parts = []
        for direction, shift in ((OUT, 32), (IN, 0)):
            if (key := self._search_plan.plan.half_edges[half_edge, direction]) != NO_FILTER:
                members = self._members.of(self._bits[key])
                rows = slice(None) if len(members) == len(self._times) else members
                parts.append((self._times[rows], self._ends[rows], shift))
        times, ends, shift = parts[0]
        for more_times, turned, _ in parts[1:]:
            times, ends = np.concatenate([times, more_times]), np.concatenate([ends, turned << 32 | turned >> 32])
        order = None if self._is_in_order and len(parts) == 1 else _time_order(times)
        return (times, ends, shift) if order is None else (times[order], ends[order], shift)


def _arms(
    search_plan: SearchPlan, place: int, is_reversed: int, back: int, ahead: int
) -> tuple[list[_Arm], list[tuple[_Arm, _Arm]]]:
    """A seed position's arms, the shortest-sighted first, and some pairs of them that meet."""
    edges, bounds = search_plan.plan.edges.tolist(), search_plan.time_bounds.tolist()
    shifts = {edges[place][DST]: 32 * is_reversed, edges[place][SRC]: 32 * (1 - is_reversed)}
    arms = [
        _Arm(
            min(bounds[other][place], back), min(bounds[place][other], ahead), edge[half], shifts[edge[end]], edge[far]
        )
        for other, edge in enumerate(edges)
        for end, half, far in ((SRC, SRC_HALF, DST), (DST, DST_HALF, SRC))
        if other != place and edge[end] in shifts
    ]
    arms.sort(key=lambda arm: arm.before + arm.after)
    meetings = (pair for pair in combinations(arms, 2) if pair[0].far_end == pair[1].far_end not in shifts)
    return arms, list(islice(meetings, _MOST_MEETINGS))


def _ready_to_meet(one: _Window, other: _Window, seeds_ends: Longs) -> tuple[_Window, _Window]:
    """Leaves each window only its edges that are at some seed and lead to where one of the other's does."""
    for window in (one, other):
        _narrow(window, window.shift, seeds_ends, len(seeds_ends), window.seed_shift)
    for window, partner in ((one, other), (other, one)):
        _narrow(window, 32 - window.shift, partner.ends, partner.count, 32 - partner.shift)
        words = 1 << (window.count // 4).bit_length()
        window.pairs, window.pair_mask = np.zeros(words, np.int64), words - 1
        window.cell_mask &= (1 << (2 * window.count).bit_length()) - 1
        window.cells = np.zeros((window.cell_mask + 1) * _CELL_WORDS, np.int32)
        window.earlier = np.empty(window.count, np.int32)
    return one, other


def _narrow(window: _Window, shift: int, wanted: Longs, count: int, wanted_shift: int) -> None:
    """Keeps the edges whose end at `shift` is among the `wanted` edges' ends at `wanted_shift`."""
    times, ends = np.empty((2, window.count), np.int64)
    marks = np.zeros(window.cell_mask + 1, np.uint8)
    window.count = _copy_wanted(window, shift, wanted, count, wanted_shift, marks, times, ends)
    window.times, window.ends = times, ends


def _time_order(times: Longs) -> Longs | None:
    return None if (times[:-1] <= times[1:]).all() else np.argsort(times, kind="stable")


@kernel
def _copy_wanted(
    window: _Window, shift: int, wanted: Longs, count: int, wanted_shift: int, marks: Bytes, times: Longs, ends: Longs
) -> int:
    given_times, given_ends, mask, kept = window.times, window.ends, window.cell_mask, 0
    for index in range(count):
        marks[wanted[index] >> wanted_shift & mask] = 1
    for index in range(window.count):
        times[kept], ends[kept] = given_times[index], given_ends[index]
        kept += marks[given_ends[index] >> shift & mask]
    return kept


@inline
def _cell(window: _Window, vertex: int) -> Ints:
    return window.cells[(vertex & window.cell_mask) * _CELL_WORDS :]


@kernel
def _keep_near_edges(seeds: Ints, count: int, times: Longs, ends: Longs, window: _Window) -> int:
    """Moves the seeds that pass to the front, and returns how many they are."""
    seen_at, seen, shift, total = window.times, window.ends, window.shift, window.count
    cells, mask = window.cells, window.cell_mask  # here a cell is one word: one more than its last edge's place
    kept = 0
    oldest = place = first_at_least(seen_at, 1, 0, total, times[seeds[0]] - window.before)
    for index in range(count):
        seed = seeds[index]
        while place < total and seen_at[place] <= times[seed] + window.after:
            cells[seen[place] >> shift & mask] = place + 1
            place += 1
        while oldest < place and seen_at[oldest] < times[seed] - window.before:
            oldest += 1
        seeds[kept] = seed
        kept += cells[ends[seed] >> window.seed_shift & mask] > oldest
    return kept


@inline
def _pair_bits(window: _Window, vertex: int, neighbour: int) -> tuple[int, int]:
    digest = mix(mix(vertex << 32 | neighbour, 0), 0)
    return digest >> 18 & window.pair_mask, 1 << (digest & 63) | 1 << (digest >> 6 & 63) | 1 << (digest >> 12 & 63)


@inline
def _edge_at(window: _Window, place: int) -> tuple[int, int]:
    return window.ends[place] >> window.shift & LOW_HALF, window.ends[place] >> 32 - window.shift & LOW_HALF


@inline
def _move_sight(window: _Window, oldest: int, place: int, time: int) -> tuple[int, int]:
    """Counts in and out of the cells, so that they hold the edges that a seed of this time can see."""
    while oldest < window.count and window.times[oldest] < time - window.before:
        if oldest < place:
            _cell(window, _edge_at(window, oldest)[0])[_EDGES] -= 1
        oldest += 1
    place = max(place, oldest)
    while place < window.count and window.times[place] <= time + window.after:
        vertex, neighbour = _edge_at(window, place)
        cell = _cell(window, vertex)
        window.earlier[place], cell[_LATEST], cell[_EDGES] = cell[_LATEST], place, cell[_EDGES] + 1
        word, bits = _pair_bits(window, vertex, neighbour)
        window.pairs[word] |= bits
        place += 1
    return oldest, place


@inline
def _may_meet(walked: _Window, start: int, probed: _Window, other: int) -> bool:
    cell = _cell(walked, start)
    if cell[_EDGES] > _LONGEST_WALK:
        return True
    place = cell[_LATEST]
    for _ in range(cell[_EDGES]):
        word, bits = _pair_bits(probed, other, _edge_at(walked, place)[1])
        if probed.pairs[word] & bits == bits:
            return True
        place = walked.earlier[place]
    return False


@kernel
def _keep_common_neighbours(seeds: Ints, count: int, times: Longs, ends: Longs, one: _Window, other: _Window) -> int:
    """Walks the shorter of a seed's two lists, and asks the other's Bloom filter for each neighbour."""
    kept = one_oldest = one_place = other_oldest = other_place = 0
    for index in range(count):
        seed = seeds[index]
        one_oldest, one_place = _move_sight(one, one_oldest, one_place, times[seed])
        other_oldest, other_place = _move_sight(other, other_oldest, other_place, times[seed])
        first, second = ends[seed] >> one.seed_shift & LOW_HALF, ends[seed] >> other.seed_shift & LOW_HALF
        seeds[kept] = seed
        if _cell(one, first)[_EDGES] <= _cell(other, second)[_EDGES]:
            kept += _may_meet(one, first, other, second)
        else:
            kept += _may_meet(other, second, one, first)
    return kept
