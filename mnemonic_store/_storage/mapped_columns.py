"""Decoded dictionaries in files without a name, for the blocks that deletions keep coming back to.

Deletions in random order take a few edges from every block in each batch. To decompress a page of texts for each would
cost a batch about as much as the log is long.
"""

import shutil
from collections import Counter
from collections.abc import Callable, Hashable

import pyarrow as pa

from .column_tables import Table
from .kv.blobs import Blobs
from .mapped_tables import mapped
from .overflow import Overflow

FEWEST_VISITS = 3
MOST_QUIET_BATCHES = 16


class MappedColumns:
    def __init__(self, blobs: Blobs, overflow: Overflow) -> None:
        self._blobs, self._overflow, self._quiet_batches = blobs, overflow, 0
        self._visits = Counter[Table]()
        self._texts: dict[Table, dict[Hashable, pa.Array]] = {}

    def note_deletion(self, table: Table) -> None:
        self._visits[table] += 1
        self._quiet_batches = 0

    def forget(self, table: Table) -> None:
        self._visits.pop(table, None)
        self._texts.pop(table, None)

    def note_batch(self) -> None:
        """The files go when deletions have stopped."""
        self._quiet_batches += 1
        if self._quiet_batches > MOST_QUIET_BATCHES:
            self._visits.clear()
            self._texts.clear()

    def get(self, table: Table, column: Hashable, decode: Callable[[], pa.Array]) -> pa.Array | None:
        """None if deletions seldom come to the block, or if the disk would lack room for the store to double."""
        if self._visits[table] < FEWEST_VISITS:
            return None
        if column not in (kept := self._texts.setdefault(table, {})):
            if shutil.disk_usage(self._blobs.path).free < self._blobs.database.file_size():
                return None
            kept[column] = mapped(self._overflow, pa.table({"text": decode()}))["text"].chunk(0)
        return kept[column]
