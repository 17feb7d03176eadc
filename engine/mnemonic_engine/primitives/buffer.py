"""Memory that a kernel can grow. Growing moves it, so hold offsets, not arrays, across a call to `reserve`."""

import ctypes

import numpy as np

from mnemonic_engine.native.intrinsics import longs_at, reallocate
from mnemonic_engine.native.jit import inline, routine
from mnemonic_engine.native.structs import Longs, Struct

# Not a kernel: a finalizer may run while another kernel loads, or as Python exits, and could not load one then.
_free = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(("free", ctypes.CDLL(None)))


class Buffer(Struct):
    start: int  # the address of its words
    used: int
    capacity: int
    limit: int  # the most words that it may take
    wanted: int  # the words that a refused request needed; nonzero means that results are incomplete

    def __del__(self) -> None:
        if self.start:
            _free(self.start)

    def to_array(self) -> Longs:
        if not self.used:
            return np.zeros(0, np.int64)
        return np.ctypeslib.as_array((ctypes.c_int64 * self.used).from_address(self.start)).copy()


class OutOfBudgetError(MemoryError):
    """A buffer needed `wanted` bytes and was allowed `allowed`."""

    def __init__(self, wanted: int, allowed: int) -> None:
        self.wanted, self.allowed = wanted, allowed


def raise_if_refused(*buffers: Buffer) -> None:
    for buffer in buffers:
        if buffer.wanted:
            wanted, buffer.wanted = buffer.wanted, 0
            raise OutOfBudgetError(8 * wanted, 8 * buffer.limit)


@inline
def words(buffer: Buffer) -> Longs:
    return longs_at(buffer.start)


@routine
def _grow(buffer: Buffer, needed: int) -> bool:
    capacity = min(max(needed + needed // 2, 1024), buffer.limit)
    start = reallocate(buffer.start, 8 * capacity) if needed <= capacity else 0
    if start == 0:
        buffer.wanted = needed
        return False
    buffer.start, buffer.capacity = start, capacity
    return True


@inline
def reserve(buffer: Buffer, count: int) -> bool:
    """Makes room for `count` words after those in use."""
    return buffer.used + count <= buffer.capacity or _grow(buffer, buffer.used + count)
