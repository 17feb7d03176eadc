"""Joins the rows of small snapshots before a sink gets them: to encode a table costs as much as hundreds of rows."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import pyarrow as pa

from .rows import PAGE_BYTES, Note, Rows
from .sinks import Sink

if TYPE_CHECKING:
    from mnemonic_store._base.snapshot import Snapshot

_COLUMN_BYTES = 500  # of Arrow's and Python's objects


class Backlog(Sink):
    """The sink gets the same rows in the same order, by `flush` at the latest. It must not need to `expect` them."""

    def __init__(self, sink: Sink) -> None:
        super().__init__()
        self._sink, self._queries, self._bytes, self._last_event = sink, list[str](), 0, -1
        self._held = defaultdict[tuple[str, str], list[Rows]](list)  # by query and change

    def __bool__(self) -> bool:
        return bool(self._held)

    def write(self, snapshot: "Snapshot") -> None:
        if (queries := list(snapshot)) != self._queries:  # their order decides among the rows of one event
            self.flush()
            self._queries = queries
        super().write(snapshot)

    def write_rows(self, groups: Sequence[Rows]) -> None:
        events = [rows.events.to_numpy() for rows in groups]
        if min(some.min() for some in events) <= self._last_event or not all(map(self._fits, groups)):
            self.flush()
        for rows in groups:
            self._held[rows.query, rows.change].append(rows)
            self._bytes += rows.match.get_total_buffer_size() + _COLUMN_BYTES * (rows.match.num_columns + 2)
        self._last_event = max(some.max() for some in events)
        if self._bytes > PAGE_BYTES:
            self.flush()

    def write_notes(self, notes: Sequence[Note]) -> None:
        self.flush()
        self._sink.write_notes(notes)

    def flush(self) -> None:
        if self._held:
            keys = ((query, change) for query in self._queries for change in ("removed", "added"))
            self._sink.write_rows([_joined(self._held.pop(key)) for key in keys if key in self._held])
            self._bytes = 0

    def _fits(self, rows: Rows) -> bool:
        return all(held.match.schema == rows.match.schema for held in self._held.get((rows.query, rows.change), [])[:1])


def _joined(groups: Sequence[Rows]) -> Rows:
    first, events = groups[0], pa.chunked_array([chunk for rows in groups for chunk in rows.events.chunks])
    reasons = None if first.reasons is None else pa.concat_arrays([rows.reasons for rows in groups])
    return Rows(first.query, first.change, pa.concat_tables([rows.match for rows in groups]), events, reasons)
