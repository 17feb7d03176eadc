"""Memory that a kernel can grow. Growing moves it, so hold offsets, not arrays, across a call to `reserve`."""

import ctypes

import numpy as np

from mnemonic_engine.native.callbacks import Responder
from mnemonic_engine.native.intrinsics import address, call_address, longs_at, reallocate
from mnemonic_engine.native.jit import inline, routine
from mnemonic_engine.native.structs import Longs, address_of

from .growing import Allocator

# Not a kernel: a finalizer may run while another kernel loads, or as Python exits, and could not load one then.
_free = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(("free", ctypes.CDLL(None)))
_beyond_limit: list[Allocator] = [np.zeros]


def overflow_buffers_to(allocate: Allocator) -> None:
    """For all buffers of the process, as they pass their limits."""
    _beyond_limit[0] = allocate


class Buffer(Responder):
    start: int  # the address of its words
    used: int
    capacity: int
    limit: int  # the most words that it may take of the memory budget
    has_overflowed: int
    wanted: int  # the words that a refused request needed; nonzero means that results are incomplete

    def __init__(self, limit: int = 0) -> None:
        super().__init__(limit=limit)
        self.refusal: BaseException | None = None

    def __del__(self) -> None:
        if self.start and not self.has_overflowed:
            _free(self.start)

    def answer(self, argument: int) -> None:
        """Moves to room for so many words beyond the budget."""
        try:
            room = _beyond_limit[0]((argument,), np.int64)
        except BaseException as error:
            self.refusal = error
            return
        ctypes.memmove(address_of(room), self.start, 8 * self.capacity)
        old = 0 if self.has_overflowed else self.start
        self.has_overflowed, self.start, self.capacity, self._room = True, address_of(room), argument, room
        _free(old)

    def within_limit(self) -> "Buffer":
        """For when its words are no longer needed: itself, or an empty one if it has overflowed."""
        return Buffer(limit=self.limit) if self.has_overflowed else self

    def to_array(self) -> Longs:
        if not self.used:
            return np.zeros(0, np.int64)
        return np.ctypeslib.as_array((ctypes.c_int64 * self.used).from_address(self.start)).copy()


def raise_if_refused(*buffers: Buffer) -> None:
    for buffer in buffers:
        if buffer.wanted:
            refusal, buffer.wanted, buffer.refusal = buffer.refusal, 0, None
            raise refusal or MemoryError


@inline
def words(buffer: Buffer) -> Longs:
    return longs_at(buffer.start)


@routine
def _grow(buffer: Buffer, needed: int) -> bool:
    capacity = min(max(needed + needed // 2, 1024), buffer.limit)
    if needed <= capacity and not buffer.has_overflowed:
        start = reallocate(buffer.start, 8 * capacity)
        if start:
            buffer.start, buffer.capacity = start, capacity
    elif not buffer.wanted:
        call_address(buffer.hook, (address(buffer), 2 * needed))
    if needed > buffer.capacity:
        buffer.wanted = needed
    return needed <= buffer.capacity


@inline
def reserve(buffer: Buffer, count: int) -> bool:
    """Makes room for `count` words after those in use."""
    return buffer.used + count <= buffer.capacity or _grow(buffer, buffer.used + count)
