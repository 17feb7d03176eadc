"""The kernels beneath subqueries, against their naive twins."""

from bisect import bisect_left
from collections import Counter

import numpy as np

from mnemonic_engine.primitives.segments import distinct, search_segments, sorted_order, spelled_out
from mnemonic_engine.primitives.word_map import WordMap


def test_a_word_map_counts_like_a_counter_and_forgets_zeros():
    draw, table, twin, every = np.random.default_rng(0), WordMap(), Counter(), np.arange(300) << 31
    for size in draw.integers(0, 80, 60):
        keys, amounts = draw.choice(every, size), draw.integers(-1, 2, size)
        table.add(keys, amounts)
        for key, amount in zip(keys.tolist(), amounts.tolist(), strict=True):
            twin[key] += amount
        assert table.get(every).tolist() == [twin[key] for key in every.tolist()]
        assert table.count == sum(map(bool, twin.values()))


def test_a_word_map_numbers_keys_as_they_first_come():
    assert WordMap().number(np.array([7, 0, 7, -3, 0])).tolist() == [1, 2, 1, 3, 2]


def test_rows_are_sorted_stably_however_wide_their_values():
    draw = np.random.default_rng(1)
    columns = [draw.integers(0, 4, 200), draw.choice([-(2**62), 5, 2**62], 200), draw.integers(-3, 3, 200)]
    assert sorted_order(*columns).tolist() == np.lexsort(columns[::-1]).tolist()


def test_distinct_values_are_the_same_whether_dense_or_sparse():
    for step in (1, 2**40):
        found, places = distinct(np.array([3, -1, 3, 0, -1, 3]) * step)
        assert (found // step).tolist() == [-1, 0, 3]
        assert places.tolist() == [2, 0, 2, 1, 0, 2]


def test_segments_are_searched_and_spelled_out():
    values, starts, ends = np.array([1, 3, 3, 0, 2]), np.array([0, 0, 3, 3]), np.array([3, 3, 3, 5])
    targets = np.array([3, 4, 1, 1])
    expected = [bisect_left(values, *case) for case in zip(targets, starts, ends, strict=True)]
    assert search_segments(values, starts, ends, targets).tolist() == expected
    assert [part.tolist() for part in spelled_out(starts[1:], ends[1:])] == [[0, 0, 0, 2, 2], [0, 1, 2, 3, 4]]
