"""Finds in one pass which lengths of a path each seed can be part of. What it finds is a superset of what matches.

It walks on from the seed's head (ahead) and back from its tail (behind). An edge's *key* is how long after the seed it
is, or behind how long before, so keys rise along a time-ordered path on both sides. A cycle goes on from its last edge
to its first, and the keys from there on are a RING higher. One edge's keys from the two sides thus add up to RING.

For a cycle the sides take turns, each in the order of its keys, or of its hops if times have no order. They stop when
they have passed each other, so each goes about half the way. If they met, the times and hops with which each vertex can
be reached from both sides leave the seed's *corridor*: the vertices that its cycles can take, and at which places.
"""

import numpy as np

from mnemonic_engine.index.cursor import (
    ENTRY_WORDS,
    NEIGHBOUR_COUNT,
    NEIGHBOURS,
    Cursor,
    gather,
    has_failed,
    list_size,
)
from mnemonic_engine.index.records import LOW_HALF, TIME
from mnemonic_engine.index.tiers import ANY
from mnemonic_engine.native.jit import inline, kernel, routine
from mnemonic_engine.native.structs import Ints, Longs, Struct
from mnemonic_engine.primitives.buffer import Buffer, reserve, words
from mnemonic_engine.primitives.packing import mix
from mnemonic_engine.primitives.sorting import HISTOGRAM_WORDS, copy_words, first_at_least, sort_pairs

AHEAD, BEHIND = range(2)
SIDE_BITS = 32  # a set of hops has those ahead in the low half of a word, and those behind in the high half
GOES_ON, ENDS, USE_BITS = 1, 2, 2  # what a list's edges can be on one side: inner ones, or the path's last
ALL_HOPS = -1
_SEED_TIME, _SEED_ENDS, _SEES_FROM, _SEES_TO, _SEED_WORDS = range(5)  # its ends are its tail and its head
MOST_STEPS = 1 << 16  # of one seed
_RING = (1 << 61) + 2  # over twice as long as any path takes
_UNREACHED = _RING + 1
_LIST_COST, _STEP_COST, _MOST_CREDIT = 16, 8, 1 << 20  # in entries read
# A step: the parallel edges between two vertices, with the first and last of their keys.
_NEAR, _FAR, _FIRST, _LAST, _HOPS, _SIDE, _STEP_WORDS = range(7)
# A vertex that steps have led to. From _ARRIVAL on each side has a word: the least key of its steps to there, and the
# keys and hops for which it last read the vertex's lists.
_VERTEX, _CELL, _NUMBER, _ARRIVAL, _READ_FROM, _READ_TO, _READ_HOPS, _VISIT_WORDS = 0, 1, 2, 3, 5, 7, 9, 11
_CELLS = 2 * MOST_STEPS


class PathShape(Struct):
    """What all lengths of a path have in common."""

    is_closed: int
    is_injective: int
    is_ordered: int
    least_step: int  # in time, from an edge to the next, if it is ordered
    most_step: int
    reach: int
    most_hops: int  # beside the seed
    half_edges: Longs
    uses: Longs  # by half-edge: USE_BITS for each side
    half_edge_count: int
    allowance: int  # the work that a seed is worth on average. One that needs far more is left to the search


class _Side(Struct):
    waiting: Longs  # a heap of steps
    count: int
    spent: int
    next_cost: int  # of the lists after its next step, once that is counted as spent


