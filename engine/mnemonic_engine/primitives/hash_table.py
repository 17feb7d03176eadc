"""Rows of words, found by their first few. A row keeps its number while it is in use; a freed one is all zero."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mnemonic_engine.native.jit import inline, kernel, routine
from mnemonic_engine.native.structs import Bytes, Ints, Longs, Struct

from .growing import Allocator as Allocator
from .packing import mix

IN_USE, UNSAVED = 1, 2  # a row's flags; the higher bits are its owner's
MOST_ROWS = 2**31 - 2


class HashTable(Struct):
    rows: Longs
    width: int
    key_width: int
    flags: Bytes
    count: int  # rows past this have never been used
    free: Ints
    free_count: int
    cells: Ints  # open addressing, at most two thirds full: one more than a row's number, or zero
    cell_mask: int

    def __init__(self, key_width: int, width: int, allocate: Allocator) -> None:
        super().__init__(key_width=key_width, width=width)
        self._allocate = allocate
        self.rows, self.flags = np.zeros((0, width), np.int64), np.zeros(0, np.uint8)
        self.resize(16)

    def __len__(self) -> int:
        return self.count - self.free_count

    @property
    def arrays(self) -> list[NDArray[Any]]:
        return [self.rows, self.flags, self.free, self.cells]

    def make_room(self, more: int) -> None:
        if len(self) + more > len(self.rows):
            self.resize(max(len(self) + more, 3 * len(self.rows) // 2))

    def resize(self, capacity: int) -> None:
        if capacity > MOST_ROWS:
            raise MemoryError
        rows, flags = self._allocate((capacity, self.width), np.int64), self._allocate((capacity,), np.uint8)
        rows[: self.count], flags[: self.count] = self.rows[: self.count], self.flags[: self.count]
        self.rows, self.flags = rows, flags
        self.reindex()

    def widen(self, place: int, more: int) -> None:
        """Puts words of zero into each row, before word `place`."""
        rows, used = self._allocate((len(self.rows), self.width + more), np.int64), slice(self.count)
        rows[used, :place], rows[used, place + more :] = self.rows[used, :place], self.rows[used, place:]
        self.rows, self.width = rows, self.width + more

    def reindex(self) -> None:
        """Follows changes made to `rows` and `flags` from Python."""
        self.free = self._allocate((len(self.rows),), np.int32)
        self.cells = self._allocate((1 << (3 * len(self.rows) // 2).bit_length(),), np.int32)
        self.cell_mask = len(self.cells) - 1
        _reindex(self)


@inline
def row_at(table: HashTable, number: int) -> Longs:
    return table.rows[number * table.width :]


@inline
def _home(table: HashTable, key: Longs) -> int:
    digest = 1
    for word in range(table.key_width):
        digest = mix(digest, key[word])
    return digest & table.cell_mask


@routine
def _cell_for(table: HashTable, key: Longs) -> int:
    """The cell that has the key, or the empty one where it belongs."""
    cell = _home(table, key)
    while table.cells[cell]:
        row, word = row_at(table, table.cells[cell] - 1), 0
        while word < table.key_width and row[word] == key[word]:
            word += 1
        if word == table.key_width:
            break
        cell = (cell + 1) & table.cell_mask
    return cell


@inline
def find_row(table: HashTable, key: Longs) -> int:
    """The number of the key's row, or -1."""
    return int(table.cells[_cell_for(table, key)] - 1)


@routine
def row_for(table: HashTable, key: Longs) -> int:
    """The number of the key's row, which the caller is about to change. There must be room for a new one."""
    cell = _cell_for(table, key)
    if not table.cells[cell]:
        if table.free_count:
            table.free_count -= 1
            table.cells[cell] = table.free[table.free_count] + 1
        else:
            table.count += 1
            table.cells[cell] = table.count
        row = row_at(table, table.cells[cell] - 1)
        for word in range(table.key_width):
            row[word] = key[word]
    table.flags[table.cells[cell] - 1] |= IN_USE | UNSAVED
    return int(table.cells[cell] - 1)


@routine
def free_row(table: HashTable, number: int) -> None:
    row, mask = row_at(table, number), table.cell_mask
    gap = _cell_for(table, row)
    cell = (gap + 1) & mask
    while table.cells[cell]:  # rows that had to pass the gap move back into it
        if (cell - _home(table, row_at(table, table.cells[cell] - 1))) & mask >= (cell - gap) & mask:
            table.cells[gap], gap = table.cells[cell], cell
        cell = (cell + 1) & mask
    table.cells[gap], table.flags[number], table.free[table.free_count] = 0, UNSAVED, number
    table.free_count += 1
    for word in range(table.width):
        row[word] = 0


@kernel
def _reindex(table: HashTable) -> None:
    table.free_count = 0
    for number in range(table.count - 1, -1, -1):
        if table.flags[number] & IN_USE:
            cell = _home(table, row_at(table, number))
            while table.cells[cell]:
                cell = (cell + 1) & table.cell_mask
            table.cells[cell] = number + 1
        else:
            table.free[table.free_count] = number
            table.free_count += 1
