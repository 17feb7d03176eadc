"""The search: from each seed, binds the pattern's vertices one at a time, always the one with the fewest candidates.

At every level, the edges between bound vertices have a visible entry, and each candidate set is a superset of what
its vertex can take. The order is chosen for each seed from the sizes that it meets, so no statistics go stale.
"""

from mnemonic_engine.index.cursor import has_failed
from mnemonic_engine.native.intrinsics import bit_count, lowest_bit
from mnemonic_engine.native.jit import inline, kernel, routine
from mnemonic_engine.primitives.buffer import words
from mnemonic_engine.primitives.saturating import TOO_MANY, times
from mnemonic_engine.primitives.sorting import copy_words

from .candidates import (
    ALL,
    CANDIDATES,
    COUNT,
    enter_corridor,
    expected_count,
    narrow,
    open_edges,
    size_towards,
)
from .count_components import component_to_count, emit
from .count_hub_leaves import count_hub_leaves
from .count_leaves import UNCOUNTABLE, count_leaves, is_taken
from .hub_lists import note_tried
from .last_vertex import begin_listing, go_on_listing
from .parallel_edges import all_hold, close_edge, decidable, edges_between_ends, go_on_picking
from .plans import DST, EDGE_WORDS, FREE_EDGES, FREE_VERTICES, PLACE, SRC, WEIGHT
from .seeds import next_seed_position, place_seed, place_vertices, position_row
from .state import LIVE, MOST_VERTICES, NO_SET, NO_SINK, Level, Search
from .visibility import count_visible, view_for

DONE, PAUSED = range(2)
# Which unbound vertex goes first: one that leads on to others, then one that only ends the match, then one to count.
_LEADS_ON, _ENDS, _IS_COUNTABLE, _NONE_LEFT = range(4)
_STEP_COST, _FRAME_COST = 8, 64
_WORDS_FOR_A_TRY = 16  # taking in so many words of parallel edges counts as much as to try one neighbour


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
        search.sizes[edge] = size_towards(search, edge, ends[DST] if level.bound >> ends[SRC] & 1 else ends[SRC])
        if search.sizes[edge] == 0:
            return False
    beside &= ~level.bound
    while beside:  # short lists are read at once, to find a dead end early
        if not narrow(search, level, lowest_bit(beside), search.hub):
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


@inline
def _note_at_hub(search: Search, level: Level, tries: int) -> None:
    """Counts tries of the level's vertex, if they come from one long list and the pattern goes on beyond them."""
    touched, leads_on = search.plan.edges_at[level.vertex] & level.touched, search.plan.adjacent[level.vertex]
    if leads_on & ~level.bound and bit_count(touched) == 1 and search.sizes[lowest_bit(touched)] > search.hub:
        note_tried(search, lowest_bit(touched), level.vertex, tries)


@routine
def _open(search: Search, level: Level) -> bool:
    """Completes the match, or picks the next vertex to bind. Returns True if there are candidates to try."""
    leaves = level.unbound & search.plan.leaves if search.is_counting else 0
    if leaves:
        count_hub_leaves(search, level, leaves)
        if level.weight == 0:
            return False
    unbound = level.unbound
    vertex, rank = _choose(search, level, unbound)
    if rank == _NONE_LEFT:
        emit(search, level, level.weight)
        return False
    level.component = component_to_count(search, unbound, vertex) if rank == _LEADS_ON else 0
    if level.component:
        level.next, level.end, level.stack_used = 0, 1, search.stack.used
        return True
    level.is_listed = not search.is_counting and begin_listing(search, level, vertex)
    if level.is_listed:
        return True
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
                emit(search, level, times(level.weight, ways))
            return False
    level.vertex, level.next, level.stack_used = vertex, level.sets[vertex] + CANDIDATES, search.stack.used
    level.end = level.next + 2 * words(search.stack)[level.sets[vertex] + COUNT]
    _note_at_hub(search, level, (level.end - level.next) >> 1)
    return True


@inline
def _inherit(search: Search, level: Level, deeper: Level) -> None:
    plan, search.stack.used = search.plan, level.stack_used
    deeper.bound, deeper.touched, deeper.applied = level.bound, level.touched, level.applied
    deeper.single, deeper.several, deeper.checked = level.single, level.several, level.checked
    copy_words(deeper.sets, level.sets, plan.vertex_count)
    if plan.is_timed:
        copy_words(deeper.earliest, level.earliest, plan.edge_count)
        copy_words(deeper.latest, level.latest, plan.edge_count)


