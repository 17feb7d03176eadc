"""Drives input through a loaded store: batches, snapshots, and when to commit."""

import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from mnemonic_engine.native.structs import Longs
from mnemonic_store._base.errors import InputError, LimitError
from mnemonic_store._base.snapshot import Snapshot
from mnemonic_store._base.units import format_size
from mnemonic_store._base.warn import warn
from mnemonic_store._execution import name_hints
from mnemonic_store._graph.graph import Graph
from mnemonic_store._inputs.model.chunk import Chunk, Source
from mnemonic_store._inputs.sources.prefetch import read_ahead
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._storage.manifest import Definition
from mnemonic_store._views.collector import Collector, parts_of
from mnemonic_store._views.registry import ViewRegistry
from mnemonic_store._views.view import ResultPart, View

from . import maintenance
from .apply import apply_batch
from .batch import Batch
from .batcher import Batcher, describe_jump

COMMIT_SECONDS = 2.0
_QUIET_SECONDS = 0.4


@dataclass(frozen=True)
class EmitPolicy:
    """How a call wants its changes."""

    at_once: bool = False  # in one snapshot, at the end
    stride: int | None = None
    is_prompt: bool = False  # a stride may be cut, so that changes and commits never wait for long
    count: bool = False
    limit: int | None = None


