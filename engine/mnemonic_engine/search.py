"""The search: from each seed, binds the pattern's vertices one at a time, always the one with the fewest candidates.

At every level, the edges between bound vertices have a visible entry, and each candidate set is a superset of what
its vertex can take. The order is chosen for each seed from the sizes that it meets, so no statistics go stale.
"""

from .buffer import reserve, words
from .candidates import (
    ALL,
    CANDIDATES,
    COUNT,
    NO_SET,
    expected_count,
    keep_above,
    lane_towards,
    may_take,
    narrow,
    open_edges,
)
from .counts import TOO_MANY, times
from .cursor import find_stretch, has_failed, list_size
from .jit import inline, kernel, routine
from .jobs import LIVE, MOST_VERTICES, Level, Search
from .leaves import UNCOUNTABLE, count_leaves, is_taken
from .machine import lowest_bit, take_ticket
from .plans import (
    DST,
    DST_LANE,
    EDGE_WORDS,
    END_MEMBER,
    FIRST_MEMBER,
    FREE_EDGES,
    FREE_VERTICES,
    IS_REVERSED,
    PLACE,
    ROLE_WORDS,
    SRC,
    SRC_LANE,
    STRICT_EDGES,
    WEIGHT,
)
from .records import ID, TIME, dst_of, src_of
from .sorting import copy_words
from .stretches import all_hold, bound_times, close_edge, complete, decidable, go_on_picking
from .structs import Ints, Longs
from .tiers import CARRIED
from .time_orders import entry_words
from .visibility import count_visible, look_from, view_for

DONE, PAUSED = range(2)
# Which unbound vertex goes first: one that leads on to others, then one that only ends the match, then one to count.
_LEADS_ON, _ENDS, _IS_COUNTABLE, _NONE_LEFT = range(4)
_SHORT_LIST = 128  # is read at once, to find a dead end early
_STEP_COST = 8


@routine
def _constrain(search: Search, level: Level, fresh: int) -> bool:
    """Draws the consequences of binding the vertices in `fresh`. Returns False at a dead end."""
    plan, edges, beside = search.plan, 0, 0
    while fresh:
        edges, beside = edges | plan.edges_at[lowest_bit(fresh)], beside | plan.adjacent[lowest_bit(fresh)]
        fresh &= fresh - 1
    level.touched |= edges
    edges &= ~(level.single | level.applied & search.free_edges)
    opening = 0
    while edges:
        edge = lowest_bit(edges)
        edges ^= 1 << edge
        ends = plan.edges[edge * EDGE_WORDS :]
        if not level.bound >> ends[SRC] & level.bound >> ends[DST] & 1:
            opening |= 1 << edge
        elif not close_edge(search, level, edge):
            return False
    if plan.condition_count:
        due = decidable(plan, level.single, level.bound) & ~level.checked
        level.checked |= due
        if not all_hold(search, due):
            return False
    while opening:
        edge = lowest_bit(opening)
        opening ^= 1 << edge
        ends = plan.edges[edge * EDGE_WORDS :]
        lane, anchor = lane_towards(search, edge, ends[DST] if level.bound >> ends[SRC] & 1 else ends[SRC])
        search.sizes[edge] = list_size(search.cursor, lane, anchor)
        if search.sizes[edge] == 0:
            return False
    beside &= ~level.bound
    while beside:
        if not narrow(search, level, lowest_bit(beside), _SHORT_LIST):
            return False
        beside &= beside - 1
    return True


@inline
def _choose(search: Search, level: Level, unbound: int) -> tuple[int, int]:
    best, best_rank, best_place, best_count = 0, _NONE_LEFT, ALL, 0
    while unbound:
        vertex = lowest_bit(unbound)
        unbound &= unbound - 1
        adjacent = search.plan.adjacent[vertex]
        if adjacent & level.bound:
            rank = _LEADS_ON if adjacent & ~level.bound else _ENDS + (search.free_vertices >> vertex & 1)
            count = expected_count(search, level, vertex)
            # A vertex to count comes last whatever its turn: choosing it says that only such are left.
            place = rank + _NONE_LEFT * (MOST_VERTICES + 1 if rank == _IS_COUNTABLE else search.plan.turns[vertex])
            if place < best_place or (place == best_place and count < best_count):
                best, best_rank, best_place, best_count = vertex, rank, place, count
    return best, best_rank


