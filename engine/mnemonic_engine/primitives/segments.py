"""Sorting whole arrays, and searching those that are sorted within each of their segments."""

import numpy as np

from mnemonic_engine.native.jit import kernel
from mnemonic_engine.native.structs import Longs

from .sorting import first_at_least


def search_segments(values: Longs, starts: Longs, ends: Longs, targets: Longs) -> Longs:
    """For each target, the first position from its start to before its end whose value is no less, else its end."""
    found = np.empty(len(targets), np.int64)
    _search_segments(values, starts, ends, np.ascontiguousarray(targets), len(found), found)
    return found


def sorted_order(*columns: Longs) -> Longs:
    """The order of rows by the first column, then by the second, and so on. Several times as fast as `lexsort`."""
    order = places = np.arange(len(columns[0]))
    bits = len(places).bit_length()
    for column in reversed(columns):
        values = column if order is places else column[order]
        if (values[1:] < values[:-1]).any():
            if (int(values.max()) - (lowest := int(values.min()))) >> (63 - bits):
                order = order[np.argsort(values, kind="stable")]
            else:
                order = order[np.sort((values - lowest) << bits | places) & ((1 << bits) - 1)]
    return order


def distinct(values: Longs) -> tuple[Longs, Longs]:
    """The different values, sorted, and the place of each value among them. Dense ones need no sort."""
    if len(values) and int(values.max()) - (lowest := int(values.min())) < len(values):
        is_there = np.bincount(values - lowest) > 0
        return np.flatnonzero(is_there) + lowest, (is_there.cumsum() - 1)[values - lowest]
    return np.unique(values, return_inverse=True)


def spelled_out(starts: Longs, ends: Longs) -> tuple[Longs, Longs]:
    """For each position of each segment: the segment's number, and the position."""
    sizes = ends - starts
    segments = np.repeat(np.arange(len(sizes)), sizes)
    return segments, np.arange(len(segments)) + (ends - np.cumsum(sizes))[segments]


@kernel
def _search_segments(values: Longs, starts: Longs, ends: Longs, targets: Longs, count: int, found: Longs) -> None:
    for index in range(count):
        found[index] = first_at_least(values, 1, starts[index], ends[index], targets[index])
