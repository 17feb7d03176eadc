"""One side of a join: its rows in the order of their keys, so that those with a given key are a range."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.segments import sorted_order, spelled_out
from mnemonic_engine.primitives.word_map import WordMap
from mnemonic_store._base import arrays


class Numbering:
    """Numbers the different rows of some columns, of which the first few may be the numbers of vertices."""

    def __init__(self, columns: Sequence[pa.Array], vertices: int = 0) -> None:
        self._vertices = vertices
        encoded = [pc.dictionary_encode(_comparable(column), null_encoding="encode") for column in columns[vertices:]]
        self._values = [column.dictionary for column in encoded]
        self._maps = [WordMap() for _ in range(max(1, len(columns) - 1))]
        codes = [np.asarray(column.indices).astype(np.int64) for column in encoded]
        self.numbers = self._folded(columns, codes, WordMap.number) - 1
        self.count = self._maps[-1].count

    def find(self, columns: Sequence[pa.Array]) -> Longs:
        """-1 for a row that it does not know."""
        codes = [_places(*pair) for pair in zip(columns[self._vertices :], self._values, strict=True)]
        return self._folded(columns, codes, WordMap.get) - 1

    def _folded(
        self, columns: Sequence[pa.Array], codes: list[Longs], look: Callable[[WordMap, Longs], Longs]
    ) -> Longs:
        """Two numbers fit a word, and the word is numbered in turn."""
        numbers, *others = [arrays.to_words(column) for column in columns[: self._vertices]] + codes
        for known, other in zip(self._maps, others or [numbers], strict=True):
            numbers = look(known, numbers << 32 | other)
        return numbers


class KeyedRanges:
    def __init__(self, keys: Sequence[pa.Array], vertices: int, *within_key: Longs) -> None:
        self.numbering = numbering = Numbering(keys, vertices)
        self.order = sorted_order(numbering.numbers, *within_key)
        self.starts = np.bincount(numbering.numbers + 1).cumsum()  # by number

    def ranges(self, keys: Sequence[pa.Array]) -> tuple[Longs, Longs, Longs]:
        """The places of those keys that some rows have, and where these rows start and end in the order."""
        numbers = self.numbering.find(keys)
        places = np.flatnonzero(numbers >= 0)
        return places, self.starts[numbers[places]], self.starts[numbers[places] + 1]


def pairs_of(starts: Longs, ends: Longs, most: int) -> Iterator[tuple[Longs, Longs]]:
    """Each range's number with each of its positions, about so many at a time."""
    filled = np.flatnonzero(starts < ends)
    cuts = np.flatnonzero(np.diff(np.cumsum((ends - starts)[filled]) // most)) + 1
    for part in np.split(filled, cuts) if len(filled) else ():
        numbers, positions = spelled_out(starts[part], ends[part])
        yield part[numbers], positions


def _comparable(column: pa.Array) -> pa.Array:
    """Arrow's hash tables tell the two zeros apart."""
    if pa.types.is_floating(column.type):
        return pc.add(column, 0.0)
    return column.cast(pa.int64()) if pa.types.is_null(column.type) else column


def _places(column: pa.Array, known: pa.Array) -> Longs:
    column = _comparable(column)
    if column.type != known.type:
        if {column.type, known.type} != {pa.int64(), pa.float64()}:
            return np.full(len(column), len(known))
        column, known = (side.cast(pa.float64(), safe=False) for side in (column, known))
    return np.asarray(pc.index_in(column, known).fill_null(len(known))).astype(np.int64)