@routine
def _go_on_by_component(search: Search, level: Level, deeper: Level) -> None:
    """The first time, begins to count the level's component. The second time, goes on with the other vertices."""
    if level.next != level.end:
        level.next, level.ways = level.end, 0
        _inherit(search, level, deeper)
        deeper.unbound, deeper.sink, deeper.weight = level.component, search.depth, 1
        search.depth += _open(search, deeper)
    else:
        level.unbound, level.weight = level.unbound ^ level.component, times(level.weight, level.ways)
        search.stack.used = level.stack_used
        search.depth -= not (level.weight and _open(search, level))


@inline
def _bind_next(search: Search, level: Level, deeper: Level) -> bool:
    plan, vertex = search.plan, level.vertex
    candidate, weight = words(search.stack)[level.next], words(search.stack)[level.next + 1]
    level.next += 2
    if is_taken(search, plan.must_differ[vertex] & level.bound, candidate):
        return False
    search.binding[vertex] = candidate
    _inherit(search, level, deeper)
    deeper.bound, deeper.unbound = level.bound | 1 << vertex, level.unbound ^ 1 << vertex
    deeper.sink, deeper.weight = level.sink, times(level.weight, weight)
    is_possible, several = _constrain(search, deeper, 1 << vertex), deeper.several ^ level.several
    if several:
        taken_in = search.parallel_ends[lowest_bit(several)] - search.parallel_starts[lowest_bit(several)]
        if taken_in > _WORDS_FOR_A_TRY * search.hub:
            _note_at_hub(search, level, taken_in // _WORDS_FOR_A_TRY)
    return is_possible and _open(search, deeper)


@routine
def _has_stand_in(search: Search, edge: int) -> bool:
    """Whether a parallel edge makes the seed of no consequence. Among live ones, the first stands for all."""
    view = view_for(search, search.levels[0], edge)
    edges, start, end = edges_between_ends(search, edge)
    if search.job.seeds.change_kind == LIVE:
        return count_visible(edges, start, end, (view[0], view[1], view[2], search.seed_id, view[4], view[5]), 1) > 0
    return count_visible(edges, start, end, view, 2) > 1


@routine
def _bind_seed(search: Search) -> bool:
    plan, level, position = search.plan, search.levels[0], position_row(search)
    if search.job.bound_vertices:
        if not place_vertices(search):
            return False
    elif not place_seed(search, position) or (plan.is_collapsed and _has_stand_in(search, position[PLACE])):
        return False
    search.free_edges = position[FREE_EDGES] if search.is_counting else 0
    search.free_vertices = position[FREE_VERTICES] if search.is_counting else 0
    search.most_parallel, level.weight = 1 if plan.is_collapsed else ALL, position[WEIGHT]
    level.unbound, level.sink = ((1 << plan.vertex_count) - 1) ^ level.bound, NO_SINK
    level.touched = level.applied = level.several = level.checked = 0
    for vertex in range(plan.vertex_count):
        level.sets[vertex] = NO_SET
    if search.job.has_corridors and not enter_corridor(search, level, position):
        return False
    return _constrain(search, level, level.bound) and _open(search, level)


@inline
def _reading_done(search: Search) -> int:
    return search.cursor.scan.visited + _FRAME_COST * search.cursor.scan.frames.decoded


@kernel
def run_search(search: Search, work: int) -> int:
    """Returns PAUSED after about this much work, or when the output is full; DONE at the end, or on a failure."""
    work_limit, reading_limit = search.work + work, _reading_done(search) + work
    while search.rows < search.capacity and search.work < work_limit and _reading_done(search) < reading_limit:
        if search.total == TOO_MANY or search.stack.wanted or has_failed(search.cursor):
            return DONE
        work_limit -= _STEP_COST
        if search.picks.depth >= 0:
            go_on_picking(search, work_limit)
        elif search.depth >= 0:
            level = search.levels[search.depth]
            if level.component:
                _go_on_by_component(search, level, search.levels[search.depth + 1])
            elif level.next == level.end:
                search.depth -= 1
            elif level.is_listed:
                go_on_listing(search, level)
            elif _bind_next(search, level, search.levels[search.depth + 1]):
                search.depth += 1
        elif search.member < search.end_member:
            if _bind_seed(search):
                search.depth = 0
        elif not next_seed_position(search):
            return DONE
    return PAUSED
