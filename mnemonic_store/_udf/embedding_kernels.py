"""The engine's side of a user's enumerator: seeds, candidates and the embedding that grows edge by edge.

An embedding is always part of a possible match: its edges are visible from the seed and pass their filters, and it
keeps the pattern's times, conditions and semantics as far as they can be decided. Level 2n of the search is the
embedding with n edges beside the seed, and level 2n + 1 is the loop over the candidates for its next edge.
"""

from mnemonic_engine.index.cursor import (
    ENTRY_WORDS,
    NEIGHBOUR_COUNT,
    NEIGHBOURS,
    gather,
    has_failed,
    has_few_parallel,
)
from mnemonic_engine.index.records import TIME
from mnemonic_engine.index.tiers import ANY
from mnemonic_engine.native.intrinsics import call_address, lowest_bit, read_shared
from mnemonic_engine.native.jit import inline, kernel, routine
from mnemonic_engine.native.structs import Longs, Struct
from mnemonic_engine.primitives.buffer import reserve, words
from mnemonic_engine.primitives.sorting import copy_words
from mnemonic_engine.search.candidates import (
    ALL,
    CANDIDATES,
    COUNT,
    NO_SET,
    may_take,
    narrow,
    size_towards,
)
from mnemonic_engine.search.count_leaves import is_taken
from mnemonic_engine.search.hub_lists import half_edge_towards
from mnemonic_engine.search.parallel_edges import (
    all_hold,
    bound_times,
    close_edge,
    complete,
    decidable,
    edges_between_ends,
)
from mnemonic_engine.search.plans import DST, EDGE_WORDS, PLACE, SRC, entry_words
from mnemonic_engine.search.seeds import next_seed_position, place_seed, position_row
from mnemonic_engine.search.state import Level, Search
from mnemonic_engine.search.visibility import count_visible, is_visible, view_for

NEXT_SEED, NEXT_POSITION, OPEN_LOOP, NEXT_CANDIDATE, VERIFY, SAVE = range(6)
# Besides an action's result, which is never negative.
IS_FILLED, IS_DETACHED, IS_STALE, IS_INCOMPLETE, IS_COMPLETE = range(-5, 0)
_NO_VERTEX = -1


class Embedding(Struct):
    search: Search
    depth: int  # the edges beside the seed
    edges: int  # the positions that are filled
    vertices: int
    positions: Longs  # by depth
    loops: Longs  # by depth: the serial number of the loop that may go on there
    serial: int
    halt: Longs  # shared by the threads
    hand_over: int  # the address of a function that returns once the output has room again


@inline
def _must_stop(state: Embedding) -> bool:
    return read_shared(state.halt) != 0 or state.search.stack.wanted != 0 or has_failed(state.search.cursor)


@inline
def _go_to(state: Embedding, depth: int) -> None:
    level = state.search.levels[2 * depth]
    state.depth, state.edges, state.vertices = depth, level.single, level.bound


@inline
def _copy_times(search: Search, target: Level, source: Level) -> None:
    copy_words(target.earliest, source.earliest, search.plan.edge_count)
    copy_words(target.latest, source.latest, search.plan.edge_count)


@inline
def _fill(state: Embedding, depth: int, position: int, before: int) -> bool:
    """Takes in the edge chosen for a position, unless it breaks a condition. `before` are those checked already."""
    search = state.search
    level, time = search.levels[2 * depth], words(search.stack)[search.chosen[position] + TIME]
    level.checked, level.several = decidable(search.plan, level.single, level.bound), 0
    due = level.checked & ~before
    if not bound_times(search.plan, level, position, time, time) or (due and not all_hold(search, due)):
        return False
    state.positions[depth], state.loops[depth] = position, 0
    _go_to(state, depth)
    return True


@inline
def _start_from_seed(state: Embedding) -> bool:
    search, level, position = state.search, state.search.levels[0], position_row(state.search)
    if not place_seed(search, position):
        return False
    ends, level.stack_used = search.plan.edges[position[PLACE] * EDGE_WORDS :], search.stack.used
    level.touched = search.plan.edges_at[ends[SRC]] | search.plan.edges_at[ends[DST]]
    return _fill(state, 0, position[PLACE], 0)


