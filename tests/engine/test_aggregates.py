"""The groups' kernels against exact arithmetic on plain lists."""

import math
import random
from collections import Counter, defaultdict
from fractions import Fraction
from itertools import groupby

import numpy as np
import pytest

from mnemonic_engine.aggregates import groups, multisets
from mnemonic_engine.aggregates.functions import FUNCTIONS, Request
from mnemonic_engine.aggregates.groups import GROUP, IS_LIVE, KEY, STANDINGS, UNTIL, VALUES, Groups
from mnemonic_engine.expressions.values import FLOAT, INTEGER, MISSING
from mnemonic_engine.primitives.dictionary import Dictionary

POOLS = {
    "few": [None, -3, 0, 1, 2, 7],
    "fractions": [0.1, 0.2, -0.3, 2, 1e9 + 0.1, 1e9 + 0.2, None],
    "extreme": [2**63 - 1, -(2**63), 2**53 + 1, 1.5e150, -1.5e150, 3e-150, 0.1, 5],
    "many": list(range(300)),
}


def encoded(value):
    if isinstance(value, float):
        return int(np.float64(value).view(np.int64)), FLOAT
    return (0, MISSING) if value is None else (value, INTEGER)


def decoded(word, tag):
    return None if tag == MISSING else float(np.int64(word).view(np.float64)) if tag == FLOAT else int(word)


def make(requests, only_grows=False):
    return Groups((1, 0), requests, Dictionary(), np.zeros, only_grows)


def deltas_of(changes):
    return np.array([[event, 0, count, key, *encoded(value)] for event, key, value, count in changes]).T.copy()


def expected(request, bag):
    values = sorted(value for value in (+bag if request.is_distinct else bag.elements()) if value is not None)
    count, total = len(values), sum(map(Fraction, values))
    if request.function in ("count", "collect", "sum"):
        is_whole = total == int(total) and abs(total) < 2**63
        return {"count": count, "collect": values, "sum": int(total) if is_whole else float(total)}[request.function]
    if not values:
        return None
    share, spread = Fraction(str(request.fraction or 0)), sum((Fraction(v) - total / count) ** 2 for v in values)
    low, high = (Fraction(values[to(share * (count - 1))]) for to in (math.floor, math.ceil))
    return {
        "avg": float(total / count),
        "stDev": pytest.approx(math.sqrt(spread / max(count - 1, 1)), rel=1e-15, abs=0),
        "stDevP": pytest.approx(math.sqrt(spread / count), rel=1e-15, abs=0),
        "min": values[0],
        "max": values[-1],
        "percentileDisc": values[max(0, math.ceil(share * count) - 1)],
        "percentileCont": pytest.approx(
            float(low + (high - low) * (share * (count - 1) % 1)), abs=1e-15 * float(abs(low) + abs(high))
        ),
    }[request.function]


def standings_of(state, requests, pieces):
    """By event and key, the aggregates after the event and before it."""
    found = {}
    for readings in pieces:
        keys, sides = state.table.rows[readings[GROUP], 0].tolist(), []
        for standings in np.split(readings[STANDINGS:], 2):
            columns = [standings[IS_LIVE].tolist()]
            for number, request in enumerate(requests):
                if request.function == "collect":
                    sizes = standings[VALUES + 2 * number]
                    counts, items = state.items(number, readings[GROUP], standings[UNTIL], sizes)
                    assert counts.tolist() == sizes.tolist()
                    columns.append([list(map(decoded, *part)) for part in np.hsplit(items, np.cumsum(sizes)[:-1])])
                else:
                    columns.append(list(map(decoded, *standings[VALUES + 2 * number :][:2])))
            sides.append(zip(*columns, strict=True))
        found |= zip(zip(readings[0].tolist(), keys, strict=True), zip(*sides, strict=True), strict=True)
    return found


