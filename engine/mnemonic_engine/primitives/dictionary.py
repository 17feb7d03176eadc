"""A dictionary of texts, each with a small number. Number 0 stands for "none"; a freed number is given out again."""

import numpy as np
from numpy.typing import NDArray

from mnemonic_engine.native.intrinsics import address, copy_bytes, half_at, longs_at, prefetch, shift_right, word_at
from mnemonic_engine.native.jit import inline, kernel, routine
from mnemonic_engine.native.structs import Bytes, Longs, Struct

from .growing import Allocator, grown, pieces
from .packing import hash_bytes, mix
from .text_heap import TextHeap
from .text_heap import Texts as Texts

NONE = 0
_NUMBER_MASK = (1 << 32) - 1  # a cell of the table is the upper half of a text's hash, and its number
_AHEAD = 8


class _Table(Struct):
    """Open addressing, at most half full, in the order of the hashes: so one is poured into another in one pass."""

    cells: Longs
    mask: int
    shift: int
    used: int

    def __init__(self, room: int, allocate: Allocator) -> None:
        bits = max((2 * room - 1).bit_length(), 5)
        super().__init__(cells=allocate((1 << bits,), np.int64), mask=(1 << bits) - 1, shift=64 - bits)

    @property
    def room(self) -> int:
        return len(self.cells) // 2 - self.used

    def take(self, cells: Longs) -> "_Table":
        _insert_cells(self, cells, len(cells))
        return self


class Dictionary(TextHeap):
    count: int  # numbers below this have been given out
    # In a mapped table each new text would send a whole page to the disk. So texts go into a table that is in memory,
    # and settle in a mapped one all together, when memory has no room for more.
    recent: _Table
    settled: _Table
    free: Longs
    free_count: int

    def __init__(self, allocate: Allocator = np.zeros) -> None:
        super().__init__(allocate)
        self.count = 1
        self._empty_tables()

    @classmethod
    def of(cls, texts: Texts) -> "Dictionary":
        """With room for all of them from the start."""
        made = cls()
        made.data = np.zeros(len(made.data) + len(texts.data), np.uint8)
        made.make_room(len(texts.offsets))
        made._make_cells(len(texts.offsets))
        made.add(texts)
        return made

    def __len__(self) -> int:
        return self.count - 1 - self.free_count

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in (self.spans, self.data, self.recent.cells, self.settled.cells, self.free))

    def add(self, texts: Texts) -> Longs:
        """The texts' numbers; new texts get new ones."""
        count = len(texts.offsets) - 1
        numbers, done = np.empty(count, np.int64), 0
        while done := _number(self, len(self.spans), len(self.data), *texts, done, count, numbers):
            done -= 1
            size = int(texts.offsets[done + 1] - texts.offsets[done])
            self.data = grown(self.data, self.data_used + size, self._allocate)
            self.make_room(self.count + 1)
            self._make_cells(1)
        return numbers

    def find(self, texts: Texts) -> Longs:
        """The texts' numbers, NONE for an unknown one."""
        numbers = np.empty(len(texts.offsets) - 1, np.int64)
        _number(self, 0, 0, *texts, 0, len(numbers), numbers)
        return numbers

    def keep(self, kept: NDArray[np.bool_]) -> None:
        """Frees the numbers that are not `kept`."""
        for some in pieces(self.count):
            self.spans[some][~kept[some]] = 0
        self.repack()
        self._empty_tables()
        for numbers in reversed(list(pieces(self.count))):
            self.enter(np.arange(numbers.start, numbers.stop))

    def enter(self, numbers: Longs) -> None:
        """Makes texts that were `put` known to `find`. Of these rising numbers, those without a text are free."""
        has_text = self.has(numbers)
        used, free = numbers[has_text], numbers[~has_text & (numbers != NONE)]
        self._make_cells(len(used))
        self.recent.take(self.hashes(used) & ~_NUMBER_MASK | used)
        self.free = grown(self.free, self.free_count + len(free), self._allocate)
        self.free[self.free_count : self.free_count + len(free)] = free[::-1]
        self.free_count += len(free)

    def hashes(self, numbers: Longs) -> Longs:
        self.load(numbers)
        return _hashes(self.spans[numbers], self.data)

    def _empty_tables(self) -> None:
        self.free, self.free_count = np.zeros(0, np.int64), 0
        self.recent, self.settled = _Table(0, self._allocate), _Table(0, self._allocate)

    def _make_cells(self, more: int) -> None:
        recent, settled = self.recent, self.settled
        if more <= recent.room:
            return
        larger = _Table(recent.used + more, self._allocate)
        if larger.cells.flags.owndata or more > recent.room + recent.used:
            self.recent = larger.take(recent.cells)
            return
        if settled.room < recent.used:
            self.settled = _Table(settled.used + recent.used, self._allocate).take(settled.cells)
        self.settled.take(recent.cells)
        recent.cells[:], recent.used = 0, 0


