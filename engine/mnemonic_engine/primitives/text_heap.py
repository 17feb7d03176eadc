"""Texts by number, in one array of bytes."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mnemonic_engine.native.intrinsics import address, copy_bytes
from mnemonic_engine.native.jit import inline, kernel
from mnemonic_engine.native.structs import Bytes, Ints, Longs, Struct

from .growing import Allocator, grown, pieces
from .pager import Pager, page_in

_TEXTS_AT_ONCE = 1 << 10  # each may have a megabyte


class Texts(NamedTuple):
    """Text i is `data[offsets[i]:offsets[i + 1]]`, in UTF-8."""

    offsets: Longs
    data: Bytes

    @classmethod
    def of(cls, texts: list[str]) -> "Texts":
        encoded = [text.encode(errors="replace") for text in texts]
        return cls(np.cumsum([0, *map(len, encoded)], dtype=np.int64), np.frombuffer(b"".join(encoded), np.uint8))


class TextSpans(Struct):
    """What a kernel needs to read texts."""

    spans: Longs  # by number: the start and the end of its text
    data: Bytes
    pager: Pager


class TextHeap(TextSpans):
    """No text starts at byte 0, so a span of zeros says that a number has none."""

    data_used: int

    def __init__(self, allocate: Allocator = np.zeros) -> None:
        super().__init__(spans=np.zeros((16, 2), np.int64), data=np.zeros(64, np.uint8), data_used=1)
        self._allocate, self._garbage, self._is_paged = allocate, 0, False
        self._outgrown: list[Bytes] = []  # other threads may still be reading them

    def page_with(self, pager: Pager) -> None:
        self.pager, self._is_paged = pager, True

    def load(self, numbers: Longs) -> None:
        if self._is_paged:
            self.pager.load(numbers)

    def make_room(self, count: int) -> None:
        self.spans = grown(self.spans, count, self._allocate)

    def has(self, numbers: Longs) -> NDArray[np.bool_]:
        self.load(numbers)
        return self.spans[numbers, 0] > 0

    def texts(self, numbers: Longs) -> Texts:
        data, spans = self.for_arrow(numbers)[1], self.spans[numbers]
        return Texts(np.concatenate([[0], np.cumsum(spans[:, 1] - spans[:, 0])]), data)

    def for_arrow(self, numbers: Longs) -> tuple[Ints, Bytes]:
        """The texts with offsets of 32 bits, which are void if there are 2 GiB of data."""
        self.load(numbers)
        offsets = np.empty(len(numbers) + 1, np.int32)
        data = np.empty(_measure(self, numbers, len(numbers)) + 16, np.uint8)
        _copy_texts(self, len(self.data), numbers, len(numbers), offsets, data)
        return offsets, data

    def put(self, numbers: Longs | slice, texts: Texts, present: NDArray[Any]) -> None:
        """It frees nothing, and so may fill a page."""
        old, size = self.spans[numbers], int(texts.offsets[-1] - texts.offsets[0])
        self._garbage += int(old[:, 1].sum() - old[:, 0].sum())
        if self.data_used + size > len(self.data):
            self._outgrown.append(self.data)
            self.data = grown(self.data, 2 * (self.data_used + size), self._allocate)
        self.spans[numbers] = _place(texts, self.data, self.data_used) * present[:, None]
        self.data_used += size

    def tidy(self) -> None:
        """Lets go of the texts that were replaced, once they are many. No kernel may be running."""
        self._outgrown = []
        if 2 * self._garbage > self.data_used + len(self.spans):
            self.repack()

    def repack(self) -> None:
        size = sum(int(np.diff(self.spans[some]).sum()) for some in pieces(len(self.spans)))
        data, spans, used = self._allocate((size + size // 4 + 64,), np.uint8), self._like(self.spans), 1
        for numbers in self._in_use():
            texts = self.texts(numbers)
            spans[numbers], used = _place(texts, data, used), used + int(texts.offsets[-1])
        self.spans, self.data, self.data_used, self._garbage, self._outgrown = spans, data, used, 0, []

    def _like(self, array: NDArray[Any]) -> NDArray[Any]:
        return self._allocate(array.shape, array.dtype.type)

    def _in_use(self) -> Iterator[Longs]:
        """Of the numbers whose pages are loaded."""
        for some in pieces(len(self.spans)):
            numbers = some.start + np.flatnonzero(self.spans[some, 0])
            yield from (numbers[few] for few in pieces(len(numbers), _TEXTS_AT_ONCE))


def _place(texts: Texts, data: Bytes, start: int) -> Longs:
    """Copies the texts there, and returns their spans."""
    offsets = texts.offsets + (start - texts.offsets[0])
    data[start : offsets[-1]] = texts.data[texts.offsets[0] : texts.offsets[-1]]
    return np.column_stack([offsets[:-1], offsets[1:]])


@inline
def text_at(texts: TextSpans, number: int) -> tuple[int, int]:
    """Its address and its size."""
    page_in(texts.pager, number)
    start = texts.spans[2 * number]
    return address(texts.data) + start, texts.spans[2 * number + 1] - start


@kernel
def _measure(names: TextSpans, numbers: Longs, count: int) -> int:
    spans, size = names.spans, 0
    for index in range(count):
        size += spans[2 * numbers[index] + 1] - spans[2 * numbers[index]]
    return size


@kernel
def _copy_texts(names: TextSpans, capacity: int, numbers: Longs, count: int, offsets: Ints, data: Bytes) -> None:
    spans, source, used = names.spans, names.data, 0
    for index in range(count):
        start, end = spans[2 * numbers[index]], spans[2 * numbers[index] + 1]
        if end - start <= 16 and start + 16 <= capacity:
            # The next text overwrites the excess. One copy of 16 bytes would be merged with the general one below.
            copy_bytes(data[used:], source[start:], 8)
            copy_bytes(data[used + 8 :], source[start + 8 :], 8)
        else:
            copy_bytes(data[used:], source[start:], end - start)
        offsets[index] = used
        used += end - start
    offsets[count] = used
