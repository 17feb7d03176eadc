"""Reads rows of written blocks. Words are read in place. Heads, pages of texts and a few columns are cached."""

import struct
import threading
from collections import OrderedDict
from collections.abc import Hashable, Iterator, Sequence
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mnemonic_engine.index.stripes import END, LISTED, START, read_columns
from mnemonic_engine.native.structs import Longs, address_of
from mnemonic_store._base import arrays
from mnemonic_store._base.arrays import Rows

from .block_format import Form, StoredColumn, decode_head, unscaled
from .column_tables import WORDS, Table, decode_column
from .kv import directory
from .kv.blobs import Blobs
from .mapped_columns import MappedColumns

_REQUEST = struct.Struct("=5q")
_HEAD_SWELLING = 12  # of its JSON, as Python's objects
_ROWS_TO_READ_AHEAD = 1 << 13  # for fewer, asking costs more than a missing page or two


def count_rows(rows: Rows) -> int:
    return int(rows.stop - rows.start) if isinstance(rows, slice) else len(rows)


class Selection:
    """Rows of written blocks. A few edges may each have a block of their own, so this is worked out once."""

    def __init__(self, parts: Sequence[tuple[Table, Rows]]) -> None:
        self.parts = parts
        self.spans = np.array([(r.start, r.stop - r.start) if type(r) is slice else (LISTED, len(r)) for _, r in parts])
        self.counts = self.spans[:, 1]
        listed = [rows for _, rows in parts if not isinstance(rows, slice)]
        self.listed = np.concatenate([np.zeros(0, np.int64), *listed])


class _Located(NamedTuple):
    column: StoredColumn
    requests: list[bytes]  # for its words and their presence: the first words of a request to the kernel


class _Cache(OrderedDict[Hashable, tuple[Any, int]]):
    """The oldest leave first, so reading takes no lock."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self._room, self._lock = size, threading.Lock()

    def keep(self, key: Hashable, value: Any, size: int) -> tuple[Any, int]:
        with self._lock:
            self._room += self.pop(key, (None, 0))[1] - size
            self[key] = value, size
            while self._room < 0:
                self._room += self.popitem(last=False)[1][1]
        return value, size

    def drop(self, key: Hashable) -> None:
        with self._lock:
            self._room += self.pop(key, (None, 0))[1]


class BlockReader:
    def __init__(self, blobs: Blobs, size: int, mapped: MappedColumns) -> None:
        self._blobs, self.mapped, self._locating = blobs, mapped, threading.Lock()
        self._heads, self._decoded = _Cache(size // 2), _Cache(size // 2)

    def head(self, table: Table) -> dict[str, _Located]:
        return (self._heads.get(table.first) or self._read_head(table))[0]

    def forget(self, table: Table) -> None:
        """Before its blob is freed."""
        self._heads.drop(table.first)
        self.mapped.forget(table)

    def whole(self, table: Table, name: str) -> Longs:
        """A core column that is looked through again and again."""
        if not (kept := self._decoded.get(key := (table.first, name))):
            (column,) = self.read(Selection([(table, slice(0, table.rows))]), name)
            kept = self._decoded.keep(key, column, column.nbytes)
        return kept[0]

    def read(self, selection: Selection, name: str) -> Iterator[Longs | pa.Array]:
        """A piece for each run of blocks in which the column has one form."""
        start, found = 0, (self.head(table).get(name) for table, _ in selection.parts)
        for form, run in groupby(found, lambda located: located.column.form if located else None):
            columns, parts = list(filter(None, same := list(run))), selection.parts[start : start + len(same)]
            some, start = selection if len(parts) == len(selection.parts) else Selection(parts), start + len(parts)
            yield self._read(some, columns, form) if form else pa.nulls(some.counts.sum())

    def _read_head(self, table: Table) -> tuple[Any, int]:
        with self._locating:
            segments = address_of(self._blobs.addresses(table.blob))
        head = {}
        for name, column in decode_head(self._blobs.read(table.blob, 0, table.head_size)).items():
            parts = zip(pairwise(table.head_size + cut for cut in column.cuts), column.salts, strict=False)
            head[name] = _Located(column, [_REQUEST.pack(segments, *span, salt, table.rows) for span, salt in parts])
        return self._heads.keep(table.first, head, _HEAD_SWELLING * table.head_size)

    def _read(self, selection: Selection, columns: list[_Located], form: Form) -> Longs | pa.Array:
        words = unscaled(self._words(selection, [located.requests[0] for located in columns]), form.scale)
        if form.type == WORDS:
            return words
        if form.type == arrays.TEXT:
            parts = zip(selection.parts, columns, np.split(words, selection.counts.cumsum()[:-1]), strict=True)
            return pa.concat_arrays([self._texts(table, located.column, codes) for (table, _), located, codes in parts])
        present = self._words(selection, [located.requests[1] for located in columns]) != 0 if form.has_gaps else None
        return arrays.from_words(words, form.type, present)

    def _words(self, selection: Selection, places: list[bytes]) -> Longs:
        requests = np.frombuffer(b"".join(places), np.int64).reshape(len(places), -1)
        requests = np.concatenate([requests, selection.spans], axis=1)
        words = np.empty(selection.counts.sum(), np.int64)
        for number in (selection.counts >= _ROWS_TO_READ_AHEAD).nonzero()[0].tolist():
            self._blobs.read_ahead(selection.parts[number][0].blob, *requests[number, [START, END]].tolist())
        if (damaged := read_columns(requests, selection.listed, words)) >= 0:
            what = f"the block that starts at value {selection.parts[damaged][0].first} does not match its checksum"
            raise directory.damage(self._blobs.path, what)
        return words

    def _texts(self, table: Table, column: StoredColumn, codes: Longs) -> pa.Array:
        places, is_missing, count = codes - 1, codes == 0, len(column.cuts) - 2
        texts = self.mapped.get(table, column.salt, lambda: self._pages(table, column, 0, count)) if count > 1 else None
        if texts is None:
            pages = places.clip(min=0) // column.page_texts
            is_needed = np.bincount(pages, minlength=count) > 0
            if count > 1 and 2 * is_needed.sum() > count:
                texts = self._pages(table, column, 0, count)
            else:
                texts = pa.concat_arrays([self._page(table, column, page) for page in is_needed.nonzero()[0].tolist()])
                places -= (~is_needed).cumsum()[pages] * column.page_texts
        return texts.take(arrays.from_words(places, arrays.INTEGER, ~is_missing if is_missing.any() else None))

    def _page(self, table: Table, column: StoredColumn, page: int) -> pa.Array:
        if not (kept := self._decoded.get(key := (table.first, column.cuts[page + 1]))):
            texts = self._pages(table, column, page, page + 1)
            kept = self._decoded.keep(key, texts, texts.nbytes)
        return kept[0]

    def _pages(self, table: Table, column: StoredColumn, first: int, end: int) -> pa.Array:
        cuts, step = column.cuts[first + 1 : end + 2], column.page_texts
        data = self._blobs.read(table.blob, table.head_size + cuts[0], table.head_size + cuts[-1])
        frames = (data[start - cuts[0] : stop - cuts[0]] for start, stop in pairwise(cuts))
        return pa.concat_arrays(
            [
                decode_column(self._blobs.path, frame, min(step, column.texts - page * step), arrays.TEXT)
                for page, frame in enumerate(frames, first)
            ]
        )
