"""One side of a join: its rows in the order of their keys, so that those with a given key are a range."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.segments import sorted_order, spelled_out
from mnemonic_store._base import arrays


class Numbering:
    """Numbers the different rows of some columns, of which the first few may be the numbers of vertices."""

    def __init__(self, columns: Sequence[pa.Array], vertices: int = 0) -> None:
        self._vertices, self._known = vertices, list[pa.Array]()
        self.numbers = self._folded(columns, self._learn)
        self.count = len(self._known[-1])

    def find(self, columns: Sequence[pa.Array]) -> Longs:
        """`count` for a row that it does not know."""
        known = iter(self._known)
        return self._folded(columns, lambda column: _places(column, next(known)))

    def _folded(self, columns: Sequence[pa.Array], code: Callable[[pa.Array], Longs]) -> Longs:
        packed, *others = (
            arrays.to_words(column) if place < self._vertices else code(column) for place, column in enumerate(columns)
        )
        for place, codes in enumerate(others):
            packed = (code(pa.array(packed)) if place else packed) << 32 | codes
        return code(pa.array(packed))

    def _learn(self, column: pa.Array) -> Longs:
        encoded = pc.dictionary_encode(_comparable(column), null_encoding="encode")
        self._known.append(encoded.dictionary)
        return np.asarray(encoded.indices).astype(np.int64)


class KeyedRanges:
    def __init__(self, keys: Sequence[pa.Array], vertices: int, *within_key: Longs) -> None:
        self.numbering = numbering = Numbering(keys, vertices)
        self.order = sorted_order(numbering.numbers, *within_key)
        self.starts = np.bincount(numbering.numbers + 1, minlength=numbering.count + 2).cumsum()  # by number

    def ranges(self, keys: Sequence[pa.Array]) -> tuple[Longs, Longs]:
        """Where the rows with each of these keys start and end in the order. Unknown keys have none, at the end."""
        numbers = self.numbering.find(keys)
        return self.starts[numbers], self.starts[numbers + 1]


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