@routine
def _open(search: Search, level: Level) -> bool:
    """Completes the match, or picks the next vertex to bind. Returns True if there are candidates to try."""
    unbound = ((1 << search.plan.vertex_count) - 1) ^ level.bound
    vertex, rank = _choose(search, level, unbound)
    if rank == _NONE_LEFT:
        complete(search, level, level.weight)
        return False
    if level.sets[vertex] == NO_SET and not narrow(search, level, vertex, ALL):
        return False
    # A set made here serves every candidate below, so lists that were put off become worth their cost.
    affordable = ALL if rank == _IS_COUNTABLE else 16 * expected_count(search, level, vertex)
    others, is_countable = unbound, rank == _IS_COUNTABLE
    while others:
        other = lowest_bit(others)
        others &= others - 1
        if open_edges(search, level, other) and not search.plan.adjacent[other] & ~level.bound:
            if not narrow(search, level, other, affordable):
                return False
            if is_countable and open_edges(search, level, other):
                vertex, is_countable = other, False
    if is_countable:
        ways = count_leaves(search, level, unbound)
        if ways != UNCOUNTABLE:
            if ways:
                complete(search, level, times(level.weight, ways))
            return False
    level.vertex, level.next, level.stack_used = vertex, level.sets[vertex] + CANDIDATES, search.stack.used
    level.end = level.next + 2 * words(search.stack)[level.sets[vertex] + COUNT]
    level.twins = twins = search.plan.twins[vertex] & unbound if search.is_counting else 0
    while twins:
        if level.sets[lowest_bit(twins)] == NO_SET:
            level.twins = 0
        twins &= twins - 1
    return True


@inline
def _bind_next(search: Search, level: Level, deeper: Level) -> bool:
    plan, vertex = search.plan, level.vertex
    candidate, weight = words(search.stack)[level.next], words(search.stack)[level.next + 1]
    level.next += 2
    if is_taken(search, plan.rivals[vertex] & level.bound, candidate):
        return False
    search.binding[vertex], search.stack.used = candidate, level.stack_used
    deeper.bound, deeper.touched, deeper.applied = level.bound | 1 << vertex, level.touched, level.applied
    deeper.single, deeper.several, deeper.checked = level.single, level.several, level.checked
    deeper.weight = times(level.weight, weight)
    copy_words(deeper.sets, level.sets, plan.vertex_count)
    if plan.is_timed:
        copy_words(deeper.earliest, level.earliest, plan.edge_count)
        copy_words(deeper.latest, level.latest, plan.edge_count)
    if not _constrain(search, deeper, 1 << vertex):
        return False
    twins, orders = level.twins, 1
    while twins:
        if not keep_above(search, deeper, lowest_bit(twins), candidate):
            return False
        twins, orders = twins & (twins - 1), orders + 1
    deeper.weight = times(deeper.weight, orders)
    return _open(search, deeper)


@inline
def _enter_period(search: Search, time: int) -> None:
    job, cursor = search.job, search.cursor
    cursor.period = time // job.period
    cursor.scan.from_time = cursor.period * job.period - job.look_back
    cursor.scan.to_time = (cursor.period + 1) * job.period - 1 + job.look_ahead


@routine
def _has_stand_in(search: Search, edge: int) -> bool:
    """Whether a parallel edge makes the seed of no consequence. Among live ones, the first stands for all."""
    ends, view = search.plan.edges[edge * EDGE_WORDS :], view_for(search, search.levels[0], edge)
    src, dst = search.binding[ends[SRC]], search.binding[ends[DST]]
    edges, start, end = find_stretch(search.cursor, ends[SRC_LANE], ends[DST_LANE], src, dst)
    if search.job.seeds.fate == LIVE:
        return count_visible(edges, start, end, (view[0], view[1], view[2], search.seed_id, view[4], view[5]), 1) > 0
    return count_visible(edges, start, end, view, 2) > 1


