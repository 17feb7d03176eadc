"""Works out formulas on bit lists, for one seed after another, while the lists follow the edges that come and go.

A formula is code for a small machine. Each thread has a copy, in which the instructions keep their values and the sums
their progress, since no sum lies within itself. Sums and products saturate. A polynomial may wrap, since it fits
whenever its first term does.
"""

import numpy as np

from mnemonic_engine.native.intrinsics import bit_count, lowest_bit, take_ticket, wrapping_product, wrapping_sum
from mnemonic_engine.native.jit import inline, kernel, routine
from mnemonic_engine.native.structs import Ints, Longs, Struct
from mnemonic_engine.primitives.saturating import TOO_MANY, plus, times

from .bit_lists import BIT, CHANGE_WORDS, MOMENT, PAIR, SLOT, STEP, BitLists

# A sum: these words, then ARC_WORDS for each of its arcs, then those of its body.
VERTEX, IS_DISTINCT, LOWER, ARC_COUNT, BODY, ADVANCE_AT, FIRST_KEY, KEY_COUNT = range(8)
NEXT, END, WEIGHT, TOTAL, CALLER, CELL, LOW_KEY, HIGH_KEY, ARCS = range(8, 17)
ANCHOR, RELATION, SPREAD, ARC_WORDS = range(4)
# An instruction of a body. If its value is under LEAST, the rest is skipped. POLYNOMIAL and ADD have terms.
FIND, POLYNOMIAL, ADD, ADVANCE = range(4)
OPERATION, VALUE, LEAST, SKIP_TO, SUM, IS_REMEMBERED, FIND_WORDS = range(7)
LENGTH, TERMS = IS_REMEMBERED, FIND_WORDS  # a term is its factor, its length, and where its values are
SEED_MOMENT, SEED_SUM, SEED_ANCHOR, SEED_VERTEX, SEED_WORDS = range(5)
KEY_BITS, KEYS_IN_WORD = 21, 3  # a remembered value is found by the vertices that it depends on, in two words
_LOW, _HIGH, _TAG, _KEPT, _CELL_WORDS = range(5)
_IDLE = _NO_CELL = -1
_ODD = 0x2545F491
FEWEST_CELLS = 1 << 18


class Evaluation(Struct):
    """What one thread keeps."""

    lists: BitLists
    code: Longs
    seeds: Longs  # in the order of their moments
    seed_count: int
    next_seed: Longs
    counts: Longs  # by seed
    seed: int
    at: int  # the next instruction
    work: int
    # The graph at the seed's moment.
    changes_made: int
    bits: Longs  # by slot
    parallel: Longs  # by pair: its edges
    # The partial match.
    binding: Longs
    taken: Longs  # a bit for each vertex
    spread: Ints  # for each relation and anchor in the pattern, by place: the slot in its list, or the empty one
    spread_lists: Longs  # and which list that is
    candidates: Longs  # for each pattern vertex: a vertex and a weight for each
    cells: Longs
    cell_mask: int

    def __init__(self, lists: BitLists, code: Longs, spreads: int, pattern_vertices: int) -> None:
        super().__init__(lists=lists, code=code.copy(), at=_IDLE, bits=lists.first_bits.copy())
        self.parallel, self.binding = lists.first_parallel.copy(), np.zeros(pattern_vertices + 8, np.int64)
        self.taken, self.spread = np.zeros(lists.places + 8, np.int64), np.zeros(spreads * lists.places, np.int32)
        self.spread_lists = np.full(spreads + 8, lists.empty_list)
        self.candidates = np.empty(2 * pattern_vertices * lists.longest, np.int64)
        self.cell_mask = (1 << max(FEWEST_CELLS - 1, 2 * lists.vertex_count).bit_length()) - 1
        self.cells = np.zeros(_CELL_WORDS * (self.cell_mask + 1), np.int64)


@inline
def _list_of(state: Evaluation, arc: Longs) -> int:
    return arc[RELATION] * state.lists.vertex_count + state.binding[arc[ANCHOR]]


