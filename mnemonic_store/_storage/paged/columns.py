"""A column of a paged table, as one array for all rows. Only the pages that have been asked for are filled."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mnemonic_engine.expressions import values
from mnemonic_engine.expressions.programs import BY_PRESENCE, BY_SPAN, Column
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.growing import Allocator, grown, pieces
from mnemonic_engine.primitives.pager import Pager
from mnemonic_engine.primitives.text_heap import TextHeap
from mnemonic_store._base import arrays

from .table import PagedTable

Reader = Callable[[int], Any]  # gives a page's values, or None if it has none


class _Paged(ABC):
    def __init__(self, table: PagedTable, read: Reader, allocate: Allocator) -> None:
        self._table, self._read, self._allocate = table, read, allocate
        self.pager = Pager(table.saved_pages, table.page_bits, self._fill)

    def load(self, numbers: Longs) -> None:
        self.make_room()
        self.pager.load(numbers)

    @abstractmethod
    def make_room(self) -> None:
        """For all rows of the table."""

    @abstractmethod
    def _write(self, rows: Longs | slice, given: Any) -> None: ...

    def _fill(self, page: int) -> None:
        if (given := self._read(page)) is not None:
            start = page << self._table.page_bits
            self._write(slice(start, start + len(given)), given)


class Words(_Paged):
    """Integers that are never missing, and are zero at first."""

    def __init__(self, table: PagedTable, read: Reader, allocate: Allocator, kind: type) -> None:
        super().__init__(table, read, allocate)
        self.words: NDArray[Any] = np.zeros(1, kind)
        self.make_room()

    def __getitem__(self, numbers: Longs) -> NDArray[Any]:
        self.load(numbers)
        return self.words.take(numbers)

    def __setitem__(self, numbers: Longs, words: Any) -> None:
        self.load(numbers)
        self._write(numbers, words)

    def make_room(self) -> None:
        self.words = grown(self.words, self._table.rows, self._allocate)

    def _write(self, rows: Longs | slice, given: Any) -> None:
        self.words[rows] = given


class Values(_Paged):
    """Of one of the attributes' types. Any may be missing."""

    def put(self, numbers: Longs, array: pa.Array) -> None:
        self.load(numbers)
        self._write(numbers, array)

    @abstractmethod
    def get(self, numbers: Longs) -> pa.Array: ...

    def for_kernels(self) -> Column:
        self.make_room()
        column = self._column()
        vars(column).update(owner=self)  # its pager needs it
        return column

    @abstractmethod
    def _column(self) -> Column: ...


class Numbers(Values):
    def __init__(self, table: PagedTable, read: Reader, allocate: Allocator, kind: str) -> None:
        super().__init__(table, read, allocate)
        self.kind, self._words, self._present = kind, np.zeros(1, np.int64), np.zeros(1, np.uint8)
        self.make_room()

    def get(self, numbers: Longs) -> pa.Array:
        self.load(numbers)
        present = self._present[numbers]
        return arrays.from_words(self._words[numbers], self.kind, None if present.all() else present)

    def _column(self) -> Column:
        tag = arrays.TAGS[self.kind]
        return Column(tag=tag, values=self._words, nulls=BY_PRESENCE, present=self._present, pager=self.pager)

    def widen(self) -> None:
        """Turns its integers into floats."""
        self.kind = arrays.FLOAT
        for some in pieces(len(self._words)):
            self._words[some] = self._words[some].astype(np.float64).view(np.int64)

    def make_room(self) -> None:
        self._words, self._present = (grown(a, self._table.rows, self._allocate) for a in (self._words, self._present))

    def _write(self, rows: Longs | slice, given: Any) -> None:
        array = arrays.as_type(given, self.kind)
        self._words[rows], self._present[rows] = arrays.to_words(array), arrays.presence(array)


class TextValues(Values):
    kind = arrays.TEXT

    def __init__(self, table: PagedTable, read: Reader, allocate: Allocator, heap: TextHeap | None = None) -> None:
        super().__init__(table, read, allocate)
        self._heap = TextHeap(allocate) if heap is None else heap
        self._heap.page_with(self.pager)
        self.make_room()

    def get(self, numbers: Longs) -> pa.Array:
        self.make_room()
        return arrays.look_up(self._heap, numbers * self._heap.has(numbers))

    def put(self, numbers: Longs, array: pa.Array) -> None:
        super().put(numbers, array)
        self._heap.tidy()

    def _column(self) -> Column:
        return Column(tag=values.TEXT, nulls=BY_SPAN, texts=self._heap)

    def make_room(self) -> None:
        self._heap.make_room(self._table.rows)

    def _write(self, rows: Longs | slice, given: Any) -> None:
        array = arrays.as_type(given, self.kind)
        self._heap.put(rows, arrays.to_texts(array), arrays.presence(array))


def values_of_kind(table: PagedTable, read: Reader, allocate: Allocator, kind: str) -> Values:
    return TextValues(table, read, allocate) if kind == arrays.TEXT else Numbers(table, read, allocate, kind)