@routine
def _bind_seed(search: Search, role: Longs, seed: int) -> bool:
    job, plan, level, edge = search.job, search.plan, search.levels[0], role[PLACE]
    record, ends = job.seeds.records[seed * job.seeds.width :], plan.edges[edge * EDGE_WORDS :]
    first, second = (ends[DST], ends[SRC]) if role[IS_REVERSED] else (ends[SRC], ends[DST])
    src, dst = src_of(record), dst_of(record)
    if not (may_take(search, first, src) and may_take(search, second, dst)):
        return False
    if (role[IS_REVERSED] or plan.rivals[first] >> second & 1) if src == dst else first == second:
        return False
    latest = look_from(search, seed)
    if plan.is_timed:
        for other in range(plan.edge_count):
            level.earliest[other], level.latest[other] = search.floor_time, latest
        if not bound_times(plan, level, edge, record[TIME], record[TIME]):
            return False
    if job.period:
        _enter_period(search, record[TIME])
    search.binding[first], search.binding[second], search.strict_edges = src, dst, role[STRICT_EDGES]
    search.most_parallel = 1 if plan.is_collapsed else ALL
    if plan.is_collapsed and _has_stand_in(search, edge):
        return False

    width, search.stack.used = entry_words(plan, edge), 0
    if not reserve(search.stack, width):
        return False
    entry = words(search.stack)
    entry[TIME], entry[ID] = record[TIME], record[ID]
    for word in range(width - CARRIED):
        entry[CARRIED + word] = record[job.carried[search.role * job.carried_stride + word]]
    search.chosen[edge], search.stack.used = 0, width
    search.free_edges, search.free_vertices = (role[FREE_EDGES], role[FREE_VERTICES]) if search.is_counting else (0, 0)
    level.bound, level.single, level.weight = 1 << first | 1 << second, 1 << edge, role[WEIGHT]
    level.touched = level.applied = level.several = level.checked = 0
    for vertex in range(plan.vertex_count):
        level.sets[vertex] = NO_SET
    return _constrain(search, level, level.bound) and _open(search, level)


@inline
def _first_member(members: Ints, start: int, end: int, seed: int) -> int:
    while start < end:
        middle = (start + end) >> 1
        start, end = (middle + 1, end) if members[middle] < seed else (start, middle)
    return start


@inline
def _next_role(search: Search) -> bool:
    """Moves on to the unit's next role, or to a new unit. Returns False when the job has no more."""
    job = search.job
    search.role += 1
    if search.role >= job.role_count:
        search.unit, search.role = take_ticket(job.next_unit), 0
    first_seed, role = search.unit * job.unit_size, job.roles[search.role * ROLE_WORDS :]
    search.member = _first_member(job.members, role[FIRST_MEMBER], role[END_MEMBER], first_seed)
    search.end_member = _first_member(job.members, search.member, role[END_MEMBER], first_seed + job.unit_size)
    return first_seed < job.seeds.count


@kernel
def run_search(search: Search, work: int) -> int:
    """Returns PAUSED after about this much work, or when the output is full; DONE at the end, or on a failure."""
    work_limit = search.work + work
    while search.rows < search.capacity and search.work < work_limit:
        if search.total == TOO_MANY or search.stack.wanted or has_failed(search.cursor):
            return DONE
        search.work += _STEP_COST
        if search.picks.depth >= 0:
            go_on_picking(search, work_limit)
        elif search.depth >= 0:
            level = search.levels[search.depth]
            if level.next == level.end:
                search.depth -= 1
            elif _bind_next(search, level, search.levels[search.depth + 1]):
                search.depth += 1
        elif search.member < search.end_member:
            search.member += 1
            if _bind_seed(search, search.job.roles[search.role * ROLE_WORDS :], search.job.members[search.member - 1]):
                search.depth = 0
        elif not _next_role(search):
            return DONE
    return PAUSED
