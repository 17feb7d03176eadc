"""From bound vertices to matches: the parallel edges between each pair, and the choice of one from each.

The stack holds only the visible ones, in time order. The time conditions are bounds that cut such a list, so they
are never evaluated, and the last choice is counted by subtraction.
"""

from mnemonic_engine.expressions.programs import holds
from mnemonic_engine.index.cursor import ENTRY_WORDS, find_parallel, first_entry, list_words
from mnemonic_engine.index.records import ID, TIME
from mnemonic_engine.native.intrinsics import lowest_bit
from mnemonic_engine.native.jit import inline, routine
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.buffer import reserve, words
from mnemonic_engine.primitives.saturating import plus, times
from mnemonic_engine.primitives.sorting import copy_words

from .count_leaves import UNCOUNTABLE
from .count_time_orders import count_in_time_order
from .hub_lists import look_up
from .plans import (
    CONDITION_WORDS,
    DST,
    DST_HALF,
    EDGE_WORDS,
    NEEDS_EDGES,
    NEEDS_VERTICES,
    SRC,
    SRC_HALF,
    START,
    Plan,
    entry_words,
)
from .state import EVENT_COLUMN, VERTEX_COLUMNS, Level, Search
from .visibility import count_visible, cut_to_times, is_visible, view_for


@inline
def bound_times(plan: Plan, level: Level, edge: int, earliest: int, latest: int) -> bool:
    """Narrows every edge's times, given those of one. Returns False if some edge has none left."""
    count, is_possible = plan.edge_count, True
    for other in range(count):
        level.earliest[other] = max(level.earliest[other], earliest - plan.time_bounds[other * count + edge])
        level.latest[other] = min(level.latest[other], latest + plan.time_bounds[edge * count + other])
        is_possible &= level.earliest[other] <= level.latest[other]
    return is_possible


@inline
def edges_between_ends(search: Search, edge: int) -> tuple[Longs, int, int]:
    """For a pattern edge whose ends are bound: a list, and the offsets in it of the edges that fit."""
    ends = search.plan.edges[edge * EDGE_WORDS :]
    src, dst = search.binding[ends[SRC]], search.binding[ends[DST]]
    return find_parallel(search.cursor, ends[SRC_HALF], ends[DST_HALF], src, dst)