class Scout(Struct):
    """One thread's state. All have the same seeds and findings, and each a range of them that is yet to be scouted."""

    shape: PathShape
    cursor: Cursor
    seeds: Longs
    next_seed: int
    end_seed: int
    period: int  # as a job's
    look_back: int
    look_ahead: int
    hops: Longs  # by seed: the numbers of further edges that a path can have, for each side. A cycle's are all ahead
    corridor_starts: Longs  # by seed: in the corridors of the one that scouted it, or -1
    corridors: Buffer  # see `corridors`
    work: int
    credit: int  # what earlier seeds have left of their allowance
    # The seed under way.
    work_limit: int
    steps: Longs
    step_count: int
    visits: Longs
    visit_count: int
    cells: Ints  # a hash table of the visits. A cell is in use only if its visit names it, so it is never cleared
    ahead: _Side
    behind: _Side
    keys: Buffer

    def __init__(self, shape: PathShape, cursor: Cursor, seeds: Longs, findings: Longs, most_words: int) -> None:
        super().__init__(shape=shape, cursor=cursor, seeds=seeds, credit=16 * shape.allowance)
        self.hops, self.corridor_starts = findings
        self.corridors, self.keys = Buffer(limit=most_words), Buffer(limit=cursor.lists.limit)
        self.steps, self.visits = (np.empty(MOST_STEPS * width, np.int64) for width in (_STEP_WORDS, _VISIT_WORDS))
        self.ahead, self.behind = (_Side(waiting=np.empty(MOST_STEPS, np.int64)) for _ in range(2))
        self.cells = np.zeros(_CELLS, np.int32)


@inline
def _end_of(seed: Longs, side: int) -> int:
    return seed[_SEED_ENDS] >> 32 * side & LOW_HALF


@inline
def _add_step(scout: Scout, near: int, far: int, first: int, last: int, hops: int, side: int) -> None:
    step = scout.steps[scout.step_count * _STEP_WORDS :]
    step[_NEAR], step[_FAR], step[_FIRST], step[_LAST], step[_HOPS], step[_SIDE] = near, far, first, last, hops, side
    scout.step_count += 1


@routine
def _cost_of_lists(scout: Scout, side: int, vertex: int) -> int:
    cost = 0
    for half_edge in range(scout.shape.half_edge_count):
        if scout.shape.uses[half_edge] >> USE_BITS * side & (GOES_ON | ENDS):
            size = list_size(scout.cursor, half_edge, vertex)
            is_too_long = size > min(scout.cursor.longest, MOST_STEPS)
            cost += 2 * _MOST_CREDIT if is_too_long else _LIST_COST + size
    scout.work += _LIST_COST
    return cost


@routine
def _read_lists(scout: Scout, seed: Longs, side: int, vertex: int, low: int, high: int, hops: int, taken: int) -> int:
    """Adds the steps from a vertex with keys from `low` to `high`, all in one round. Returns the uses that it saw."""
    shape, seen = scout.shape, 0
    zero = seed[_SEED_TIME] - (1 - 2 * side) * (_RING if low > shape.reach else 0)  # the time that has the key 0
    earliest, latest = (zero - high, zero - low) if side else (zero + low, zero + high)
    if not shape.is_ordered:
        earliest, latest = seed[_SEES_FROM], seed[_SEES_TO]
    earliest, latest = max(earliest, seed[_SEES_FROM]), min(latest, seed[_SEES_TO])
    taken = taken if shape.is_injective else ANY
    for half_edge in range(shape.half_edge_count if earliest <= latest else 0):
        uses = shape.uses[half_edge] >> USE_BITS * side & (GOES_ON | ENDS)
        if not uses:
            continue
        edges = gather(scout.cursor, half_edge, vertex, ANY)
        count, width, times, before = edges[NEIGHBOUR_COUNT], edges[ENTRY_WORDS], edges[TIME:], scout.step_count
        if before + count > MOST_STEPS:
            scout.work_limit = -1
            return 0
        starts = edges[NEIGHBOURS + count :]
        for position in range(count):
            first, last = times[starts[position]], times[starts[position + 1] - width]
            if (first > latest) | (last < earliest) or edges[NEIGHBOURS + position] == taken:
                continue
            if first < earliest or last > latest:
                parallel, many = times[starts[position] :], (starts[position + 1] - starts[position]) // width
                first = parallel[width * first_at_least(parallel, width, 0, many, earliest)]
                last = parallel[width * (first_at_least(parallel, width, 0, many, latest + 1) - 1)]
            if first <= last:
                first, last = (zero - last, zero - first) if side else (first - zero, last - zero)
                first, last = (first, last) if shape.is_ordered else (0, _RING)
                _add_step(scout, vertex, edges[NEIGHBOURS + position], first, last, hops, side)
                seen |= uses
                if not uses & GOES_ON:
                    scout.step_count -= 1
                    break
        scout.work += count + _STEP_COST * (scout.step_count - before)
    return seen


