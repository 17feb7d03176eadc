"""The write path: read, admit, apply, search, deliver, commit. `Writer._run` is that list."""

import threading
import time
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import IO, Any, cast

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_store._base.errors import InputError, PatternError
from mnemonic_store._base.snapshot import Snapshot
from mnemonic_store._execution.name_hints import has_only_one_way_flows
from mnemonic_store._execution.query_checks import check_query
from mnemonic_store._graph.graph import Graph
from mnemonic_store._inputs.model.chunk import Chunk, Source
from mnemonic_store._inputs.sources.part_source import PartSource
from mnemonic_store._inputs.sources.prefetch import read_ahead
from mnemonic_store._outputs.json_lines import JsonLines
from mnemonic_store._outputs.sinks import TextSink
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._storage.manifest import Definition, OpenRun
from mnemonic_store._storage.transaction import Transaction
from mnemonic_store._views.registry import ViewRegistry

from .admission import describe_jump
from .advice import Advisor, warn_of_losses, warn_of_unsearched
from .apply import apply_batch
from .batch import Batch, Pause
from .batcher import Batcher
from .collector import Collector, EmitPolicy
from .column_origins import origins_of
from .declarations import Update, declare, error_of
from .losses import Losses
from .maintenance import Maintenance
from .order_check import OrderCheck
from .revisions import apply_definition, apply_parameters, reword
from .schema_changes import SchemaRules
from .updates import apply_rewind, apply_update

COMMIT_SECONDS = 2.0
FEED_SECONDS = 0.15  # between commits, while changes from live input wait for the feed's consumers
_QUIET_SECONDS = 0.4
AT_ONCE = EmitPolicy(at_once=True)


