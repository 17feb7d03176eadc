"""Cuts a reader's chunks into batches: numbers their names, gives out ids, finds late edges and refuses bad rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from mnemonic_engine import deletions
from mnemonic_engine.names import NONE
from mnemonic_engine.structs import Longs

from . import _arrays, _limits
from ._arrays import Rows, compact, take
from ._batch import Batch
from ._disk.blocks import ATTRIBUTE
from ._errors import InputError, LimitError
from ._graph import Graph
from ._inputs.chunk import Chunk, Op
from ._labelling import Conflict, declare, describe_conflict, has_edges, label_ends
from ._ledger import NO_TIME, Ledger
from ._screening import Refusal, note_types, refusals_of_attributes, refusals_of_length, refusals_of_names
from ._units import SECOND, format_duration, to_seconds

_KINDS = np.array([-1, deletions.ONE_WAY, deletions.EITHER_WAY, deletions.WHOLE_VERTEX])  # by Op


def describe_jump(ledger: Ledger, clock: int, time: int) -> str | None:
    """Why `time` may not follow `clock`, if it may not."""
    if ledger.settings.window is None or clock == NO_TIME or time - clock <= ledger.settings.max_jump:
        return None
    return (
        f"the time {to_seconds(time)} is more than {format_duration(ledger.settings.max_jump)} past the clock, "
        f"{to_seconds(clock)}, and would empty the window: correct it, or allow it with --max-jump or max_jump="
    )


class Intake:
    def __init__(self, graph: Graph) -> None:
        self._graph, self._ledger = graph, graph.ledger
        self._position: tuple[Chunk, int] | None = None

    def save_position(self) -> None:
        """Notes in the ledger how much of the input the batches so far have taken."""
        if self._position and self._position[0].bookmark:
            marks = self._ledger.bookmarks | dict(self._position[0].bookmark(self._position[1]))
            self._ledger.bookmarks = {key: mark for key, mark in marks.items() if mark is not None}
        self._position = None

    def batches(self, chunk: Chunk, stride: int | None) -> Iterator[Batch | None]:
        """Each must be applied before the next is asked for. None marks the end of a stride."""
        if chunk.vertices is not None:
            declare(self._graph, chunk.vertices)
        kept, fault = self._screen(chunk)
        self._move_to(chunk, 0)
        start = 0
        while start < len(kept):
            rows = kept[start : start + self._graph.budget.batch_size]
            if stride and self._rows_in_stride(chunk, rows[:1], stride) == 0:
                yield None
                stride_rows = self._rows_in_stride(chunk, rows, stride, from_first=True)
            else:
                stride_rows = self._rows_in_stride(chunk, rows, stride) if stride else len(rows)
            batch, taken = self._admit(chunk, rows[:stride_rows])
            start += taken
            self._move_to(chunk, int(kept[start - 1]) + 1 if start else 0)
            if batch:
                yield batch
        self._move_to(chunk, fault[0] if fault else len(chunk))
        if fault:
            raise InputError(f"{chunk.locate(fault[0])}: {fault[1]}")

    def _move_to(self, chunk: Chunk, row: int) -> None:
        if self._position and self._position[0] is not chunk:
            self.save_position()
        self._position = chunk, row

    def _screen(self, chunk: Chunk) -> tuple[Longs, tuple[int, str] | None]:
        """The rows to go on with, and the fault that stops the input after them, if there is one."""
        refusals = [
            *refusals_of_names(self._ledger, "src", chunk.src),
            *refusals_of_names(self._ledger, "dst", chunk.dst),
            *(
                r
                for name in ("label", "src_label", "dst_label")
                for r in refusals_of_length(name, getattr(chunk, name))
            ),
        ]
        for rows, cause in refusals_of_attributes(self._ledger.edge_types, chunk.attributes):
            refusals.append(Refusal(rows if chunk.op is None else rows & (chunk.op == Op.INSERT), cause))
        is_refused = np.logical_or.reduce([np.zeros(len(chunk), bool), *(rows for rows, _ in refusals)])
        for row in np.flatnonzero(is_refused).tolist():
            cause = next(cause for rows, cause in refusals if rows[row])
            if not chunk.on_refused:
                return np.arange(row), (row, cause)
            chunk.on_refused(row, cause)
        return np.flatnonzero(~is_refused), None

    def _timing(self, chunk: Chunk, rows: Longs) -> tuple[Any, Longs, Longs, Longs]:
        """By row: whether it inserts, the edges offered before it, its time, and the clock after it."""
        inserts = np.ones(len(rows), bool) if chunk.op is None else chunk.op[compact(rows)] == Op.INSERT
        first = self._ledger.next_id
        ids = np.arange(first, first + len(rows)) if chunk.op is None else first + np.cumsum(inserts) - inserts
        times = ids * SECOND if chunk.time is None else chunk.time[compact(rows)]
        clocks = np.maximum.accumulate(times if chunk.op is None else np.where(inserts, times, NO_TIME))
        return inserts, ids, times, np.maximum(clocks, self._ledger.clock, out=clocks)

    def _rows_in_stride(self, chunk: Chunk, rows: Longs, stride: int, *, from_first: bool = False) -> int:
        """How many rows come before the one that takes the clock into the next stride."""
        size = 1024  # looks ahead in growing steps, since a stride may be a few rows of a long chunk
        while True:
            clocks = self._timing(chunk, rows[:size])[3]
            clock = int(clocks[0]) if from_first else self._ledger.clock
            if clock == NO_TIME:
                clock = int(clocks[min(int(np.searchsorted(clocks, NO_TIME, "right")), len(clocks) - 1)])
            count = int(np.searchsorted(clocks, (clock // stride + 1) * stride))
            if count < len(clocks) or size >= len(rows):
                return count
            size *= 8

    def _admit(self, chunk: Chunk, rows: Longs) -> tuple[Batch | None, int]:
        """A batch of the first of these rows, or None if the first is skipped; and how many rows that deals with."""
        ledger, settings = self._ledger, self._ledger.settings
        inserts, ids, times, clocks = self._timing(chunk, rows)
        is_on_time = inserts
        if settings.window is not None:
            before = np.concatenate([[ledger.clock], clocks[:-1]])
            jumps = np.flatnonzero((clocks - before > settings.max_jump) & (before != NO_TIME))
            if len(jumps) and jumps[0]:
                return self._admit(chunk, rows[: jumps[0]])
            if len(jumps):
                return self._refuse(chunk, int(rows[0]), describe_jump(ledger, ledger.clock, int(clocks[0])) or "")
            is_on_time = inserts & (times >= clocks - settings.window)
        if ledger.names_are_integers is None and inserts.any():
            self._graph.catalog.vertices.settle_names(are_integers=pa.types.is_integer(chunk.src.type))
            ledger.times_are_dates = chunk.time_is_date if ledger.times_are_dates is None else ledger.times_are_dates

        batch = Batch(clocks, ids, int(inserts.sum()), np.flatnonzero(is_on_time))
        if len(batch.inserted):
            edges = compact(rows[batch.inserted])
            src, dst = (self._graph.catalog.vertices.intern(_names(end, edges)) for end in (chunk.src, chunk.dst))
            if conflict := self._label(chunk, edges, src, dst):
                event = int(batch.inserted[conflict.edge])
                return (
                    self._admit(chunk, rows[:event]) if event else self._resolve(chunk, int(rows[0]), conflict, batch)
                )
            on_time = compact(batch.inserted)
            batch.columns = {"id": ids[on_time], "time": times[on_time], "src": src, "dst": dst}
            self._add_columns(batch.columns, chunk, edges)
        if not inserts.all():
            batch.requests = self._requests(chunk, rows, np.flatnonzero(~inserts))
        if chunk.on_late and len(batch.inserted) < batch.offered:
            chunk.on_late(rows[inserts & ~is_on_time])
        return batch, len(rows)

    def _refuse(self, chunk: Chunk, row: int, cause: str) -> tuple[None, int]:
        if not chunk.on_refused:
            raise InputError(f"{chunk.locate(row)}: {cause}")
        chunk.on_refused(row, cause)
        return None, 1

    def _label(self, chunk: Chunk, edges: Rows, src: Longs, dst: Longs) -> Conflict | None:
        catalog, given, has_news = self._graph.catalog, [], False
        for ends, labels in ((src, chunk.src_label), (dst, chunk.dst_label)):
            codes = None if labels is None else _arrays.intern(catalog.labels, take(labels, edges))
            if (
                chunk.label_of_name
                and codes is None
                and len(bare := np.flatnonzero(catalog.vertices.labels[ends] == NONE))
            ):
                implied = chunk.label_of_name(_arrays.look_up(catalog.vertices.names, ends[bare]))
                codes = np.full(len(ends), NONE)
                codes[bare] = _arrays.intern(catalog.labels, implied)
            given.append(codes)
            has_news |= codes is not None and not np.array_equal(codes, catalog.vertices.labels[ends])
        if not has_news:
            return None
        columns = [np.full(len(src), NONE) if codes is None else codes for codes in given]
        return label_ends(self._graph, np.column_stack([src, dst]), np.column_stack(columns))

    def _resolve(self, chunk: Chunk, row: int, conflict: Conflict, batch: Batch) -> tuple[Batch | None, int]:
        """The first row wants a new label. It may have it if its own move of the clock expires the vertex's edges."""
        ledger, window = self._ledger, self._ledger.settings.window
        floor = ledger.floor if window is None else max(ledger.floor, int(batch.clocks[0]) - window)
        if floor > ledger.floor and not has_edges(self._graph, np.array([conflict.vertex]), floor)[0]:
            return Batch.at_rest(1, int(batch.clocks[0]), ledger.next_id, is_counted=False), 0
        return self._refuse(chunk, row, describe_conflict(self._graph, conflict))

    def _add_columns(self, columns: dict[str, Any], chunk: Chunk, edges: Rows) -> None:
        ledger, catalog, count = self._ledger, self._graph.catalog, len(columns["id"])
        if catalog.vertices.count > _limits.VERTICES:
            raise LimitError(f"a store holds at most {_limits.VERTICES:,} vertices: use a shorter window")
        catalog.vertices.note_edges(columns["src"], columns["dst"])
        labels = pa.nulls(count) if chunk.label is None else take(chunk.label, edges)
        columns["label"] = _arrays.intern(catalog.labels, labels)
        attributes = {name: take(array, edges) for name, array in chunk.attributes.items()}
        note_types(ledger.edge_types, attributes)
        columns |= {ATTRIBUTE + name: array for name, array in attributes.items() if array.null_count < count}
        times = columns["time"]
        ledger.times_are_whole = ledger.times_are_whole and np.array_equal(times // SECOND * SECOND, times)

    def _requests(self, chunk: Chunk, rows: Longs, events: Longs) -> Longs:
        assert chunk.op is not None
        catalog, rows = self._graph.catalog, rows[events]
        kinds, labels = _KINDS[chunk.op[rows]], np.full(len(rows), deletions.ANY_LABEL)
        if chunk.label is not None:
            texts = chunk.label.take(rows).cast(pa.string())
            codes, is_given = catalog.labels.find(_arrays.to_texts(texts)), _arrays.presence(texts) > 0
            unlabelled = np.where(kinds == deletions.ONE_WAY, NONE, deletions.ANY_LABEL)
            labels = np.where(is_given, np.where(codes == NONE, catalog.labels.count, codes), unlabelled)
        src, dst = (catalog.vertices.find(_names(end, rows)) for end in (chunk.src, chunk.dst))
        return np.column_stack([events, kinds, src, dst, labels])


def _names(array: pa.Array, rows: Rows) -> pa.Array:
    return take(array, rows).cast(pa.string()) if pa.types.is_integer(array.type) else take(array, rows)
