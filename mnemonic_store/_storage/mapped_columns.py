"""Decoded columns in files without a name, for the blocks that deletions keep coming back to.

Deletions in random order take a few edges from every block in each batch. To decode those blocks each time would cost a
batch as much as the log is long.
"""

import shutil
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa

from .kv.blobs import Blobs
from .mapped_tables import mapped
from .overflow import Overflow

FEWEST_VISITS = 3
MOST_QUIET_BATCHES = 16


class MappedColumns:
    def __init__(self, blobs: Blobs, overflow: Overflow) -> None:
        self._blobs, self._overflow, self._quiet_batches = blobs, overflow, 0
        self._visits = WeakKeyDictionary[object, int]()  # by block, as are the columns
        self._columns = WeakKeyDictionary[object, dict[str, Any]]()

    def note_deletion(self, block: object) -> None:
        self._visits[block], self._quiet_batches = self._visits.get(block, 0) + 1, 0

    def note_batch(self) -> None:
        """The files go when deletions have stopped."""
        self._quiet_batches += 1
        if self._quiet_batches > MOST_QUIET_BATCHES:
            self._visits.clear()
            self._columns.clear()

    def get(self, block: object, name: str) -> Any:
        return self._columns.get(block, {}).get(name)

    def offer(self, block: object, name: str, column: Any) -> bool:
        """Whether it takes the column. It leaves the disk room for the store to double."""
        if self._visits.get(block, 0) < FEWEST_VISITS:
            return False
        if shutil.disk_usage(self._blobs.path).free < self._blobs.database.file_size() + column.nbytes:
            return False
        if isinstance(column, np.ndarray):
            copy = self._overflow.mapped(column.shape, column.dtype)
            copy[:] = column
        else:
            copy = mapped(self._overflow, pa.table({name: column}))[name].chunk(0)
        self._columns.setdefault(block, {})[name] = copy
        return True