class Writer:
    """Its generators yield snapshots. A commit waits until the caller has come back from the last of them."""

    def __init__(self, graph: Graph, transaction: Transaction, stop: threading.Event, is_unattended: bool) -> None:
        self.graph, self.manifest, self.views = graph, graph.manifest, ViewRegistry(graph, is_unattended=is_unattended)
        self.maintenance, self.advisor = Maintenance(graph, self.views), Advisor(graph, self.views)
        self._rules = SchemaRules(graph, self.views)
        self._batcher = Batcher(graph, self._rules, skips_future=is_unattended)
        self._transaction, self._stop = transaction, stop
        self.has_undelivered = False  # changes, or a batch that is not finished
        self._input: PartSource | None = None  # the last one, if it came from `read`
        transaction.savers += [self.views.save, graph.save]

    def watch(
        self, name: str, definition: Definition, spec: QuerySpec, backfill: bool, policy: EmitPolicy
    ) -> Generator[Snapshot]:
        collector = self._collector(policy)
        if self.views.has(name, definition, spec):
            self.manifest.amend_query(name, **definition.notes)
            reword(self.graph, self.views, name, spec.pattern)
        else:
            self._check(name, spec)
            self.has_undelivered = True
            steps = apply_definition(self.graph, self.views, name, definition, spec, backfill=backfill)
            if not backfill:
                warn_of_unsearched(name, self.manifest.edges.live)
            yield from collector.collect(steps, only=name)
            if has_only_one_way_flows(self.manifest):
                self.advisor.warn_of_one_way()
            if backfill and policy.at_once:  # else a run goes on, and its input may yet bring the label
                self.advisor.warn_of_labels(only=name)
        yield self._deliver(collector)

    def set_params(self, name: str, params: dict[str, Any], spec: QuerySpec, policy: EmitPolicy) -> Generator[Snapshot]:
        stored = self.manifest.queries[name]
        if stored.suspension:
            self.manifest.amend_query(name, params=params)
        if replace(stored, params=params) == stored:
            return self._run([], policy)
        self._check(name, spec)
        steps = apply_parameters(self.graph, self.views, name, params, spec)
        return self._run([Batch.at_rest(1, self.manifest.clock, self.manifest.next_id, steps=steps)], policy)

    def _check(self, name: str, spec: QuerySpec) -> None:
        try:
            check_query(spec, self.graph, is_standing=True)
        except PatternError as error:
            raise PatternError(f"the query {name!r}: {error}") from None

    def declare(self, vertices: pa.Table) -> None:
        if fault := declare(self.graph, self._rules, vertices):
            raise error_of(fault)
        self.maintenance.follow_widening()

    def check_update(self, vertices: pa.Table, *, only_adds: bool) -> Update:
        return Update(self.graph, self._rules, vertices, only_adds=only_adds)

    def update(self, update: Update, policy: EmitPolicy) -> Generator[Snapshot]:
        update.note_types()
        self.maintenance.follow_widening()
        if update.may_be_event:
            self.maintenance.before_batch()
        if (ids := update.find_edges()) is None:
            update.write()
            return self._run([], policy)
        switch = partial(self.views.amend, ids, update.write)
        steps = apply_update(self.graph, self.views, ids, switch, vertex_fields=update.fields)
        return self._run([Batch.at_rest(1, self.manifest.clock, self.manifest.next_id, steps=steps)], policy)

    def advance(self, clock: int, *, is_date: bool) -> Generator[Snapshot]:
        if cause := describe_jump(self.manifest, clock):
            raise InputError(cause)
        self.manifest.note_time(is_date=is_date, is_lacking=self.manifest.lacks_times)
        return self._run([Batch.at_rest(1, max(clock, self.manifest.clock), self.manifest.next_id)], AT_ONCE)

    def rewind(self, clock: int, policy: EmitPolicy) -> Generator[Snapshot]:
        """Leaves the commit to its caller, and the graph must then be loaded anew."""
        manifest, collector = self.manifest, self._collector(policy)
        if manifest.horizon_at(manifest.clock) > manifest.horizon:  # a shorter window has yet to take effect
            yield from self._run([Batch.at_rest(1, manifest.clock, manifest.next_id)], policy)
        if manifest.settings.window is not None:  # or the lower horizon would bring expired edges back
            self.maintenance.purge(self._transaction.commit)
        self.has_undelivered, set_back = True, partial(manifest.set_clock_back, clock)
        self.maintenance.before_batch()
        yield from collector.collect(apply_rewind(self.graph, self.views, clock, set_back))
        yield from self._end_stride(collector)
        self.maintenance.after_batch(is_pause=True)
        yield self._deliver(collector)
        manifest.lower_horizon()

    def delete_ids(self, ids: Longs, policy: EmitPolicy = AT_ONCE) -> Generator[Snapshot]:
        now, size = (self.manifest.clock, self.manifest.next_id), self.graph.budget.batch_size
        parts = np.split(ids, range(size, len(ids), size)) if len(ids) else []
        return self._run((Batch.at_rest(len(part), *now, ids_to_delete=part) for part in parts), policy)

    def take(
        self, source: Source, policy: EmitPolicy, positions: Mapping[str, int] | None = None
    ) -> Generator[Snapshot]:
        """At a bad row: the snapshot of the rows before it, a commit, and the error; unless it undoes them."""
        if positions and not self.manifest.move_positions(positions):
            yield self._deliver(self._collector(policy))
            return
        is_atomic = policy.at_once and (source.all_or_nothing or bool(positions))
        self.advisor.warn_of_suspensions()
        with closing(self._read_and_admit(source, policy, is_atomic)) as batches:
            yield from self._run(batches, policy, is_atomic=is_atomic, is_input=True)

    def _read_and_admit(self, source: Source, policy: EmitPolicy, is_atomic: bool) -> Generator[Batch | Pause]:
        manifest, check, is_resumable = self.manifest, None, not source.all_or_nothing
        chunks = cast(Generator[Chunk], source.chunks(self._transaction.source_record(), dict(manifest.edge_types)))
        run = (is_resumable and manifest.open_run) or OpenRun(manifest.clock, manifest.next_id)
        if is_resumable:
            manifest.note_run(None if source.is_followed else run)
        if manifest.settings.window is not None and manifest.settings.late != "drop" and not source.is_followed:
            most, skips = self.graph.budget.look_ahead, self.views.is_unattended
            check = OrderCheck(manifest, run, may_commit=not is_atomic, most_bytes=most, skips_future=skips)
            chunks = check.passing(chunks)
        self._input = source if isinstance(source, PartSource) else None
        losses = Losses(manifest, self._input.tally) if self._input and self._input.is_live else None
        joined_rows = self.graph.budget.batch_size if policy.stride or policy.at_once else 0
        with closing(read_ahead(chunks, joined_rows, policy.stride) if is_resumable else chunks) as arriving:
            for chunk in arriving:
                if chunk is not None:
                    if chunk.is_one_way and len(chunk):
                        self.advisor.warn_of_one_way()
                    if check and is_resumable:
                        manifest.note_run(check.run)
                    yield from self._batcher.batches(chunk, policy, check.strays_in(chunk) if check else ())
                    if losses:
                        losses.note(chunk)
                yield Pause.BETWEEN_CHUNKS if chunk is None or len(chunk) else Pause.NO_INPUT
        if is_resumable:
            manifest.note_run(None)

    def _run(
        self, batches: Iterable[Batch | Pause], policy: EmitPolicy, *, is_atomic: bool = True, is_input: bool = False
    ) -> Generator[Snapshot]:
        before, collector, fault, busy_at = self.manifest.edges, self._collector(policy), None, time.monotonic()
        events = self.manifest.events
        try:
            for batch in batches:  # read and admit
                if isinstance(batch, Batch):
                    yield from self._apply_and_search(batch, collector)
                    ends_snapshot, busy_at = not (policy.stride or policy.at_once), time.monotonic()
                    is_wanted = self.has_undelivered and (ends_snapshot or (policy.is_prompt and self._is_commit_due()))
                elif ends_snapshot := batch is Pause.STRIDE_END:
                    yield from self._end_stride(collector)
                    is_wanted = self.has_undelivered
                elif is_wanted := not policy.at_once and time.monotonic() - busy_at > _QUIET_SECONDS:
                    if batch is Pause.NO_INPUT and not policy.stride:
                        yield from self._end_stride(collector)
                    is_wanted = policy.is_prompt or (batch is Pause.NO_INPUT and bool(collector))
                if is_wanted:
                    yield self._deliver(collector)
                if ends_snapshot:
                    collector.quotas.clear()
                if not is_atomic and not collector and self._is_commit_due():
                    self._transaction.commit()
                if self._stop.is_set() and is_input:
                    break
        except InputError as error:
            if is_atomic:
                raise
            fault = error
        # A repeated run makes its updates again, in vain, and that must not cut the stride that it was killed in.
        if is_input or self.manifest.events > events:
            yield from self._end_stride(collector)
        if self.has_undelivered:
            self.maintenance.after_batch(is_pause=True)
        if policy.at_once or self.has_undelivered:
            yield self._deliver(collector)
        if not policy.at_once:
            self._transaction.commit()
        if is_input and self._input:
            self._input.warn_of_skipped()
        if is_input:
            self.advisor.warn_of_labels()
        warn_of_losses(before, self.manifest.edges)
        if policy.at_once:  # only now: a warning may raise, and the caller would not get the changes
            self._transaction.commit()
        if fault:
            raise fault

    def _apply_and_search(self, batch: Batch, collector: Collector) -> Iterator[Snapshot]:
        self.has_undelivered = True
        self.maintenance.before_batch()
        yield from collector.collect(batch.steps or apply_batch(self.graph, self.views, batch))
        self.maintenance.after_batch(is_pause=False)
        if len(batch.inserted):
            self.advisor.warn_of_attributes()

    def _end_stride(self, collector: Collector) -> Iterator[Snapshot]:
        for snapshot in collector.collect([lambda view, quota: view.end_stride(quota)]):
            self.has_undelivered = True
            yield snapshot
        self.has_undelivered |= bool(collector)

    def _deliver(self, collector: Collector) -> Snapshot:
        self.has_undelivered = False
        return collector.take()

    def _is_commit_due(self) -> bool:
        is_awaited = self._input and self._input.is_live and self._transaction.changes.has_unsaved
        seconds = FEED_SECONDS if is_awaited else COMMIT_SECONDS
        return self._transaction.is_dirty and self._transaction.seconds_open > seconds

    def _collector(self, policy: EmitPolicy) -> Collector:
        return Collector(self.graph, self.views, policy, self._keep_in_feed)

    def _keep_in_feed(self, snapshot: Snapshot) -> None:
        if (feed := self._transaction.changes).is_on:
            TextSink(JsonLines(), nullcontext(cast(IO[bytes], feed)), pages_ahead=0).write(snapshot)
            for name, _, view in chain(self.views, self.views.suspended()):
                if snapshot[name].added_count or snapshot[name].removed_count:
                    feed.note_origins(name, origins_of(view))
