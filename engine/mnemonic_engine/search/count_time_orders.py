"""Counts the choices among parallel edges by prefix sums, where only bounds on their times tie them together.

Each pattern edge has a list of parallel edges, and each entry has a weight: the ways to choose from the lists already
folded into this one. A list can be folded into another if that one's time says all that the rest say about its own. In
a chain or a tree of time conditions there is always such a list; in a ring there may be none, and then the choices are
tried one by one.
"""

from mnemonic_engine.index.records import TIME
from mnemonic_engine.native.intrinsics import lowest_bit
from mnemonic_engine.native.jit import inline, routine
from mnemonic_engine.primitives.buffer import reserve, words
from mnemonic_engine.primitives.saturating import TOO_MANY, plus, times

from .count_leaves import UNCOUNTABLE
from .plans import entry_words
from .state import Search

_NO_EDGE = -1


@inline
def _length(search: Search, edge: int) -> int:
    return (search.parallel_ends[edge] - search.parallel_starts[edge]) // entry_words(search.plan, edge)


@inline
def _is_implied(search: Search, one: int, via: int, other: int) -> bool:
    """Whether the bound on how much later `other` is than `one` holds for any choice that keeps those through `via`."""
    plan, level, count = search.plan, search.picks.level, search.plan.edge_count
    bound = plan.time_bounds[one * count + other]
    is_slack = level.latest[other] - level.earliest[one] <= bound
    return is_slack or plan.time_bounds[one * count + via] + plan.time_bounds[via * count + other] <= bound


@routine
def _next_fold(search: Search, edges: int) -> tuple[int, int]:
    pending = edges
    while pending:
        edge, pending = lowest_bit(pending), pending ^ 1 << lowest_bit(pending)
        targets = edges ^ 1 << edge
        while targets:
            target, targets = lowest_bit(targets), targets ^ 1 << lowest_bit(targets)
            others = edges ^ 1 << edge ^ 1 << target
            while others:
                other = lowest_bit(others)
                if not (_is_implied(search, edge, target, other) and _is_implied(search, other, target, edge)):
                    break
                others ^= 1 << other
            if not others:
                return edge, target
    return _NO_EDGE, _NO_EDGE


@routine
def _fold(search: Search, edge: int, target: int) -> None:
    plan, stack, places = search.plan, words(search.stack), search.scratch
    entries, width, count = stack[search.parallel_starts[edge] :], entry_words(plan, edge), _length(search, edge)
    before, after = plan.time_bounds[edge * plan.edge_count + target], plan.time_bounds[target * plan.edge_count + edge]
    weights, target_weights, target_width = stack[places[edge] :], stack[places[target] :], entry_words(plan, target)
    first = end = total = 0  # the weights from `first` to before `end`
    for index in range(_length(search, target)):
        time = stack[search.parallel_starts[target] + index * target_width + TIME]
        while end < count and entries[end * width + TIME] <= time + after:
            total, end = plus(total, weights[end]), end + 1
        is_lost = False
        while first < end and entries[first * width + TIME] < time - before:
            is_lost |= total == TOO_MANY
            total, first = total if is_lost else total - weights[first], first + 1
        if is_lost:
            total = 0
            for place in range(first, end):
                total = plus(total, weights[place])
        target_weights[index] = times(target_weights[index], total)


@routine
def count_in_time_order(search: Search, edges: int) -> int:
    """The ways to choose one of the parallel edges for each of these pattern edges, or UNCOUNTABLE."""
    level, places, pending, end = search.picks.level, search.scratch, edges, search.stack.used
    while pending:
        edge, pending = lowest_bit(pending), pending ^ 1 << lowest_bit(pending)
        places[edge], end = end, end + _length(search, edge)
    if not reserve(search.stack, end - search.stack.used):
        return 0
    stack, pending = words(search.stack), edges
    search.work += end - search.stack.used
    while pending:
        edge, pending = lowest_bit(pending), pending ^ 1 << lowest_bit(pending)
        entries, width = stack[search.parallel_starts[edge] :], entry_words(search.plan, edge)
        for index in range(_length(search, edge)):
            is_in_time = level.earliest[edge] <= entries[index * width + TIME] <= level.latest[edge]
            stack[places[edge] + index] = is_in_time
    while edges ^ 1 << lowest_bit(edges):
        edge, target = _next_fold(search, edges)
        if edge == _NO_EDGE:
            return UNCOUNTABLE
        _fold(search, edge, target)
        edges ^= 1 << edge
    total = 0
    for index in range(_length(search, lowest_bit(edges))):
        total = plus(total, stack[places[lowest_bit(edges)] + index])
    return total
