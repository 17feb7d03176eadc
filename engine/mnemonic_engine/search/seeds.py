"""Hands a job's seeds out to the threads, and makes one the start of a match."""

from mnemonic_engine.index.cursor import prefetch_lists
from mnemonic_engine.index.records import ID, TIME, dst_of, src_of
from mnemonic_engine.index.tiers import INCLUDED
from mnemonic_engine.native.intrinsics import lowest_bit, take_ticket
from mnemonic_engine.native.jit import inline, routine
from mnemonic_engine.native.structs import Ints, Longs
from mnemonic_engine.primitives.buffer import reserve, words

from .count_leaves import is_taken
from .hub_lists import may_take
from .parallel_edges import bound_times
from .plans import (
    DST,
    EDGE_WORDS,
    END_MEMBER,
    FIRST_MEMBER,
    IS_REVERSED,
    PLACE,
    SEED_POSITION_WORDS,
    SRC,
    STRICT_EDGES,
    entry_words,
)
from .state import FIRST_BOUND, Search
from .visibility import look_from

_AHEAD = 2


@inline
def _first_member(members: Ints, start: int, end: int, seed: int) -> int:
    while start < end:
        middle = (start + end) >> 1
        start, end = (middle + 1, end) if members[middle] < seed else (start, middle)
    return start


@inline
def position_row(search: Search) -> Longs:
    """The words of the seed position under way."""
    return search.job.seed_positions[search.seed_position * SEED_POSITION_WORDS :]


@inline
def next_seed_position(search: Search) -> bool:
    """Moves on to the unit's next seed position, or to a new unit. Returns False when the job has no more."""
    job = search.job
    search.seed_position += 1
    if search.seed_position >= job.seed_position_count:
        search.unit, search.seed_position = take_ticket(job.next_unit), 0
    first_seed, position = search.unit * job.unit_size, position_row(search)
    search.member = _first_member(job.members, position[FIRST_MEMBER], position[END_MEMBER], first_seed)
    search.end_member = _first_member(job.members, search.member, position[END_MEMBER], first_seed + job.unit_size)
    return first_seed < job.seeds.count


@inline
def _open_times(search: Search, seed: int, time: int) -> None:
    """Lets every pattern edge have any time that the seed can see."""
    job, cursor, level, latest = search.job, search.cursor, search.levels[0], look_from(search, seed)
    if search.plan.is_timed:
        for edge in range(search.plan.edge_count):
            level.earliest[edge], level.latest[edge] = search.horizon_time, latest
    if job.period:
        cursor.period = time // job.period
        cursor.scan.from_time = cursor.period * job.period - job.look_back
        cursor.scan.to_time = (cursor.period + 1) * job.period - 1 + job.look_ahead


@routine
def place_vertices(search: Search) -> bool:
    """Takes the next seed, which binds vertices and no edge, and makes the first level hold it. False if it cannot."""
    job, level = search.job, search.levels[0]
    seed = job.members[search.member]
    search.member += 1
    record, waiting, word = job.seeds.records[seed * job.seeds.width :], job.bound_vertices, FIRST_BOUND
    level.bound = level.single = search.strict_edges = search.stack.used = 0
    while waiting:
        vertex, waiting = lowest_bit(waiting), waiting & (waiting - 1)
        if is_taken(search, search.plan.must_differ[vertex] & level.bound, record[word]):
            return False
        search.binding[vertex], level.bound, word = record[word], level.bound | 1 << vertex, word + 1
    _open_times(search, seed, record[TIME])
    return True


@inline
def _prefetch_for_later_seeds(search: Search) -> None:
    members, records, width, last = (
        search.job.members,
        search.job.seeds.records,
        search.job.seeds.width,
        search.end_member - 1,
    )
    later = records[members[min(search.member + 2 * _AHEAD, last)] * width :]
    sooner = records[members[min(search.member + _AHEAD, last)] * width :]
    prefetch_lists(search.cursor, src_of(later), src_of(sooner))
    prefetch_lists(search.cursor, dst_of(later), dst_of(sooner))


@inline
def place_seed(search: Search, position: Longs) -> bool:
    """Takes the next seed, and makes the first level hold it, with its entry alone on the stack. False if it cannot."""
    job, plan, level, edge = search.job, search.plan, search.levels[0], position[PLACE]
    seed = job.members[search.member]
    search.member += 1
    if search.cursor.scan.tiers.excerpt_count:
        _prefetch_for_later_seeds(search)
    record, ends = job.seeds.records[seed * job.seeds.width :], plan.edges[edge * EDGE_WORDS :]
    first, second = (ends[DST], ends[SRC]) if position[IS_REVERSED] else (ends[SRC], ends[DST])
    src, dst = src_of(record), dst_of(record)
    if not (may_take(search, first, src) and may_take(search, second, dst)):
        return False
    if (position[IS_REVERSED] or plan.must_differ[first] >> second & 1) if src == dst else first == second:
        return False
    _open_times(search, seed, record[TIME])
    if plan.is_timed and not bound_times(plan, level, edge, record[TIME], record[TIME]):
        return False

    width, search.stack.used = entry_words(plan, edge), 0
    if not reserve(search.stack, width):
        return False
    entry = words(search.stack)
    entry[TIME], entry[ID] = record[TIME], record[ID]
    for word in range(width - INCLUDED):
        entry[INCLUDED + word] = record[job.included[search.seed_position * job.included_stride + word]]
    search.chosen[edge], search.stack.used = 0, width
    search.binding[first], search.binding[second], search.strict_edges = src, dst, position[STRICT_EDGES]
    level.bound, level.single = 1 << first | 1 << second, 1 << edge
    return True