@routine
def _walk_open_path(scout: Scout, seed: Longs, side: int) -> int:
    """Returns the hops after which the path can end on this side. It goes depth first, to find them all soon."""
    shape, found, every = scout.shape, 1, (2 << scout.shape.most_hops) - 1
    scout.step_count = 0
    _add_step(scout, _end_of(seed, 1 - side), _end_of(seed, side), 0, 0, 0, side)
    while scout.step_count:
        scout.step_count -= 1
        step = scout.steps[scout.step_count * _STEP_WORDS :]
        near, vertex, hops = step[_NEAR], step[_FAR], step[_HOPS] + 1
        if not (every ^ found) >> hops:
            continue
        if _cost_of_lists(scout, side, vertex) > scout.work_limit - scout.work:
            return every
        low, high = step[_FIRST] + shape.least_step, min(step[_LAST] + shape.most_step, shape.reach)
        if low <= high and _read_lists(scout, seed, side, vertex, low, high, hops, near) & ENDS:
            found |= 1 << hops
    return found if scout.work_limit >= 0 else every


@inline
def _visit(scout: Scout, vertex: int) -> int:
    """The offset of the vertex's visit, which is made if there is none."""
    cell = mix(vertex, 0) & (_CELLS - 1)
    while True:
        offset = scout.cells[cell] * _VISIT_WORDS
        if scout.cells[cell] >= scout.visit_count or scout.visits[offset + _CELL] != cell:
            break
        if scout.visits[offset + _VERTEX] == vertex:
            return offset
        cell = cell + 1 & (_CELLS - 1)
    offset, scout.cells[cell] = scout.visit_count * _VISIT_WORDS, scout.visit_count
    visit, scout.visit_count = scout.visits[offset:], scout.visit_count + 1
    visit[_VERTEX], visit[_CELL], visit[_NUMBER] = vertex, cell, -1
    visit[_ARRIVAL] = visit[_ARRIVAL + 1] = visit[_READ_FROM] = visit[_READ_FROM + 1] = _UNREACHED
    return offset


@inline
def _push(side: _Side, ranks: Longs, step: int) -> None:
    place, side.count = side.count, side.count + 1
    while place and ranks[side.waiting[(place - 1) >> 1]] > ranks[step]:
        side.waiting[place], place = side.waiting[(place - 1) >> 1], (place - 1) >> 1
    side.waiting[place] = step


@inline
def _pop(side: _Side, ranks: Longs) -> None:
    side.count -= 1
    heap, last, place, child = side.waiting, side.waiting[side.count], 0, 1
    while child < side.count:
        child += child + 1 < side.count and ranks[heap[child + 1]] < ranks[heap[child]]
        if ranks[heap[child]] >= ranks[last]:
            break
        heap[place], place, child = heap[child], child, 2 * child + 1
    heap[place], side.next_cost = last, 0


@routine
def _take_steps(scout: Scout, seed: Longs, near: int, start: int, ranks: Longs) -> bool:
    """Has the steps from `start` on name visits for vertices, and wait their turn. True if one meets the other side."""
    shape, has_met = scout.shape, False
    for offset in range(start * _STEP_WORDS, scout.step_count * _STEP_WORDS, _STEP_WORDS):
        step, side = scout.steps[offset:], scout.steps[offset + _SIDE]
        is_home = shape.is_injective and step[_FAR] == _end_of(seed, 1 - side)
        step[_NEAR], step[_FAR] = near, _visit(scout, step[_FAR])
        arrivals = scout.visits[step[_FAR] + _ARRIVAL :]
        arrivals[side] = min(arrivals[side], step[_FIRST])
        has_met |= step[_FIRST] + shape.least_step + arrivals[1 - side] <= _RING
        if step[_HOPS] < shape.most_hops and not is_home:
            _push(scout.behind if side else scout.ahead, ranks, offset)
    return has_met