@routine
def _next_seed(state: Embedding) -> bool:
    search = state.search
    while not _must_stop(state):
        if search.member < search.end_member:
            if _start_from_seed(state):
                return True
        elif not next_seed_position(search):
            break
    return False


@inline
def _unbound_end(search: Search, level: Level, position: int) -> int:
    ends = search.plan.edges[position * EDGE_WORDS :]
    if not level.bound >> ends[SRC] & 1:
        return ends[SRC]
    return _NO_VERTEX if level.bound >> ends[DST] & 1 else ends[DST]


@routine
def _next_position(search: Search, level: Level) -> int:
    """A dead end first, then new vertices by their turn and the size of their lists, and non-tree edges last."""
    pending, best, best_rank = level.touched & ~level.single, IS_COMPLETE, (ALL, ALL)
    while pending:
        position = lowest_bit(pending)
        pending ^= 1 << position
        vertex, rank = _unbound_end(search, level, position), (ALL, 0)
        if vertex != _NO_VERTEX and (pending or best >= 0):
            size = size_towards(search, position, vertex)
            is_leaf = not search.plan.adjacent[vertex] & ~level.bound
            rank = (2 * search.plan.turns[vertex] + is_leaf if size else -1, size)
        if rank < best_rank:
            best, best_rank = position, rank
    return best


@routine
def _stack_list(search: Search, level: Level, loop: Level, position: int) -> bool:
    """Where one list alone decides, puts its visible entries on the stack, each after the vertex that it leads to."""
    vertex, cursor = loop.vertex, search.cursor
    half_edge, anchor = half_edge_towards(search, position, vertex)
    if search.plan.edges_at[vertex] & level.touched != 1 << position or search.sizes[position] > cursor.longest:
        return False
    edges, view = gather(cursor, half_edge, anchor, ANY), view_for(search, loop, position)
    count, width, neighbours = edges[NEIGHBOUR_COUNT], edges[ENTRY_WORDS], edges[NEIGHBOURS:]
    starts = neighbours[count:]
    entries = (starts[count] - starts[0]) // width
    if not (has_few_parallel(edges) and reserve(search.stack, entries * (1 + width))):
        return False
    stack, used, must_differ = words(search.stack), search.stack.used, search.plan.must_differ[vertex] & level.bound
    for index in range(count):
        if may_take(search, vertex, neighbours[index]) and not is_taken(search, must_differ, neighbours[index]):
            for place in range(starts[index], starts[index + 1], width):
                stack[used] = neighbours[index]
                copy_words(stack[used + 1 :], edges[place:], width)
                used += (1 + width) * is_visible(edges[place:], view)
    loop.next, loop.end, search.stack.used = search.stack.used, used, used
    return True


@routine
def _open_loop(state: Embedding, position: int, earliest: int, latest: int) -> int:
    """Lists the vertices that the position can lead to, and returns the loop's serial number."""
    search, depth = state.search, state.depth
    level, loop = search.levels[2 * depth], search.levels[2 * depth + 1]
    if level.single >> position & 1:
        return IS_FILLED
    if not level.touched >> position & 1:
        return IS_DETACHED
    state.serial += 1
    state.loops[depth], state.positions[depth + 1], search.stack.used = state.serial, position, level.stack_used
    vertex = loop.vertex = _unbound_end(search, level, position)
    loop.is_listed = loop.next = loop.end = search.parallel_starts[position] = search.parallel_ends[position] = 0
    _copy_times(search, loop, level)
    if not bound_times(search.plan, loop, position, earliest, latest):
        return state.serial
    if vertex == _NO_VERTEX:
        loop.end = 2  # one turn, between the vertices that are bound
    else:
        loop.touched, loop.applied, loop.sets[vertex] = level.touched, 0, NO_SET
        joining = search.plan.edges_at[vertex] & level.touched
        while joining:
            search.sizes[lowest_bit(joining)] = size_towards(search, lowest_bit(joining), vertex)
            joining ^= 1 << lowest_bit(joining)
        loop.is_listed = _stack_list(search, level, loop, position)
        if not loop.is_listed and narrow(search, loop, vertex, ALL):
            loop.next = loop.sets[vertex] + CANDIDATES
            loop.end = loop.next + 2 * words(search.stack)[loop.sets[vertex] + COUNT]
    loop.stack_used = search.stack.used
    if loop.is_listed:
        deeper = search.levels[2 * depth + 2]
        deeper.bound, deeper.touched = level.bound | 1 << vertex, level.touched | search.plan.edges_at[vertex]
        deeper.single, deeper.stack_used = level.single | 1 << position, loop.stack_used
    return state.serial


