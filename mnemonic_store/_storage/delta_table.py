"""Keeps keyed rows on disk. A commit appends the rows that changed; once those outweigh the rest, all are written anew.

Changes fall anywhere in such a table, so saving it by pages would rewrite nearly all of it each time.
"""

from typing import Any

import numpy as np

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.hash_table import UNSAVED, HashTable

from .column_tables import Table, read_table, write_table
from .kv.blobs import Blob, Blobs

_ROWS = 1 << 16
_FEW_TABLES = 32


class DeltaTable:
    def __init__(self, blobs: Blobs, saved: dict[str, Any]) -> None:
        self._blobs, self._tables = blobs, [Table(*table) for table in saved.get("changes", [])]
        self._count, self._width = saved.get("count", 0), saved.get("width", 0)

    def blobs(self) -> list[Blob]:
        return [table.blob for table in self._tables]

    def restore(self, rows: HashTable) -> None:
        """`rows` are empty, and at least as wide as those saved."""
        rows.resize(self._count + self._count // 4 + 16)
        for table in self._tables:
            columns = read_table(self._blobs, table)
            numbers = columns.pop("number")
            rows.flags[numbers] = columns.pop("flags")
            rows.rows[numbers, : self._width] = np.column_stack(list(columns.values()))
        rows.count = self._count
        rows.reindex()

    def save(self, rows: HashTable, width: int) -> dict[str, Any]:
        """Keeps the first `width` words of each row."""
        written = sum(table.rows for table in self._tables)
        is_long = written > 2 * rows.count + _ROWS or len(self._tables) > 4 * rows.count // _ROWS + _FEW_TABLES
        if is_long or width != self._width:
            for blob in self.blobs():
                self._blobs.free(blob)
            self._tables, self._width = [], width
            rows.flags[: rows.count] |= UNSAVED
        unsaved = np.zeros(0, np.int64)
        for start in range(0, rows.count, _ROWS):
            unsaved = np.concatenate([unsaved, start + np.flatnonzero(rows.flags[start : start + _ROWS] & UNSAVED)])
            if len(unsaved) >= _ROWS or (len(unsaved) and start + _ROWS >= rows.count):
                self._append(rows, unsaved)
                unsaved = unsaved[:0]
        return {"changes": list(self._tables), "count": rows.count, "width": width}

    def _append(self, rows: HashTable, numbers: Longs) -> None:
        rows.flags[numbers] ^= UNSAVED
        words = {str(word): column for word, column in enumerate(rows.rows[numbers, : self._width].T)}
        columns = {"number": numbers, "flags": rows.flags[numbers].astype(np.int64), **words}
        self._tables.append(write_table(self._blobs, columns))
