"""Reads rows of written blocks. Words are read in place. Heads, pages of texts and a few columns are cached."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from mnemonic_engine.index.stripes import LISTED, read_columns
from mnemonic_engine.native.structs import Longs, address_of
from mnemonic_store._base import arrays
from mnemonic_store._base.arrays import Rows

from .block_format import PRESENCE, VALUES, Form, StoredColumn, decode_head, unscaled
from .column_tables import WORDS, Table, decode_column
from .kv import directory
from .kv.blobs import SEGMENT_BYTES, Blobs
from .mapped_columns import MappedColumns

Cached = TypeVar("Cached")
Part = tuple[Table, StoredColumn, Rows]

_HEAD_SWELLING = 8  # of its JSON, as Python's objects
_ROWS_TO_READ_AHEAD = 1 << 13  # for fewer, asking costs more than a missing page or two


def count_rows(rows: Rows) -> int:
    return int(rows.stop - rows.start) if isinstance(rows, slice) else len(rows)


class BlockReader:
    def __init__(self, blobs: Blobs, size: int, mapped: MappedColumns) -> None:
        self._blobs, self._room, self.mapped, self._lock = blobs, size, mapped, threading.Lock()
        self._cached: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()

    def head(self, table: Table) -> dict[str, StoredColumn]:
        def read() -> dict[str, StoredColumn]:
            return decode_head(self._blobs.read(table.blob, 0, table.head_size))

        return self._through_cache(table.first, read, _HEAD_SWELLING * table.head_size)

    def whole(self, table: Table, name: str) -> Longs:
        """A core column that is looked through again and again."""

        def read() -> Longs:
            return self._words([(table, self.head(table)[name], slice(0, table.rows))], VALUES)

        return self._through_cache((table.first, name), read, 8 * table.rows)

    def read(self, form: Form, parts: Sequence[Part]) -> Longs | pa.Array:
        """Of columns that all have this form."""
        words = unscaled(self._words(parts, VALUES), form.scale)
        if form.type == WORDS:
            return words
        if form.type != arrays.TEXT:
            return arrays.from_words(words, form.type, self._words(parts, PRESENCE) != 0 if form.has_gaps else None)
        codes = np.split(words, np.cumsum([count_rows(rows) for *_, rows in parts[:-1]], dtype=int))
        return pa.concat_arrays([self._texts(*part[:2], some) for part, some in zip(parts, codes, strict=True)])

    def _words(self, parts: Sequence[Part], number: int) -> Longs:
        requests, listed, total = [], [], 0
        for table, column, rows in parts:
            start, end = table.head_size + column.cuts[number], table.head_size + column.cuts[number + 1]
            with self._lock:
                segments = address_of(self._blobs.addresses(table.blob))
            if (count := count_rows(rows)) >= _ROWS_TO_READ_AHEAD:
                self._blobs.database.read_ahead(table.blob.segments[start // SEGMENT_BYTES : end // SEGMENT_BYTES + 1])
            if isinstance(rows, slice):
                first = rows.start
            else:
                first = LISTED
                listed.append(rows)
            requests.append((segments, start, end, column.salt + (number << 31), table.rows, first, count))
            total += count
        words = np.empty(total, np.int64)
        damaged = read_columns(np.array(requests), np.concatenate(listed, dtype=np.int64) if listed else words, words)
        if damaged >= 0:
            what = f"the block that starts at value {parts[damaged][0].first} does not match its checksum"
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
        key = table.first, column.cuts[page + 1]
        return self._through_cache(key, lambda: self._pages(table, column, page, page + 1))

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

    def _through_cache(self, key: Hashable, read: Callable[[], Cached], size: int = 0) -> Cached:
        """An Arrow array knows its own size."""
        with self._lock:
            if key in self._cached:
                self._cached.move_to_end(key)
                return self._cached[key][0]
        value: Any = read()
        with self._lock:
            if key not in self._cached:
                self._cached[key] = value, (size := size or value.nbytes)
                self._room -= size
            while self._room < 0 and self._cached:
                self._room += self._cached.popitem(last=False)[1][1]
        return value