@inline
def _next_neighbour(search: Search, level: Level, loop: Level, deeper: Level, position: int) -> None:
    """Binds the loop's next vertex, and puts the edges that lead to it on the stack."""
    vertex, place = loop.vertex, loop.next
    loop.next += 2
    deeper.bound, deeper.touched, search.stack.used = level.bound, level.touched, loop.stack_used
    if vertex != _NO_VERTEX:
        search.binding[vertex] = words(search.stack)[place]
        if is_taken(search, search.plan.must_differ[vertex] & level.bound, search.binding[vertex]):
            return
        deeper.bound, deeper.touched = level.bound | 1 << vertex, level.touched | search.plan.edges_at[vertex]
    _copy_times(search, deeper, loop)
    if not close_edge(search, deeper, position):
        search.parallel_starts[position] = search.parallel_ends[position]
    deeper.single, deeper.stack_used = level.single | 1 << position, search.stack.used


@routine
def _next_candidate(state: Embedding, depth: int, serial: int) -> int:
    if state.depth < depth or state.loops[depth] != serial:
        return IS_STALE
    search, position = state.search, state.positions[depth + 1]
    level, loop, deeper = search.levels[2 * depth], search.levels[2 * depth + 1], search.levels[2 * depth + 2]
    while not _must_stop(state):
        if search.parallel_starts[position] < search.parallel_ends[position]:
            search.chosen[position] = search.parallel_starts[position]
            search.parallel_starts[position] += entry_words(search.plan, position)
        elif loop.next == loop.end:
            break
        elif loop.is_listed:
            search.binding[loop.vertex], search.chosen[position] = words(search.stack)[loop.next], loop.next + 1
            loop.next += 1 + entry_words(search.plan, position)
        else:
            _next_neighbour(search, level, loop, deeper, position)
            continue
        _copy_times(search, deeper, loop)
        if _fill(state, depth + 1, position, level.checked):
            return 1
    state.loops[depth] = 0
    _go_to(state, depth)
    return 0


@routine
def _verify(state: Embedding) -> bool:
    """Whether each empty position whose ends are both bound has an edge between them."""
    search, depth = state.search, state.depth
    level = search.levels[2 * depth]
    pending = level.touched & ~level.single
    while pending:
        position = lowest_bit(pending)
        pending ^= 1 << position
        if _unbound_end(search, level, position) != _NO_VERTEX:
            continue
        edges, start, end = edges_between_ends(search, position)
        if start == end and depth:  # the edges parallel to the last one would fare no better
            search.parallel_starts[state.positions[depth]] = search.parallel_ends[state.positions[depth]]
        if start == end or not count_visible(edges, start, end, view_for(search, level, position), 1):
            return False
    return True


@routine
def _save(state: Embedding) -> int:
    search = state.search
    if state.depth + 1 < search.plan.edge_count:
        return IS_INCOMPLETE
    if not _must_stop(state):
        complete(search, search.levels[2 * state.depth], 1)
        if search.rows == search.capacity:
            call_address(state.hand_over, (0,))
    return 0


@kernel
def act(state: Embedding, action: int, first: int, second: int, third: int) -> int:
    """One kernel for all actions, since each would otherwise be compiled with its own copy of the cursor."""
    if action == NEXT_CANDIDATE:
        return _next_candidate(state, first, second)
    if action == SAVE:
        return _save(state)
    if action == VERIFY:
        return _verify(state)
    if action == OPEN_LOOP:
        return _open_loop(state, first, second, third)
    if action == NEXT_POSITION:
        return _next_position(state.search, state.search.levels[2 * state.depth])
    return _next_seed(state)