@routine
def _walk_cycle(scout: Scout, seed: Longs) -> int:
    """Makes a step of each edge in the seed's cycles. Returns whether the sides met, or ALL_HOPS if it gave up."""
    shape, ahead, behind = scout.shape, scout.ahead, scout.behind
    is_by_time = shape.is_ordered and shape.most_hops > 3  # halving so few hops saves more than halving the time
    ranks, passed = (scout.steps[_FIRST:], _RING + 1) if is_by_time else (scout.steps[_HOPS:], shape.most_hops)
    scout.step_count = scout.visit_count = ahead.count = behind.count = ahead.spent = behind.spent = 0
    ahead.next_cost = behind.next_cost = 0
    for side in range(2):
        _add_step(scout, 0, _end_of(seed, side), 0, 0, 0, side)
    has_met = _take_steps(scout, seed, 0, 0, ranks)
    while ahead.count and behind.count and ranks[ahead.waiting[0]] + ranks[behind.waiting[0]] < passed:
        side = int(behind.spent < ahead.spent)
        own, other = (behind, ahead) if side else (ahead, behind)
        step = scout.steps[own.waiting[0] :]
        near, hops, is_first_round = step[_FAR], step[_HOPS] + 1, step[_FIRST] <= shape.reach
        low = step[_FIRST] + shape.least_step
        high = min(step[_LAST] + shape.most_step, shape.reach if is_first_round else _RING)
        vertex, read = scout.visits[near + _VERTEX], scout.visits[near + side :]
        if read[_READ_FROM] <= low and high <= read[_READ_TO] and read[_READ_HOPS] <= hops:
            _pop(own, ranks)
        elif not own.next_cost:  # so that a hub waits until the other side has cost as much
            own.next_cost = _cost_of_lists(scout, side, vertex)
            own.spent += own.next_cost
        elif own.next_cost > scout.work_limit - scout.work:
            return ALL_HOPS
        else:
            _pop(own, ranks)
            read[_READ_FROM], read[_READ_TO], read[_READ_HOPS] = low, high, hops
            start, left = scout.step_count, _RING - (ranks[other.waiting[0]] if is_by_time else 0)
            if is_first_round and low <= min(high, left):
                _read_lists(scout, seed, side, vertex, low, min(high, left), hops, _end_of(seed, side))
            low, high = max(low, _RING - shape.reach), min(_RING if is_first_round else high, _RING - shape.least_step)
            if shape.is_ordered and low <= min(high, left):
                _read_lists(scout, seed, side, vertex, low, min(high, left), hops, _end_of(seed, side))
            has_met |= _take_steps(scout, seed, near, start, ranks)
    return int(has_met) if scout.work_limit >= 0 else ALL_HOPS


@inline
def _drop_dead_ends(scout: Scout) -> int:
    """Keeps the steps to vertices that the walk went on from or met at, and numbers those. Returns how many."""
    steps, count, total = scout.steps, 0, scout.step_count
    scout.step_count = 0
    for offset in range(0, total * _STEP_WORDS, _STEP_WORDS):
        step, side, far = steps[offset:], steps[offset + _SIDE], scout.visits[steps[offset + _FAR] :]
        if step[_HOPS] and far[_READ_FROM + side] == _UNREACHED == far[_ARRIVAL + 1 - side]:
            continue
        if far[_NUMBER] < 0:
            far[_NUMBER], count = count, count + 1
        near = scout.visits[step[_NEAR] + _NUMBER]
        _add_step(scout, near, far[_NUMBER], step[_FIRST], step[_LAST], step[_HOPS], side)
    return count


