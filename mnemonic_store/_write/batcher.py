"""Cuts a reader's chunks into batches: numbers their names, gives out ids, finds late edges and refuses bad rows.

A batch ends before any row that must be judged by the store as the rows before it leave it: one that jumps in time,
starts a stride, or wants another label for a vertex.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mnemonic_engine.index import deletions
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.dictionary import NONE
from mnemonic_store._base import arrays, limits
from mnemonic_store._base.arrays import Rows, compact, take
from mnemonic_store._base.errors import InputError, LimitError
from mnemonic_store._base.units import DATES, SECOND, format_duration, to_datetime, to_seconds
from mnemonic_store._graph.graph import Graph
from mnemonic_store._inputs.model.chunk import Chunk, Op
from mnemonic_store._storage.blocks import ATTRIBUTE
from mnemonic_store._storage.manifest import NO_TIME, Manifest

from .batch import Batch
from .validate import note_types, screen
from .vertex_labels import Claims, claims_of, declare, describe_conflict, grant

_KINDS = np.array([-1, deletions.ONE_WAY, deletions.EITHER_WAY, deletions.WHOLE_VERTEX])  # by Op
# Where a batch may end after a few rows of a long chunk, it is sought in growing steps.
_FIRST_LOOK, _GROWTH = 1024, 8


class _Events(NamedTuple):
    """Consecutive rows of a chunk, as the events that they would be if they came next."""

    rows: Longs
    inserts: NDArray[np.bool_]
    ids: Longs  # the edges offered before each
    times: Longs
    clocks: Longs  # after each

    def first(self, count: int) -> "_Events":
        return _Events._make(column[:count] for column in self)


def describe_jump(manifest: Manifest, clock: int, time: int) -> str | None:
    """Why `time` may not follow `clock`, if it may not."""
    if manifest.times_are_dates and time not in DATES:
        return f"the time {to_seconds(time)} is not in the years 1 to 9999, as this store's dates are: correct it"
    if manifest.settings.window is None or clock == NO_TIME or time - clock <= manifest.settings.max_jump:
        return None
    later, now = (to_datetime(at).isoformat() if manifest.times_are_dates else to_seconds(at) for at in (time, clock))
    return (
        f"the time {later} is more than {format_duration(manifest.settings.max_jump)} past the clock, "
        f"{now}, and would empty the window: correct it, or allow it with --max-jump or max_jump="
    )


class Batcher:
    def __init__(self, graph: Graph) -> None:
        self._graph, self._manifest = graph, graph.manifest
        self._position: tuple[Chunk, int] | None = None
        self._latest: object = None  # stands for the chunk that was screened last

    def save_position(self) -> None:
        """Notes in the ledger how much of the input the batches so far have taken."""
        if self._position and self._position[0].offsets_after:
            marks = self._manifest.source_offsets | dict(self._position[0].offsets_after(self._position[1]))
            self._manifest.source_offsets = {key: mark for key, mark in marks.items() if mark is not None}
        self._position = None

    def batches(self, chunk: Chunk, stride: int | None) -> Iterator[Batch | None]:
        """Each must be applied before the next is asked for. None marks the end of a stride."""
        if chunk.vertices is not None and (fault := declare(self._graph, chunk.vertices, chunk.on_refused_vertex)):
            raise InputError(f"{chunk.locate_vertex(fault.row)}, {fault.cause}")
        chunk, kept, fault = screen(self._manifest, chunk, self._graph)
        self._latest = ours = object()
        self._move_to(chunk, 0)
        start, size = 0, self._graph.budget.batch_size
        while start < len(kept):
            if stride and self._starts_stride(chunk, kept[start:], stride):
                yield None
            if self._latest is not ours:  # input given between two snapshots may have settled names and types
                chunk, rest, sooner = screen(self._manifest, chunk, self._graph, among=kept[start:])
                self._latest, kept, fault = ours, np.concatenate([kept[:start], rest]), sooner or fault
            if not len(rows := kept[start : start + size]):
                break
            events = self._within_stride(chunk, rows, stride) if stride else self._events(chunk, rows)
            batch, taken = self._admit(chunk, events)
            start += taken
            size = _FIRST_LOOK if taken < len(events.rows) else size * _GROWTH
            size = min(max(size, 2 * taken), self._graph.budget.batch_size)
            self._move_to(chunk, int(kept[start - 1]) + 1 if start else 0)
            if batch:
                yield batch
        self._move_to(chunk, fault.row if fault else len(chunk))
        if fault:
            raise InputError(f"{chunk.locate(fault.row)}: {fault.cause}")

    def _move_to(self, chunk: Chunk, row: int) -> None:
        if self._position and self._position[0] is not chunk:
            self.save_position()
        self._position = chunk, row

    def _events(self, chunk: Chunk, rows: Longs) -> _Events:
        inserts = np.ones(len(rows), bool) if chunk.op is None else chunk.op[compact(rows)] == Op.INSERT
        first = self._manifest.next_id
        ids = np.arange(first, first + len(rows)) if chunk.op is None else first + np.cumsum(inserts) - inserts
        times = ids * SECOND if chunk.time is None else chunk.time[compact(rows)]
        clocks = np.maximum.accumulate(times if chunk.op is None else np.where(inserts, times, NO_TIME))
        return _Events(rows, inserts, ids, times, np.maximum(clocks, self._manifest.clock, out=clocks))

    def _starts_stride(self, chunk: Chunk, rows: Longs, stride: int) -> bool:
        """Whether the first row takes the clock to or past a multiple of the stride."""
        before, after = self._manifest.clock, int(self._events(chunk, rows[:1]).clocks[0])
        is_crossing = before != NO_TIME and after // stride > before // stride
        return is_crossing and not describe_jump(self._manifest, before, after)

    def _within_stride(self, chunk: Chunk, rows: Longs, stride: int) -> _Events:
        """The rows that are in the first one's stride."""
        size = _FIRST_LOOK
        while True:
            events = self._events(chunk, rows[:size])
            clocks = events.clocks[np.searchsorted(events.clocks, NO_TIME, "right") :]  # deletions may precede any time
            end = (int(clocks[0]) // stride + 1) * stride if len(clocks) else 0
            count = int(np.searchsorted(events.clocks, end))
            if count < size or size >= len(rows):
                return events.first(count)
            size *= _GROWTH

    def _admit(self, chunk: Chunk, events: _Events) -> tuple[Batch | None, int]:
        """A batch of the first of these events, or None if those are skipped; and how many rows that deals with."""
        manifest, window, is_on_time = self._manifest, self._manifest.settings.window, events.inserts
        if window is not None:
            if not (count := self._count_before_jump(events.clocks)):
                return _refuse(chunk, events, describe_jump(manifest, manifest.clock, int(events.clocks[0])) or "")
            events = events.first(count)
            is_on_time = events.inserts & (events.times >= events.clocks - window)
        rows, inserts, ids, times, clocks = events
        if manifest.names_are_integers is None and inserts.any():
            self._graph.catalog.vertices.settle_names(are_integers=pa.types.is_integer(chunk.src.type))
            manifest.times_are_dates = (
                chunk.time_is_date if manifest.times_are_dates is None else manifest.times_are_dates
            )

        batch = Batch(clocks, ids, int(inserts.sum()), np.flatnonzero(is_on_time))
        if len(batch.inserted):
            edges = compact(rows[batch.inserted])
            src, dst = (self._graph.catalog.vertices.intern(_names(end, edges)) for end in (chunk.src, chunk.dst))
            claims = claims_of(self._graph.catalog, chunk, edges, src, dst)
            if claims and (granted := grant(self._graph, claims)) < len(src):
                count = int(batch.inserted[granted])
                return self._admit(chunk, events.first(count)) if count else self._relabel(chunk, events, claims)
            on_time = compact(batch.inserted)
            batch.columns = {"id": ids[on_time], "time": times[on_time], "src": src, "dst": dst}
            self._add_columns(batch.columns, chunk, edges)
        if not inserts.all():
            batch.requests = self._requests(chunk, rows, np.flatnonzero(~inserts))
        if chunk.on_late and len(batch.inserted) < batch.offered:
            chunk.on_late(rows[inserts & ~is_on_time])
        return batch, len(rows)

    def _count_before_jump(self, clocks: Longs) -> int:
        clock, bound = self._manifest.clock, self._manifest.settings.max_jump
        if clocks[-1] - clock <= bound:
            return len(clocks)
        before = np.concatenate([[clock], clocks[:-1]])
        jumps = np.flatnonzero((clocks - before > bound) & (before != NO_TIME))
        return int(jumps[0]) if len(jumps) else len(clocks)

    def _relabel(self, chunk: Chunk, events: _Events, claims: Claims) -> tuple[Batch | None, int]:
        """The first row wants a new label. It may have it if its own move of the clock expires the vertex's edges."""
        manifest, window, clock = self._manifest, self._manifest.settings.window, int(events.clocks[0])
        horizon = manifest.horizon if window is None else max(manifest.horizon, clock - window)
        if cause := describe_conflict(self._graph, claims, horizon):
            return _refuse(chunk, events, cause)
        return Batch.at_rest(1, clock, manifest.next_id, is_counted=False), 0

    def _add_columns(self, columns: dict[str, Any], chunk: Chunk, edges: Rows) -> None:
        manifest, catalog, count = self._manifest, self._graph.catalog, len(columns["id"])
        if catalog.vertices.count > limits.VERTICES:
            raise LimitError(f"a store holds at most {limits.VERTICES:,} vertices: use a shorter window")
        catalog.vertices.note_edges(columns["src"], columns["dst"])
        labels = pa.nulls(count) if chunk.label is None else take(chunk.label, edges)
        columns["label"] = arrays.intern(catalog.labels, labels)
        attributes = {name: take(array, edges) for name, array in chunk.attributes.items()}
        note_types(manifest.edge_types, attributes)
        columns |= {ATTRIBUTE + name: array for name, array in attributes.items() if array.null_count < count}
        times = columns["time"]
        manifest.times_are_whole = manifest.times_are_whole and np.array_equal(times // SECOND * SECOND, times)

    def _requests(self, chunk: Chunk, rows: Longs, events: Longs) -> Longs:
        assert chunk.op is not None
        catalog, rows = self._graph.catalog, rows[events]
        kinds, labels = _KINDS[chunk.op[rows]], np.full(len(rows), deletions.ANY_LABEL)
        if chunk.label is not None:
            texts = chunk.label.take(rows).cast(pa.string())
            codes, is_given = catalog.labels.find(arrays.to_texts(texts)), arrays.presence(texts) > 0
            unlabelled = np.where(kinds == deletions.ONE_WAY, NONE, deletions.ANY_LABEL)
            labels = np.where(is_given, np.where(codes == NONE, catalog.labels.count, codes), unlabelled)
        src, dst = (catalog.vertices.find(_names(end, rows)) for end in (chunk.src, chunk.dst))
        return np.column_stack([events, kinds, src, dst, labels])


def _names(array: pa.Array, rows: Rows) -> pa.Array:
    return take(array, rows).cast(pa.string()) if pa.types.is_integer(array.type) else take(array, rows)


def _refuse(chunk: Chunk, events: _Events, cause: str) -> tuple[None, int]:
    """Skips the first row, if the input allows that."""
    row = int(events.rows[0])
    if not chunk.on_refused:
        raise InputError(f"{chunk.locate(row)}: {cause}")
    chunk.on_refused(row, cause)
    return None, 1
