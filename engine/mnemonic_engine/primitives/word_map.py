"""A hash table from a word to a word, for whole columns of keys. A key whose value is zero is not in it.

A key and its value share a cache line, which is fetched some keys ahead. That makes it several times as fast as a
`HashTable`, whose rows keep their numbers and may have any width.
"""

import numpy as np

from mnemonic_engine.native.intrinsics import prefetch
from mnemonic_engine.native.jit import inline, kernel
from mnemonic_engine.native.structs import Longs, Struct

from .growing import Allocator, pieces
from .packing import mix

_KEY, _VALUE, _CELL_WORDS = range(3)
_AHEAD = 16


class WordMap(Struct):
    cells: Longs  # open addressing, at most two thirds full
    mask: int
    count: int

    def __init__(self, allocate: Allocator = np.zeros) -> None:
        super().__init__(cells=np.zeros((1, _CELL_WORDS), np.int64))
        self._allocate = allocate

    def get(self, keys: Longs) -> Longs:
        values = np.empty(len(keys), np.int64)
        _get(self, np.ascontiguousarray(keys), len(keys), values)
        return values

    def add(self, keys: Longs, amounts: Longs) -> None:
        self._make_room(len(keys))
        _add(self, np.ascontiguousarray(keys), len(keys), np.ascontiguousarray(amounts))

    def number(self, keys: Longs) -> Longs:
        """Their values. A new key gets the number of keys that there are with it."""
        self._make_room(len(keys))
        values = np.empty(len(keys), np.int64)
        _number(self, np.ascontiguousarray(keys), len(keys), values)
        return values

    def _make_room(self, more: int) -> None:
        if (needed := 3 * (self.count + more) // 2) > self.mask:
            old, self.cells = self.cells, self._allocate((1 << needed.bit_length(), _CELL_WORDS), np.int64)
            self.mask, self.count = len(self.cells) - 1, 0
            for some in pieces(len(old)):
                self.add(*old[some][old[some, _VALUE] != 0].T)


@inline
def _home(table: WordMap, key: int) -> int:
    return mix(mix(1, key), 0) & table.mask


@inline
def _place(table: WordMap, keys: Longs, index: int, count: int) -> int:
    """Of the cell that has this one of the keys, or of the empty one where it belongs."""
    cells, key = table.cells, keys[index]
    prefetch(cells[_home(table, keys[min(index + _AHEAD, count - 1)]) * _CELL_WORDS :])
    place = _home(table, key)
    while cells[place * _CELL_WORDS + _VALUE] and cells[place * _CELL_WORDS + _KEY] != key:
        place = (place + 1) & table.mask
    return place


@inline
def _close_gap(table: WordMap, gap: int) -> None:
    """Keys that had to pass an emptied cell move back into it."""
    place = (gap + 1) & table.mask
    while table.cells[place * _CELL_WORDS + _VALUE]:
        cell, empty = table.cells[place * _CELL_WORDS :], table.cells[gap * _CELL_WORDS :]
        if (place - _home(table, cell[_KEY])) & table.mask >= (place - gap) & table.mask:
            empty[_KEY], empty[_VALUE], cell[_VALUE], gap = cell[_KEY], cell[_VALUE], 0, place
        place = (place + 1) & table.mask


@kernel
def _get(table: WordMap, keys: Longs, count: int, values: Longs) -> None:
    for index in range(count):
        values[index] = table.cells[_place(table, keys, index, count) * _CELL_WORDS + _VALUE]


@kernel
def _add(table: WordMap, keys: Longs, count: int, amounts: Longs) -> None:
    for index in range(count):
        place = _place(table, keys, index, count)
        cell = table.cells[place * _CELL_WORDS :]
        table.count += cell[_VALUE] == 0
        cell[_KEY], cell[_VALUE] = keys[index], cell[_VALUE] + amounts[index]
        if cell[_VALUE] == 0:
            table.count -= 1
            _close_gap(table, place)


@kernel
def _number(table: WordMap, keys: Longs, count: int, values: Longs) -> None:
    for index in range(count):
        cell = table.cells[_place(table, keys, index, count) * _CELL_WORDS :]
        if cell[_VALUE] == 0:
            table.count += 1
            cell[_KEY], cell[_VALUE] = keys[index], table.count
        values[index] = cell[_VALUE]