@inline
def _find_least_keys(scout: Scout, side: int, keys: Longs, count: int) -> None:
    """For each number of hops and each of so many vertices: the least key with which this side can get there."""
    for place in range((scout.shape.most_hops + 1) * count):
        keys[place] = _UNREACHED
    keys[scout.steps[side * _STEP_WORDS + _FAR]] = 0
    for hops in range(scout.shape.most_hops):
        before, after = keys[hops * count :], keys[(hops + 1) * count :]
        for offset in range(2 * _STEP_WORDS, scout.step_count * _STEP_WORDS, _STEP_WORDS):
            step = scout.steps[offset:]
            near, far, first, last = step[_NEAR], step[_FAR], step[_FIRST], step[_LAST]
            if step[_SIDE] != side:
                near, far, first, last = far, near, _RING - last, _RING - first
            key = max(first, before[near] + scout.shape.least_step)
            after[far] = min(after[far], key if key <= last else _UNREACHED)
    scout.work += scout.shape.most_hops * (count + scout.step_count)


@routine
def _find_corridor(scout: Scout) -> int:
    """Returns the numbers of hops that lead from the seed's head to its tail."""
    shape, count, corridors = scout.shape, _drop_dead_ends(scout), scout.corridors
    size = (shape.most_hops + 1) * count
    if not reserve(scout.keys, 2 * size + 4 * count + HISTOGRAM_WORDS):
        return ALL_HOPS
    keys, pairs, kept, lengths = words(scout.keys), words(scout.keys)[2 * size :], 0, 0
    for side in range(2):
        _find_least_keys(scout, side, keys[side * size :], count)
    for offset in range(0, scout.visit_count * _VISIT_WORDS, _VISIT_WORDS):
        number, places = scout.visits[offset + _NUMBER], 0
        for ahead in range(shape.most_hops + 1 if number >= 0 else 0):
            left = _RING - shape.least_step - keys[ahead * count + number]
            for behind in range(shape.most_hops + 1 - ahead if left >= 0 else 0):
                if keys[size + behind * count + number] <= left:
                    places, lengths = places | 1 << ahead | 1 << SIDE_BITS + behind, lengths | 1 << ahead + behind
        if places:
            pairs[2 * kept], pairs[2 * kept + 1], kept = scout.visits[offset + _VERTEX], places, kept + 1
    if kept and corridors.used + 2 * kept < corridors.limit and reserve(corridors, 1 + 2 * kept):
        sort_pairs(pairs, kept, pairs[2 * kept :])
        corridor, scout.corridor_starts[scout.next_seed] = words(corridors)[corridors.used :], corridors.used
        corridor[0], corridors.used = kept, corridors.used + 1 + 2 * kept
        copy_words(corridor[1:], pairs, 2 * kept)
    return lengths


@kernel
def scout_seeds(scout: Scout, work: int) -> None:
    """Goes on for about this much work."""
    shape, cursor, pause_at = scout.shape, scout.cursor, scout.work + work
    while scout.next_seed < scout.end_seed and scout.work < pause_at and not has_failed(cursor):
        seed, before = scout.seeds[scout.next_seed * _SEED_WORDS :], scout.work
        if scout.period:
            cursor.period = seed[_SEED_TIME] // scout.period
            cursor.scan.from_time = cursor.period * scout.period - scout.look_back
            cursor.scan.to_time = (cursor.period + 1) * scout.period - 1 + scout.look_ahead
        scout.work_limit = before + shape.allowance + scout.credit // 2
        if shape.is_closed:
            hops = _walk_cycle(scout, seed)
            hops = _find_corridor(scout) if hops == 1 else hops
        else:
            hops = _walk_open_path(scout, seed, AHEAD) | _walk_open_path(scout, seed, BEHIND) << SIDE_BITS
        scout.hops[scout.next_seed], scout.next_seed = hops, scout.next_seed + 1
        scout.credit = min(scout.credit + shape.allowance - (scout.work - before), _MOST_CREDIT)
