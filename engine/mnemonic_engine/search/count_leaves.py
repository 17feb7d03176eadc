"""Counts the ways to finish a match without trying them, when the unbound vertices share no edge or condition.

Leaves that cannot compete for a vertex multiply. Among those that must differ, inclusion and exclusion takes out the
assignments in which some coincide: over the partitions of the group, a block B contributes (-1)^(|B|-1) (|B|-1)! times
the weight of giving all of B one vertex. The terms may wrap, since the result is known to fit.
"""

from mnemonic_engine.native.intrinsics import lowest_bit, wrapping_product, wrapping_sum
from mnemonic_engine.native.jit import inline, routine
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.buffer import words
from mnemonic_engine.primitives.saturating import TOO_MANY, times
from mnemonic_engine.primitives.sorting import first_at_least

from .candidates import ALL, CANDIDATES, COUNT, TOTAL_WEIGHT
from .state import MOST_LEAVES, Level, Search

UNCOUNTABLE = -2


@inline
def is_taken(search: Search, vertices: int, candidate: int) -> bool:
    """Whether one of these bound pattern vertices has the candidate."""
    while vertices:
        if search.binding[lowest_bit(vertices)] == candidate:
            return True
        vertices &= vertices - 1
    return False


@inline
def _untaken_weight(search: Search, level: Level, leaf: int) -> int:
    found = words(search.stack)[level.sets[leaf] :]
    total, candidates, others = found[TOTAL_WEIGHT], found[CANDIDATES:], search.plan.must_differ[leaf] & level.bound
    while others and total > 0:
        taken = search.binding[lowest_bit(others)]
        place = first_at_least(candidates, 2, 0, found[COUNT], taken)
        if place < found[COUNT] and candidates[2 * place] == taken:
            total -= candidates[2 * place + 1]
        others &= others - 1
    return total


@inline
def _shared_weight(search: Search, taken: int, one: Longs, other: Longs) -> int:
    """The weight of giving two leaves the same vertex."""
    if one[COUNT] > other[COUNT]:
        one, other = other, one
    total, place, count, candidates = 0, 0, other[COUNT], other[CANDIDATES:]
    for index in range(one[COUNT]):
        candidate = one[CANDIDATES + 2 * index]
        if count > 8 * one[COUNT]:
            place = first_at_least(candidates, 2, place, count, candidate)
        while place < count and candidates[2 * place] < candidate:
            place += 1
        if place < count and candidates[2 * place] == candidate and not is_taken(search, taken, candidate):
            total += one[CANDIDATES + 2 * index + 1] * candidates[2 * place + 1]
    search.work += one[COUNT]
    return total


@routine
def _weigh_blocks(search: Search, taken: int, size: int, places: Longs, blocks: Longs) -> None:
    """For each subset of the leaves whose sets start at `places`, the weight of giving all of them one vertex."""
    stack, ends, weights = words(search.stack), places[MOST_LEAVES:], places[2 * MOST_LEAVES :]
    plain, products = blocks[1 << size :], blocks[2 << size :]  # `plain` counts candidates whose weights are all one
    for subset in range(1 << size):
        blocks[subset] = plain[subset] = 0
    for leaf in range(size):
        ends[leaf] = places[leaf] + CANDIDATES + 2 * stack[places[leaf] + COUNT]
        places[leaf] += CANDIDATES
        search.work += ends[leaf] - places[leaf]
    products[0] = 1
    while True:
        candidate, holders, is_plain = ALL, 0, True
        for leaf in range(size):
            if places[leaf] < ends[leaf]:
                candidate = min(candidate, stack[places[leaf]])
        if candidate == ALL:
            break
        for leaf in range(size):
            if places[leaf] < ends[leaf] and stack[places[leaf]] == candidate:
                weights[leaf], holders = stack[places[leaf] + 1], holders | 1 << leaf
                is_plain &= weights[leaf] == 1
                places[leaf] += 2
        if is_taken(search, taken, candidate):
            continue
        plain[holders] += is_plain
        subset = 0 if is_plain else holders & -holders
        while subset:
            products[subset] = wrapping_product(products[subset & (subset - 1)], weights[lowest_bit(subset)])
            blocks[subset] = wrapping_sum(blocks[subset], products[subset])
            subset = (subset - holders) & holders
    for leaf in range(size):
        for subset in range(1 << size):
            if not subset >> leaf & 1:
                plain[subset] += plain[subset | 1 << leaf]
    for subset in range(1 << size):
        blocks[subset] = wrapping_sum(blocks[subset], plain[subset])


@routine
def _sum_over_partitions(size: int, blocks: Longs) -> int:
    ways = blocks[1 << size :]
    ways[0] = 1
    for subset in range(1, 1 << size):
        others, further = subset & (subset - 1), 0
        while others:
            others, further = others & (others - 1), further + 1
            blocks[subset] = wrapping_product(blocks[subset], -further)
        others = subset & (subset - 1)
        ways[subset], rest = 0, others
        while True:
            ways[subset] = wrapping_sum(ways[subset], wrapping_product(blocks[subset ^ rest], ways[rest]))
            if rest == 0:
                break
            rest = (rest - 1) & others
    return ways[(1 << size) - 1]


@inline
def _count_competing(search: Search, level: Level, group: int) -> int:
    places, size, bound, taken = search.scratch, 0, 1, 0
    while group:
        leaf = lowest_bit(group)
        if size == MOST_LEAVES:
            return UNCOUNTABLE
        places[size], size = level.sets[leaf], size + 1
        bound, taken = times(bound, _untaken_weight(search, level, leaf)), taken | search.plan.must_differ[leaf]
        group &= group - 1
    if bound == TOO_MANY:
        return UNCOUNTABLE
    if size == 1 or bound == 0:
        return bound
    if size == 2:
        stack = words(search.stack)
        return bound - _shared_weight(search, taken & level.bound, stack[places[0] :], stack[places[1] :])
    blocks = search.scratch[4 * MOST_LEAVES :]
    _weigh_blocks(search, taken & level.bound, size, places, blocks)
    search.work += 1 << size + size // 2
    return _sum_over_partitions(size, blocks)


@routine
def count_leaves(search: Search, level: Level, leaves: int) -> int:
    """The ways to bind the leaves; UNCOUNTABLE if one must be bound first, to make the numbers smaller."""
    total = 1
    while leaves and total:
        group, unvisited = 0, leaves & -leaves
        while unvisited:
            group |= unvisited & -unvisited
            unvisited = (unvisited | search.plan.must_differ[lowest_bit(unvisited)] & leaves) & ~group
        count = _count_competing(search, level, group)
        if count == UNCOUNTABLE:
            return UNCOUNTABLE
        total, leaves = times(total, count), leaves ^ group
    return total