@pytest.mark.parametrize("pool", POOLS)
@pytest.mark.parametrize("only_grows", [False, True])
def test_each_reading_is_exact_before_and_after_its_event(pool, only_grows, monkeypatch):
    monkeypatch.setattr(groups, "READINGS_AT_ONCE", 6)
    draw = random.Random(pool)
    names = [name for name in FUNCTIONS if not only_grows or name in ("min", "max", "avg")]
    requests = [
        Request(name, KEY + 1, is_distinct, draw.choice([0.07, 0.5, 0.9, 1]) if "percentile" in name else None)
        for name in names
        for is_distinct in (False, True)
    ]
    changes, live, bags, wanted = [], [], defaultdict(Counter), {}

    def standing(key):
        return (bags[key].total() > 0, *(expected(request, bags[key]) for request in requests))

    for event in range(50):
        own = [(draw.randrange(3), draw.choice(POOLS[pool]), draw.choice([1, 1, 3])) for _ in range(draw.randrange(4))]
        live += own
        for _ in range(0 if only_grows else min(len(live), draw.randrange(3 if event < 32 else 9))):
            key, value, count = live.pop(draw.randrange(len(live)))
            own.append((key, value, -count))
        draw.shuffle(own)  # a match may be taken out before it is put in
        before = {key: standing(key) for key, _, _ in own}
        for key, value, count in own:
            bags[key][value] += count
        wanted |= {(event, key): (standing(key), old) for key, old in before.items()}
        changes += [(event, *change) for change in own]

    state, found = make(requests, only_grows), {}
    for _, batch in groupby(changes, lambda change: change[0] // 20):
        deltas = deltas_of(batch)
        for piece in np.hsplit(deltas, sorted(draw.sample(range(1, deltas.shape[1]), 3))):
            found |= standings_of(state, requests, state.apply(taken := piece.copy()))
            state.trail.append(taken)
        found |= standings_of(state, requests, state.end_event())
        state.free_empty()
    assert found == wanted
    assert len(state.table) == sum(bag.total() > 0 for bag in bags.values())


def read_once(requests, values):
    state = make(requests)
    assert not list(state.apply(deltas_of([(0, 0, value, count) for value, count in values])))
    [(after, _)] = standings_of(state, requests, state.end_event()).values()
    return list(after[1:])


@pytest.mark.parametrize("count", [3, 2**31 - 1, 2**31, 2**40 + 7, 2**63 - 2])
def test_huge_counts_stay_exact(count):
    requests = [Request("avg", KEY + 1), Request("stDevP", KEY + 1), Request("percentileDisc", KEY + 1, False, 0.999)]
    assert read_once(requests, [(0.1, count)]) == [0.1, 0, 0.1]
    mean, deviation, item = read_once(requests, [(-(2**62), count), (5, 1)])
    assert (mean, item) == (float(Fraction(5 - count * 2**62, count + 1)), 5 if count == 3 else -(2**62))
    assert deviation == pytest.approx((2**62 + 5) * math.sqrt(count) / (count + 1), rel=1e-14)


def test_a_fraction_counts_as_it_is_written():
    values = [(value, 1) for value in range(1, 101)]
    assert read_once([Request("percentileDisc", KEY + 1, False, 0.07)], values) == [7]


def test_values_near_the_limits_of_floats():
    requests = [Request(name, KEY + 1, False, 0.5) for name in ("avg", "stDevP", "percentileCont")]
    assert read_once(requests, [(1.5e308, 1), (1.7e308, 1)]) == pytest.approx([1.6e308, 1e307, 1.6e308])
    assert read_once(requests, [(math.inf, 1), (5e-324, 1)]) == [math.inf, None, math.inf]
    assert read_once(requests, [(math.inf, 1), (-math.inf, 1)]) == [None, None, None]


def test_a_sliding_window_of_rising_values_keeps_its_tree_shallow():
    state, size = make([Request("percentileDisc", KEY + 1, False, 0.5)]), 20_000
    numbers = np.arange(4 * size)
    come, go = (
        [numbers + delay, 0 * numbers, 0 * numbers + sign, 0 * numbers, numbers, 0 * numbers + INTEGER]
        for delay, sign in ((0, 1), (size, -1))
    )
    deltas = np.hstack([come, np.array(go)[:, :-size]])
    *_, readings = *state.apply(deltas.take(np.argsort(deltas[0]), axis=1)), *state.end_event()
    assert readings[STANDINGS + VALUES, -1] == 3 * size + size // 2 - 1
    parents = np.append(0, state.tallies[0].values.rows[:, multisets.PARENT])
    nodes, depth = parents, 0
    while nodes.any():
        nodes, depth = parents[nodes], depth + 1
    assert depth < 3 * math.log2(size)


def test_there_is_room_for_every_value_of_deltas_that_have_several():
    made = make([Request("count", KEY + 1, is_distinct=True, value_count=3)])
    values = [[word for value in range(3 * row, 3 * row + 3) for word in encoded(value)] for row in range(100)]
    readings = made.apply(np.array([[0, 0, 1, 7, *words] for words in values]).T.copy())
    assert len(made.tallies[0].values.rows) >= 300  # before the kernel runs: it checks no bounds
    (reading,) = [*readings, *made.end_event()]
    assert reading[STANDINGS + VALUES].tolist() == [300]
