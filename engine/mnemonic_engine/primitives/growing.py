"""Arrays that grow with the data. An allocator says where they live, and whole ones are worked on piece by piece."""

from collections.abc import Callable, Iterator, Sequence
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
    return _extended(array, size + more + 16, allocate)


def grow_together(owner: object, names: Sequence[str], size: int, allocate: Allocator) -> None:
    """Grows these attributes to one length, wherever each lives, so that any of them tells the room in all."""
    setattr(owner, names[0], first := grown(getattr(owner, names[0]), size, allocate))
    for name in names[1:]:
        if len(array := getattr(owner, name)) < len(first):
            setattr(owner, name, _extended(array, len(first), allocate))


def _extended(array: NDArray[Any], length: int, allocate: Allocator) -> NDArray[Any]:
    larger = allocate((length, *array.shape[1:]), array.dtype.type)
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
