"""The edges whose filter masks have changed since they were indexed, as when a vertex or a parameter is updated.

Runs never change. So every other section hides these edges, in all lists but that of all edges, and sections in memory
show them as they are. Only their ids are stored.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mnemonic_engine.index.records import ID
from mnemonic_engine.index.sections import ALL_EDGES, Section
from mnemonic_engine.native.structs import Longs
from mnemonic_store._storage.column_tables import Table, read_table, write_table
from mnemonic_store._storage.kv.blobs import Blob, Blobs

from .record_builder import RecordBuilder

_NONE = np.zeros(0, np.int64)


class Amendments:
    def __init__(self, blobs: Blobs, saved: Sequence[Any] | None) -> None:
        self._blobs, self._stored = blobs, Table(*saved) if saved else None
        self._ids: Longs | None = None if saved else _NONE
        self._records = np.zeros((0, ID + 1), np.int64)
        self._sections: list[Section] = []
        self._has_hidden = False

    @property
    def ids(self) -> Longs:
        """Sorted. They are read when first needed, so that `reset` can replace damaged ones."""
        if self._ids is None:
            assert self._stored
            self._ids = np.asarray(read_table(self._blobs, self._stored)["id"])
        return self._ids

    def has(self, ids: Longs) -> NDArray[np.bool_]:
        return np.isin(ids, self.ids)

    def save(self) -> Table | None:
        if not self._stored and len(self.ids):
            self._stored = write_table(self._blobs, {"id": self.ids})
        return self._stored

    def blobs(self) -> list[Blob]:
        return [self._stored.blob] if self._stored else []

    def clear(self) -> None:
        """For when no section has a record that is out of date."""
        self._ids, self._records, self._sections = _NONE, self._records[:0], []
        self._drop_stored()

    def take(
        self,
        fresh: Sequence[Longs],
        are_live: Callable[[Longs], NDArray[np.bool_]],
        builder: RecordBuilder,
        vertices: int,
    ) -> None:
        """Takes records in the place of those that it has of the same edges, and forgets the edges that have died."""
        ids = np.concatenate([_NONE, *(records[:, ID] for records in fresh)])
        kept = self._records[are_live(self._records[:, ID]) & ~np.isin(self._records[:, ID], ids)]
        if not (parts := [records for records in (kept, *fresh) if len(records)]):
            self.clear()
            return
        records = np.concatenate(parts)
        self._records = records[np.argsort(records[:, ID])]
        self._sections = builder.sections(self._records, vertices, builder.bits.keys() - {ALL_EDGES})
        if not np.array_equal(self.ids, self._records[:, ID]):
            self._ids = self._records[:, ID].copy()
            self._drop_stored()

    def over(self, sections: list[Section], lowest_id: int) -> list[Section]:
        """Sections that show each edge once, as it is. Edges below `lowest_id` are dead, but may have no tombstone."""
        for section in self._sections:
            section.first_id = max(section.first_id, lowest_id)
        return (self.hidden_in(sections) if len(self._records) or self._has_hidden else sections) + self._sections

    def hidden_in(self, sections: list[Section]) -> list[Section]:
        self._has_hidden = len(self.ids) > 0 or self._has_hidden
        for section in sections:
            start, end = np.searchsorted(self.ids, [section.first_id, section.last_id + 1]).tolist()
            section.amended, section.amended_count = self.ids[start:end], end - start
        return sections

    def _drop_stored(self) -> None:
        if self._stored:
            self._blobs.free(self._stored.blob)
        self._stored = None