class Writer:
    """Its generators yield snapshots. A commit waits until the caller has come back from the last of them."""

    def __init__(self, graph: Graph, commit: Callable[[], None], stop: threading.Event) -> None:
        self.graph, self.views, self.batcher = graph, ViewRegistry(graph), Batcher(graph)
        self._commit, self._stop = commit, stop
        self.is_dirty = False  # since the last commit
        self.is_settled = True  # every change so far is in a snapshot that has been yielded
        self._committed_at = time.monotonic()
        self._warned_labels: set[str] = set()

    def note_commit(self) -> None:
        self.is_dirty, self._committed_at = False, time.monotonic()

    def watch(
        self, name: str, definition: Definition, spec: QuerySpec, backfill: bool, delivery: EmitPolicy
    ) -> Generator[Snapshot]:
        graph, is_new = self.graph, self.graph.manifest.queries.get(name) != definition
        if is_new:
            self.is_dirty = True
            self._warned_labels.discard(name)
            view = self.views.register(name, definition, spec)
        collector = self._collector(delivery)
        if is_new and backfill:
            yield from self._collect(parts_of(name, view.live_rows(collector.quotas[name])), collector, delivery)
            if delivery.at_once:  # else a run goes on, and its input may yet bring the label
                self._advise_on_labels(name, view)
        elif is_new and (live := graph.manifest.edges.live):
            unsearched = "1 live edge was" if live == 1 else f"{live:,} live edges were"
            warn(
                f"the query {name!r} starts from now: {unsearched} not searched for "
                "matches that exist already. Use --backfill or backfill=True to get those"
            )
        yield self._hand_over(collector)

    def advance(self, clock: int, *, is_date: bool) -> Generator[Snapshot]:
        manifest = self.graph.manifest
        if cause := describe_jump(manifest, manifest.clock, clock):
            raise InputError(cause)
        self.is_dirty = True
        if manifest.times_are_dates is None:
            manifest.times_are_dates = is_date
        return self._apply_all([Batch.at_rest(1, max(clock, manifest.clock), manifest.next_id)])

    def delete_ids(self, ids: Longs) -> Generator[Snapshot]:
        manifest, size = self.graph.manifest, self.graph.budget.batch_size
        parts = np.split(ids, range(size, len(ids), size)) if len(ids) else []
        return self._apply_all(
            Batch.at_rest(len(part), manifest.clock, manifest.next_id, ids_to_delete=part) for part in parts
        )

    def take(self, source: Source, delivery: EmitPolicy) -> Generator[Snapshot]:
        """At a bad row: the snapshot of the rows before it, a commit, and the error; unless it undoes them."""
        before, collector = replace(self.graph.manifest.edges), self._collector(delivery)
        is_atomic = delivery.at_once and source.all_or_nothing
        chunks = cast(Generator[Chunk | None], source.chunks(dict(self.graph.manifest.source_offsets)))
        if not source.all_or_nothing:
            has_snapshot_per_batch = not (delivery.stride or delivery.at_once)
            joined_rows = 0 if has_snapshot_per_batch else self.graph.budget.batch_size
            chunks = read_ahead(cast(Iterator[Chunk], chunks), joined_rows, delivery.stride)
        fault = None
        try:
            with closing(chunks) as arriving:
                yield from self._take_chunks(arriving, collector, delivery, may_commit=not is_atomic)
        except InputError as error:
            if is_atomic:
                raise
            fault = error
        yield from self._end_stride(collector, delivery)
        self._pause()
        if delivery.at_once or collector or not self.is_settled:
            yield self._hand_over(collector)
        self._commit()
        self.advise_on_labels()
        name_hints.warn_of_losses(before, self.graph.manifest.edges)
        if fault:
            raise fault

    def advise_on_labels(self) -> None:
        for name, _, view in self.views:
            self._advise_on_labels(name, view)

    def _take_chunks(
        self, chunks: Iterable[Chunk | None], collector: Collector, delivery: EmitPolicy, *, may_commit: bool
    ) -> Iterator[Snapshot]:
        busy_at = time.monotonic()
        for chunk in chunks:
            self.is_dirty |= chunk is not None
            for batch in () if chunk is None else self.batcher.batches(chunk, delivery.stride):
                if batch:
                    yield from self._apply(batch, collector, delivery)
                    busy_at = time.monotonic()
                elif delivery.stride:
                    yield from self._end_stride(collector, delivery)
                is_due = may_commit and self._is_commit_due()
                ends_snapshot = not batch if delivery.stride else not delivery.at_once
                if (ends_snapshot or (is_due and delivery.is_prompt)) and not self.is_settled:
                    yield self._hand_over(collector)
                if ends_snapshot:
                    collector.renew_quotas()
                if is_due and not collector:
                    self._commit()
                if self._stop.is_set():
                    return
            if time.monotonic() - busy_at > _QUIET_SECONDS and not delivery.at_once:
                is_waiting = chunk is not None and not len(chunk)  # as against a reader that is merely slow
                if is_waiting and not delivery.stride:
                    yield from self._end_stride(collector, delivery)
                if delivery.is_prompt or (is_waiting and collector):
                    yield self._hand_over(collector)
                if self._is_commit_due() and not collector:
                    self._commit()
            if self._stop.is_set():
                return

    def _is_commit_due(self) -> bool:
        return self.is_dirty and time.monotonic() - self._committed_at > COMMIT_SECONDS

    def _apply_all(self, batches: Iterable[Batch]) -> Generator[Snapshot]:
        before, delivery = replace(self.graph.manifest.edges), EmitPolicy(at_once=True)
        collector = self._collector(delivery)
        for batch in batches:
            yield from self._apply(batch, collector, delivery)
        yield from self._end_stride(collector, delivery)
        self._pause()
        name_hints.warn_of_losses(before, self.graph.manifest.edges)
        yield self._hand_over(collector)

    def _apply(self, batch: Batch, collector: Collector, delivery: EmitPolicy) -> Iterator[Snapshot]:
        self.is_dirty, self.is_settled = True, False
        maintenance.follow_widening(self.graph, self.views)
        self.views.ensure_indexed()
        yield from self._collect(apply_batch(self.graph, self.views, batch, collector.quotas), collector, delivery)
        maintenance.after_batch(self.graph, self.views, is_pause=False)
        if len(batch.inserted):
            self._advise_on_attributes()

    def _end_stride(self, collector: Collector, delivery: EmitPolicy) -> Iterator[Snapshot]:
        parts = self.views.ask(lambda name, view: view.end_stride(collector.quotas[name]))
        return self._collect(parts, collector, delivery)

    def _pause(self) -> None:
        if not self.is_settled:
            maintenance.after_batch(self.graph, self.views, is_pause=True)

    def _collect(
        self, parts: Iterator[tuple[str, ResultPart]], collector: Collector, delivery: EmitPolicy
    ) -> Iterator[Snapshot]:
        budget = self.graph.budget
        with closing(cast(Generator[tuple[str, ResultPart]], parts)):
            for name, part in parts:
                self.is_dirty, self.is_settled = True, False
                collector.add(name, part)
                if delivery.at_once and collector.size > budget.result:
                    raise LimitError(
                        f"the changes take over {format_size(budget.result)}, their share of the memory budget: "
                        "get them piece by piece with stream(), or cap them with watch(..., limit=N) or count=True"
                    )
                if not delivery.at_once and collector.size > budget.snapshot:
                    yield collector.take()

    def _collector(self, delivery: EmitPolicy) -> Collector:
        return Collector(self.graph, self.views, delivery.count, delivery.limit)

    def _hand_over(self, collector: Collector) -> Snapshot:
        self.is_settled = True
        return collector.take()

    def _advise_on_attributes(self) -> None:
        for name, definition, view in self.views:
            if not definition.has_seen_input:
                definition.has_seen_input = True
                for message in name_hints.unknown_attributes(view.spec.with_function_fields, self.graph.manifest):
                    warn(f"the query {name!r}: {message}. It counts as missing")

    def _advise_on_labels(self, name: str, view: View) -> None:
        if self.graph.manifest.edges.inserted and name not in self._warned_labels:
            self._warned_labels.add(name)
            if labels := name_hints.unknown_labels(view.spec.pattern, self.graph):
                warn(f"the query {name!r}: {name_hints.describe_labels(labels)}")
