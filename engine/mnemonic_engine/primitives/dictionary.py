"""A dictionary of texts, each with a small number. Number 0 stands for "none"; a freed number is given out again."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mnemonic_engine.native.intrinsics import address, copy_bytes, half_at, longs_at, prefetch, shift_right, word_at
from mnemonic_engine.native.jit import inline, kernel, routine
from mnemonic_engine.native.structs import Bytes, Ints, Longs, Struct

from .packing import hash_bytes, mix

NONE = 0
_NUMBER_MASK = (1 << 32) - 1  # a cell of the table is the upper half of a text's hash, and its number
_AHEAD = 8


class Texts(NamedTuple):
    """Text i is `data[offsets[i]:offsets[i + 1]]`, in UTF-8."""

    offsets: Longs
    data: Bytes

    @classmethod
    def of(cls, texts: list[str]) -> "Texts":
        encoded = [text.encode(errors="replace") for text in texts]
        return cls(np.cumsum([0, *map(len, encoded)], dtype=np.int64), np.frombuffer(b"".join(encoded), np.uint8))


def grown(array: NDArray[Any], size: int) -> NDArray[Any]:
    """`array`, or a copy with room for `size` rows and some more, which are zero."""
    if size <= len(array):
        return array
    larger = np.zeros((size + size // 4 + 16, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


class Dictionary(Struct):
    count: int  # numbers below this have been given out
    spans: Longs  # by number: the start and the end of its text; both are 0 for a free number
    data: Bytes
    data_used: int
    table: Longs  # open addressing, at most half full
    table_mask: int
    free: Longs
    free_count: int
    room: int  # how many more texts fit before Python must grow the arrays

    def __init__(self) -> None:
        super().__init__(count=1, spans=np.zeros((16, 2), np.int64), data=np.zeros(64, np.uint8), data_used=1)
        self.free = np.zeros(0, np.int64)
        self._rehash()

    def __len__(self) -> int:
        return self.count - 1 - self.free_count

    @property
    def nbytes(self) -> int:
        return self.spans.nbytes + self.data.nbytes + self.table.nbytes + self.free.nbytes

    def add(self, texts: Texts) -> Longs:
        """The texts' numbers; new texts get new ones."""
        count = len(texts.offsets) - 1
        numbers, done = np.empty(count, np.int64), 0
        while done := _add(self, len(self.data), texts.offsets, texts.data, done, count, numbers):
            done -= 1
            self.data = grown(self.data, self.data_used + int(texts.offsets[done + 1] - texts.offsets[done]))
            if not self.room:
                self.spans = grown(self.spans, 3 * self.count // 2)
                self._rehash()
        return numbers

    def find(self, texts: Texts) -> Longs:
        """The texts' numbers, NONE for an unknown one."""
        numbers = np.empty(len(texts.offsets) - 1, np.int64)
        _find(self, texts.offsets, texts.data, len(numbers), numbers)
        return numbers

    def texts(self, numbers: Longs) -> Texts:
        sizes = self.spans[numbers, 1] - self.spans[numbers, 0]
        return Texts(np.concatenate([[0], np.cumsum(sizes)]), self.for_arrow(numbers)[1])

    def for_arrow(self, numbers: Longs) -> tuple[Ints, Bytes]:
        """The texts with offsets of 32 bits, which are void if there are 2 GiB of data."""
        offsets = np.empty(len(numbers) + 1, np.int32)
        data = np.empty(_measure(self, numbers, len(numbers)) + 16, np.uint8)
        _copy_texts(self, len(self.data), numbers, len(numbers), offsets, data)
        return offsets, data

    def in_use(self) -> NDArray[np.bool_]:
        return self.spans[: self.count, 0] > 0

    def restore(self, texts: Texts, in_use: NDArray[np.bool_]) -> None:
        """Becomes the dictionary in which text i has number i, where `in_use`."""
        self.count = len(in_use)
        self.data = np.concatenate([np.zeros(1, np.uint8), texts.data[: texts.offsets[-1]]])
        self.data_used = len(self.data)
        spans = np.column_stack([texts.offsets[:-1], texts.offsets[1:]]) + 1
        self.spans = grown(spans * in_use[:, None], self.count + 1)
        self.free = np.flatnonzero(~in_use)[:0:-1].copy()
        self.free_count = len(self.free)
        self._rehash()

    def keep(self, kept: NDArray[np.bool_]) -> None:
        """Frees the numbers that are not `kept`."""
        kept = kept & self.in_use()
        self.restore(self.texts(np.arange(self.count) * kept), kept)

    def copy(self) -> "Dictionary":
        names = Dictionary()
        names.restore(self.texts(np.arange(self.count)), self.in_use())
        return names

    def _rehash(self) -> None:
        self.table = np.zeros(1 << (2 * len(self.spans) - 1).bit_length(), np.int64)
        self.table_mask = len(self.table) - 1
        self.room = len(self.spans) - self.count + self.free_count
        _fill_table(self)


@inline
def _short_word(text: Bytes, size: int) -> int:
    """Differs between any two texts of one size below 8. Its parts may overlap, which saves a loop."""
    if size >= 4:
        return half_at(text) << 32 | half_at(text[size - 4 :])
    return text[0] << 16 | text[size >> 1] << 8 | text[size - 1] if size else 0


@inline
def same_bytes(left: Bytes, right: Bytes, size: int) -> bool:
    if size < 8:
        return _short_word(left, size) == _short_word(right, size)
    # The first and the last word may overlap, so names of 8 to 16 bytes all take the same branches.
    difference = word_at(left) ^ word_at(right) | word_at(left[size - 8 :]) ^ word_at(right[size - 8 :])
    start = 8
    while start < size - 8 and difference == 0:
        difference, start = word_at(left[start:]) ^ word_at(right[start:]), start + 8
    return difference == 0


@inline
def _hash(text: Bytes, size: int) -> int:
    if size < 8:
        return mix(mix(mix(size, 0), _short_word(text, size)), 0)
    if size <= 16:
        return mix(mix(mix(size, 0), word_at(text)), word_at(text[size - 8 :]))
    return hash_bytes(text, size)


@inline
def _likely_span(names: Dictionary, digest: int) -> Longs:
    return names.spans[2 * (names.table[digest & names.table_mask] & _NUMBER_MASK) :]


@inline
def _cell_for(names: Dictionary, text: Bytes, size: int, digest: int) -> int:
    """The cell that holds the text, or the empty one where it belongs."""
    cell = digest & names.table_mask
    while names.table[cell]:
        if (names.table[cell] ^ digest) & ~_NUMBER_MASK == 0:
            span = names.spans[2 * (names.table[cell] & _NUMBER_MASK) :]
            if span[1] - span[0] == size and same_bytes(names.data[span[0] :], text, size):
                break
        cell = (cell + 1) & names.table_mask
    return cell


@routine
def number_of(names: Dictionary, text: Bytes, size: int) -> int:
    return names.table[_cell_for(names, text, size, _hash(text, size))] & _NUMBER_MASK


@kernel
def _fill_table(names: Dictionary) -> None:
    for number in range(1, names.count):
        start, end = names.spans[2 * number], names.spans[2 * number + 1]
        if start:
            digest = _hash(names.data[start:], end - start)
            names.table[_cell_for(names, names.data[start:], end - start, digest)] = digest & ~_NUMBER_MASK | number


@kernel
def _add(names: Dictionary, capacity: int, offsets: Longs, data: Bytes, first: int, count: int, numbers: Longs) -> int:
    """Returns 0 when done, else one more than the index of the text that found no room."""
    hashed = first  # `numbers` holds hashes ahead of the lookups, so that their three cache misses overlap
    for index in range(first, count):
        while hashed < min(index + 3 * _AHEAD, count):
            numbers[hashed] = _hash(data[offsets[hashed] :], offsets[hashed + 1] - offsets[hashed])
            prefetch(names.table[numbers[hashed] & names.table_mask :])
            hashed += 1
        if index + 2 * _AHEAD < count:
            prefetch(_likely_span(names, numbers[index + 2 * _AHEAD]))
            prefetch(longs_at(address(names.data) + _likely_span(names, numbers[index + _AHEAD])[0]))
        text, size, digest = data[offsets[index] :], offsets[index + 1] - offsets[index], numbers[index]
        cell = _cell_for(names, text, size, digest)
        if not names.table[cell]:
            if names.room == 0 or names.data_used + size > capacity:
                return index + 1
            if names.free_count:
                names.free_count -= 1
                number = names.free[names.free_count]
            else:
                number = names.count
                names.count += 1
            names.spans[2 * number], names.spans[2 * number + 1] = names.data_used, names.data_used + size
            names.data_used += copy_bytes(names.data[names.data_used :], text, size)
            names.table[cell] = shift_right(digest, 32) << 32 | number
            names.room -= 1
        numbers[index] = names.table[cell] & _NUMBER_MASK
    return 0


@kernel
def _find(names: Dictionary, offsets: Longs, data: Bytes, count: int, numbers: Longs) -> None:
    for index in range(count):
        numbers[index] = number_of(names, data[offsets[index] :], offsets[index + 1] - offsets[index])


@kernel
def _measure(names: Dictionary, numbers: Longs, count: int) -> int:
    spans, size = names.spans, 0
    for index in range(count):
        size += spans[2 * numbers[index] + 1] - spans[2 * numbers[index]]
    return size


@kernel
def _copy_texts(names: Dictionary, capacity: int, numbers: Longs, count: int, offsets: Ints, data: Bytes) -> None:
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