@routine
def _spread(state: Evaluation, number: int, wanted: int) -> None:
    """An anchor that was bound earlier changes seldom, so its list is laid out for lookups."""
    starts, place_of, spread = state.lists.starts, state.lists.place_of, state.spread[number * state.lists.places :]
    for slot in range(starts[state.spread_lists[number]], starts[state.spread_lists[number] + 1]):
        spread[place_of[slot]] = 0
    for slot in range(starts[wanted], starts[wanted + 1]):
        spread[place_of[slot]] = slot
    state.spread_lists[number] = wanted


@inline
def _weight(state: Evaluation, slot: int, bit: int) -> int:
    return state.parallel[state.lists.first_pairs[slot] + bit_count(state.lists.all_bits[slot] & (1 << bit) - 1)]


@inline
def _intersect(state: Evaluation, made: Longs) -> int:
    """Lists a sum's candidates if it has a body. Returns their number, or for one without a body their weight."""
    lists, bits, taken, spread, last_arc = state.lists, state.bits, state.taken, state.spread, made[ARC_COUNT] - 1
    others, place_of, places = made[ARCS + ARC_WORDS :], lists.place_of, lists.places
    for index in range(last_arc):
        arc = others[index * ARC_WORDS :]
        if state.spread_lists[arc[SPREAD]] != _list_of(state, arc):
            _spread(state, arc[SPREAD], _list_of(state, arc))
    lowest, lower = 0, made[LOWER]
    while lower:
        lowest, lower = max(lowest, state.binding[lowest_bit(lower)] + 1), lower & (lower - 1)
    starts, found, total = lists.starts[_list_of(state, made[ARCS:]) :], 0, 0
    is_listed, candidates = made[BODY] or lists.has_parallel, state.candidates[2 * made[VERTEX] * lists.longest :]
    state.work += 4 + starts[1] - starts[0]
    for slot in range(starts[0], starts[1]):
        place = place_of[slot]
        word = bits[slot] & ~taken[place]
        for index in range(last_arc):
            word &= bits[spread[others[index * ARC_WORDS + SPREAD] * places + place]]
        if place << 6 < lowest:
            word &= -1 << (lowest & 63) if place == lowest >> 6 else 0
        if not is_listed:
            found += bit_count(word)
            continue
        while word:
            bit, weight = lowest_bit(word), 1
            if lists.has_parallel:
                weight = _weight(state, slot, bit)
                for index in range(last_arc):
                    other = spread[others[index * ARC_WORDS + SPREAD] * places + place]
                    weight = times(weight, _weight(state, other, bit))
                total = plus(total, weight)
            if made[BODY]:
                candidates[2 * found], candidates[2 * found + 1] = place << 6 | bit, weight
            found, word = found + 1, word ^ 1 << bit
    return total if lists.has_parallel and not made[BODY] else found


@inline
def _recall(state: Evaluation, at: int) -> bool:
    """Finds the cell of the sum at this address, and says whether that has its value."""
    made, low, high = state.code[at:], 0, 0
    keys = state.code[made[FIRST_KEY] :]
    for index in range(made[KEY_COUNT]):
        if index < KEYS_IN_WORD:
            low = low << KEY_BITS | state.binding[keys[index]]
        else:
            high = high << KEY_BITS | state.binding[keys[index]]
    # Vertices with close numbers get close cells: the last key varies most, and hubs come first.
    scattered = wrapping_product(wrapping_product(low >> KEY_BITS ^ at << 20, _ODD) ^ high, _ODD)
    made[CELL] = _CELL_WORDS * (wrapping_sum(scattered >> 32 ^ scattered >> 12, low) & state.cell_mask)
    made[LOW_KEY], made[HIGH_KEY], cell = low, high, state.cells[made[CELL] :]
    return cell[_LOW] == low and cell[_HIGH] == high and cell[_TAG] == state.changes_made << 32 | at


@inline
def _after(step: Longs, following: int) -> int:
    return step[SKIP_TO] if 0 <= step[VALUE] < step[LEAST] else following


@inline
def _deliver(state: Evaluation, step_at: int, value: int) -> int:
    """Ends a FIND, and returns the next instruction."""
    step = state.code[step_at:]
    made, step[VALUE] = state.code[step[SUM] :], value
    if made[CELL] != _NO_CELL:
        cell = state.cells[made[CELL] :]
        cell[_LOW], cell[_HIGH], cell[_KEPT] = made[LOW_KEY], made[HIGH_KEY], value
        cell[_TAG] = state.changes_made << 32 | step[SUM]
    return _after(step, step_at + FIND_WORDS)


