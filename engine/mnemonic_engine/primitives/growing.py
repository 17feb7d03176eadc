"""Arrays that grow with the data. An allocator says where they live, and whole ones are worked on piece by piece."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Allocator = Callable[[tuple[int, ...], type], NDArray[Any]]  # gives zeros
ROWS_AT_ONCE = 1 << 16


def grown(array: NDArray[Any], size: int, allocate: Allocator = np.zeros) -> NDArray[Any]:
    """`array`, or a copy with room for `size` rows and some more, which are zero."""
    if size <= len(array):
        return array
    # A mapped array costs more to copy, and its spare rows take no memory.
    more = size // 4 if array.flags.owndata else len(array)
    larger = allocate((size + more + 16, *array.shape[1:]), array.dtype.type)
    larger[: len(array)] = array
    return larger


def pieces(count: int, size: int = 0) -> Iterator[slice]:
    size = size or ROWS_AT_ONCE
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def numbers_below(count: int) -> Iterator[NDArray[np.int64]]:
    return (np.arange(some.start, some.stop) for some in pieces(count))


def places_where(test: Callable[[slice], NDArray[Any]], count: int, allocate: Allocator) -> NDArray[np.int64]:
    """`np.flatnonzero` of a test on `count` rows."""
    places, found = np.zeros(0, np.int64), 0
    for some in pieces(count):
        more = some.start + np.flatnonzero(test(some))
        places = grown(places, found + len(more), allocate)
        places[found : found + len(more)], found = more, found + len(more)
    return places[:found]