@routine
def close_edge(search: Search, level: Level, edge: int) -> bool:
    """Takes in the edges between the two bound ends of a pattern edge. Returns False if there are none."""
    view = view_for(search, level, edge)
    edges, start, end = edges_between_ends(search, edge)
    if start == end:
        return False
    if search.free_edges >> edge & 1:
        level.weight = times(level.weight, count_visible(edges, start, end, view, search.most_parallel))
        return level.weight != 0

    width = edges[ENTRY_WORDS]
    if search.plan.lookup_count and end - start > search.hub * width:
        dst = search.plan.edges[edge * EDGE_WORDS + DST]
        if look_up(search, level, edge, dst, search.binding[dst]):
            edges = words(search.selection)
            start, end = first_entry(edges), list_words(edges)
        else:
            edges, start, end = edges_between_ends(search, edge)
    if end - start > width:
        first, last = cut_to_times(edges[start:], width, (end - start) // width, view[0], view[1])
        start, end = start + first * width, start + last * width
    if not reserve(search.stack, end - start):
        return False
    stack, first, used = words(search.stack), search.stack.used, search.stack.used
    while start < end:
        if is_visible(edges[start:], view):
            copy_words(stack[used:], edges[start:], width)
            used += width
        start += width
    if used == first:
        return False
    search.work += (used - first) >> 2
    search.chosen[edge] = search.parallel_starts[edge] = first
    search.stack.used = search.parallel_ends[edge] = used
    if used - first == width:
        level.single |= 1 << edge
    else:
        level.several |= 1 << edge
    plan = search.plan
    return not plan.is_timed or bound_times(plan, level, edge, stack[first + TIME], stack[used - width + TIME])


@inline
def decidable(plan: Plan, edges: int, vertices: int) -> int:
    """The conditions that need no more than these chosen edges and bound vertices."""
    ready = 0
    for number in range(plan.condition_count):
        condition = plan.conditions[number * CONDITION_WORDS :]
        ready |= (condition[NEEDS_EDGES] & ~edges | condition[NEEDS_VERTICES] & ~vertices == 0) << number
    return ready


@routine
def all_hold(search: Search, conditions: int) -> bool:
    while conditions:
        if not holds(search.interpreter, search.plan.conditions[lowest_bit(conditions) * CONDITION_WORDS + START]):
            return False
        conditions &= conditions - 1
    return True


@inline
def _is_like_last_row(search: Search) -> bool:
    row, step, plan = search.output[search.rows - 1 :], search.capacity, search.plan
    is_alike, vertices, edges = row[EVENT_COLUMN * step] == search.event, plan.grouped_vertices, plan.grouped_edges
    while vertices and is_alike:
        vertex, vertices = lowest_bit(vertices), vertices & (vertices - 1)
        is_alike = row[(VERTEX_COLUMNS + vertex) * step] == search.binding[vertex]
    while edges and is_alike:
        edge, edges = lowest_bit(edges), edges ^ 1 << lowest_bit(edges)
        chosen = words(search.stack)[search.chosen[edge] + ID]
        is_alike = row[(VERTEX_COLUMNS + plan.vertex_count + edge) * step] == chosen
    return is_alike


@inline
def _list(search: Search, edges: int) -> None:
    row, step, stack, plan = search.output[search.rows :], search.capacity, words(search.stack), search.plan
    row[EVENT_COLUMN * step] = search.event
    for vertex in range(plan.vertex_count):
        row[(VERTEX_COLUMNS + vertex) * step] = search.binding[vertex]
    ids = row[(VERTEX_COLUMNS + plan.vertex_count) * step :]
    for edge in range(plan.edge_count):
        if edges >> edge & 1:
            ids[edge * step] = stack[search.chosen[edge] + ID]
            ids[(plan.edge_count + edge) * step] = stack[search.chosen[edge] + TIME]
    search.rows += 1


@routine
def _list_for_group(search: Search, weight: int) -> None:
    plan = search.plan
    weights = search.output[(VERTEX_COLUMNS + plan.vertex_count + 2 * plan.edge_count) * search.capacity :]
    if search.rows and _is_like_last_row(search):
        weights[search.rows - 1] = plus(weights[search.rows - 1], weight)
    else:
        weights[search.rows] = weight
        _list(search, plan.grouped_edges)


@inline
def _report(search: Search, weight: int) -> None:
    if search.plan.is_grouped:
        _list_for_group(search, weight)
        search.total = search.rows
    else:
        search.total = plus(search.total, weight)
        if not search.is_counting:
            _list(search, -1)


@routine
def _open_pick(search: Search, depth: int) -> None:
    """Cuts the parallel edges at this depth to the times that the choices above it allow."""
    picks, plan, stack = search.picks, search.plan, words(search.stack)
    edge = picks.edges[depth]
    start, end = search.parallel_starts[edge], search.parallel_ends[edge]
    if plan.is_timed:
        earliest, latest, width = picks.level.earliest[edge], picks.level.latest[edge], entry_words(plan, edge)
        for above in range(depth):
            other = picks.edges[above]
            time = stack[search.chosen[other] + TIME]
            earliest = max(earliest, time - plan.time_bounds[edge * plan.edge_count + other])
            latest = min(latest, time + plan.time_bounds[other * plan.edge_count + edge])
        first, last = cut_to_times(stack[start:], width, (end - start) // width, earliest, latest)
        start, end = start + first * width, start + last * width
    picks.depth, picks.next[depth], picks.end[depth] = depth, start, end


@routine
def complete(search: Search, level: Level, weight: int) -> None:
    """Reports the match, or begins to choose among parallel edges. Each match stands for `weight`."""
    if not level.several:
        _report(search, weight)
        return
    picks, pending, chosen, checked = search.picks, level.several, level.single, level.checked
    picks.level, picks.weight, picks.count, plan = level, weight, 0, search.plan
    is_only_timed = plan.is_timed and checked == (1 << plan.condition_count) - 1 and not pending & plan.grouped_edges
    if search.is_counting and is_only_timed and pending ^ 1 << lowest_bit(pending):
        ways = count_in_time_order(search, pending)
        if ways != UNCOUNTABLE:
            if ways:
                _report(search, times(weight, ways))
            return
    while pending:
        others = pending & search.plan.grouped_edges or pending
        edge = lowest_bit(others)
        while others:  # shortest first, since the last may cost nothing
            other = lowest_bit(others)
            length = search.parallel_ends[other] - search.parallel_starts[other]
            if length < search.parallel_ends[edge] - search.parallel_starts[edge]:
                edge = other
            others ^= 1 << other
        pending, chosen = pending ^ 1 << edge, chosen | 1 << edge
        picks.edges[picks.count] = edge
        picks.due[picks.count] = decidable(search.plan, chosen, level.bound) & ~checked
        checked |= picks.due[picks.count]
        picks.count += 1
    _open_pick(search, 0)


@routine
def go_on_picking(search: Search, work_limit: int) -> None:
    """Goes on until the choices are used up, the output is full or the work is done."""
    picks = search.picks
    while picks.depth >= 0 and search.rows < search.capacity and search.work < work_limit:
        depth = picks.depth
        edge, place, is_last = picks.edges[depth], picks.next[depth], depth == picks.count - 1
        width = entry_words(search.plan, edge)
        search.work += 1
        if place == picks.end[depth]:
            picks.depth -= 1
        elif is_last and search.is_counting and not (picks.due[depth] or search.plan.grouped_edges >> edge & 1):
            _report(search, times(picks.weight, (picks.end[depth] - place) // width))
            picks.depth -= 1
        else:
            search.chosen[edge], picks.next[depth] = place, place + width
            if picks.due[depth] and not all_hold(search, picks.due[depth]):
                continue
            if is_last:
                _report(search, picks.weight)
            else:
                _open_pick(search, depth + 1)