@inline
def _value_of_terms(code: Longs, step: Longs) -> int:
    total, at = step[TERMS], TERMS + 2 + step[TERMS + 1]
    for index in range(TERMS + 2, at):
        total = times(total, code[step[index]])
    end = 0 if total == TOO_MANY else step[LENGTH]
    while at < end:
        term, first, at = step[at], at + 2, at + 2 + step[at + 1]
        for index in range(first, at):
            term = wrapping_product(term, code[step[index]])
        total = wrapping_sum(total, term)
    return total


@inline
def _flip_taken(state: Evaluation, vertex: int) -> None:
    state.taken[state.binding[vertex] >> 6] ^= 1 << (state.binding[vertex] & 63)


@inline
def _begin_seed(state: Evaluation) -> int:
    """Brings the lists up to the seed's moment, binds what it gives, and returns the first instruction."""
    seed, lists = state.seeds[state.seed * SEED_WORDS :], state.lists
    while state.changes_made < lists.change_count:
        change = lists.changes[state.changes_made * CHANGE_WORDS :]
        if change[MOMENT] >= seed[SEED_MOMENT]:
            break
        state.parallel[change[PAIR]] += change[STEP]
        others = state.bits[change[SLOT]] & ~(1 << change[BIT])
        state.bits[change[SLOT]] = others | (state.parallel[change[PAIR]] > 0) << change[BIT]
        state.changes_made += 1
    made = state.code[seed[SEED_SUM] :]
    made[NEXT], made[END], made[WEIGHT], made[TOTAL], made[CALLER] = 1, 1, 1, 0, _IDLE
    state.binding[made[VERTEX]] = seed[SEED_VERTEX]
    if made[IS_DISTINCT]:
        _flip_taken(state, made[VERTEX])
    if made[ARC_COUNT]:
        state.binding[made[ARCS + ANCHOR]] = seed[SEED_ANCHOR]
        _flip_taken(state, made[ARCS + ANCHOR])
    return made[BODY]


@kernel
def evaluate(state: Evaluation, work: int) -> int:
    """Returns 0 after about this much work, and 1 when no seed is left."""
    code, at, work_limit = state.code, state.at, state.work + work
    while state.work < work_limit:
        state.work += 1
        if at == _IDLE:
            state.seed = take_ticket(state.next_seed)
            if state.seed >= state.seed_count:
                return 1
            at = _begin_seed(state)
        step = code[at:]
        made = code[step[SUM] :]
        if step[OPERATION] == FIND:
            made[CELL] = _NO_CELL
            if step[IS_REMEMBERED] and _recall(state, step[SUM]):
                step[VALUE] = state.cells[made[CELL] + _KEPT]
                at = _after(step, at + FIND_WORDS)
                continue
            found = _intersect(state, made)
            if found and made[BODY]:
                made[NEXT], made[END], made[TOTAL], made[CALLER], at = 0, found, 0, at, made[ADVANCE_AT]
            else:
                at = _deliver(state, at, found)
        elif step[OPERATION] == POLYNOMIAL:
            step[VALUE] = _value_of_terms(code, step)
            at = _after(step, at + step[LENGTH])
        else:
            if step[OPERATION] == ADD:
                made[TOTAL] = plus(made[TOTAL], times(made[WEIGHT], _value_of_terms(code, step)))
            if made[IS_DISTINCT] and made[NEXT]:
                _flip_taken(state, made[VERTEX])
            if made[NEXT] < made[END]:
                candidate = state.candidates[2 * (made[VERTEX] * state.lists.longest + made[NEXT]) :]
                state.binding[made[VERTEX]], made[WEIGHT], at = candidate[0], candidate[1], made[BODY]
                made[NEXT] += 1
                if made[IS_DISTINCT]:
                    _flip_taken(state, made[VERTEX])
            elif made[CALLER] != _IDLE:
                at = _deliver(state, made[CALLER], made[TOTAL])
            else:
                state.counts[state.seed], at = made[TOTAL], _IDLE
                if made[ARC_COUNT]:
                    _flip_taken(state, made[ARCS + ANCHOR])
    state.at = at
    return 0