def hashes_of(texts: Texts) -> Longs:
    """They are stored, so they must stay as they are."""
    return _hashes(np.column_stack([texts.offsets[:-1], texts.offsets[1:]]), texts.data)


def _hashes(spans: Longs, data: Bytes) -> Longs:
    hashes = np.empty(len(spans), np.int64)
    _hash_spans(spans, data, len(spans), hashes)
    return hashes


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
def _home(table: _Table, digest: int) -> Longs:
    return table.cells[shift_right(digest, table.shift) :]


@inline
def _likely_span(names: Dictionary, digest: int) -> Longs:
    cell = _home(names.recent, digest)[0]
    if names.settled.used and (cell ^ digest) & ~_NUMBER_MASK:
        cell = _home(names.settled, digest)[0]
    return names.spans[2 * (cell & _NUMBER_MASK) :]


@inline
def _cell_in(table: _Table, names: Dictionary, text: Bytes, size: int, digest: int) -> Longs:
    """The cell that holds the text, or the empty one where it belongs."""
    cells, cell = table.cells, shift_right(digest, table.shift)
    while cells[cell]:
        if (cells[cell] ^ digest) & ~_NUMBER_MASK == 0:
            span = names.spans[2 * (cells[cell] & _NUMBER_MASK) :]
            if span[1] - span[0] == size and same_bytes(names.data[span[0] :], text, size):
                break
        cell = (cell + 1) & table.mask
    return cells[cell:]


@inline
def _cell_for(names: Dictionary, text: Bytes, size: int, digest: int) -> Longs:
    if names.settled.used:
        cell = _cell_in(names.settled, names, text, size, digest)
        if cell[0]:
            return cell
    return _cell_in(names.recent, names, text, size, digest)


@routine
def number_of(names: Dictionary, text: Bytes, size: int) -> int:
    return _cell_for(names, text, size, _hash(text, size))[0] & _NUMBER_MASK


@kernel
def _hash_spans(spans: Longs, data: Bytes, count: int, hashes: Longs) -> None:
    for index in range(count):
        hashes[index] = _hash(data[spans[2 * index] :], spans[2 * index + 1] - spans[2 * index])


@kernel
def _insert_cells(table: _Table, cells: Longs, count: int) -> None:
    for index in range(count):
        if index + _AHEAD < count:
            prefetch(_home(table, cells[index + _AHEAD]))
        if cells[index]:
            cell = shift_right(cells[index], table.shift)
            while table.cells[cell]:
                cell = (cell + 1) & table.mask
            table.cells[cell] = cells[index]
            table.used += 1


@kernel
def _number(
    names: Dictionary,
    span_room: int,
    data_room: int,
    offsets: Longs,
    data: Bytes,
    first: int,
    count: int,
    numbers: Longs,
) -> int:
    """Returns 0 when done, else one more than the index of the text that found no room. Given none, it only finds."""
    hashed = first  # `numbers` holds hashes ahead of the lookups, so that their three cache misses overlap
    for index in range(first, count):
        while hashed < min(index + 3 * _AHEAD, count):
            numbers[hashed] = _hash(data[offsets[hashed] :], offsets[hashed + 1] - offsets[hashed])
            prefetch(_home(names.recent, numbers[hashed]))
            prefetch(_home(names.settled, numbers[hashed]))
            hashed += 1
        if index + 2 * _AHEAD < count:
            prefetch(_likely_span(names, numbers[index + 2 * _AHEAD]))
            prefetch(longs_at(address(names.data) + _likely_span(names, numbers[index + _AHEAD])[0]))
        text, size, digest = data[offsets[index] :], offsets[index + 1] - offsets[index], numbers[index]
        cell = _cell_for(names, text, size, digest)
        if span_room and not cell[0]:
            is_full = 2 * names.recent.used > names.recent.mask or names.count == span_room
            if is_full or names.data_used + size > data_room:
                return index + 1
            if names.free_count:
                names.free_count -= 1
                number = names.free[names.free_count]
            else:
                number = names.count
                names.count += 1
            names.spans[2 * number], names.spans[2 * number + 1] = names.data_used, names.data_used + size
            names.data_used += copy_bytes(names.data[names.data_used :], text, size)
            cell[0] = shift_right(digest, 32) << 32 | number
            names.recent.used += 1
        numbers[index] = cell[0] & _NUMBER_MASK
    return 0
