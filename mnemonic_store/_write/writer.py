"""The write path: read, admit, apply, search, deliver, commit. `Writer._run` is that list."""

import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import IO, Any, cast

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_store._base.errors import InputError, PatternError
from mnemonic_store._base.snapshot import Snapshot, for_the_feed
from mnemonic_store._execution.name_hints import has_only_one_way_flows
from mnemonic_store._execution.query_checks import check_query
from mnemonic_store._graph.graph import Graph
from mnemonic_store._inputs.model.chunk import Source
from mnemonic_store._outputs.backlog import Backlog
from mnemonic_store._outputs.json_lines import JsonLines
from mnemonic_store._outputs.sinks import TextSink
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._storage.manifest import Counters, Definition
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
from .intake import Intake
from .maintenance import Maintenance
from .revisions import apply_definition, apply_parameters, reword
from .schema_changes import SchemaRules
from .updates import apply_rewind, apply_update

COMMIT_SECONDS = 2.0
FEED_SECONDS = 0.15  # between commits, while changes from live input wait for the feed's consumers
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
        self._for_feed = Backlog(TextSink(JsonLines(), nullcontext(cast(IO[bytes], transaction.changes)), 0))
        transaction.savers[:] = [self._for_feed.flush, *transaction.savers, self.views.save, graph.save]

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
        self.advisor.warn_of_suspensions()
        is_atomic = policy.at_once and (source.all_or_nothing or bool(positions))
        intake = Intake(self.graph, self._batcher, self.advisor, source, policy, is_atomic=is_atomic)
        with closing(intake.arrivals(self._transaction.source_record(), self._stop)) as arrivals:
            yield from self._run(arrivals, policy, intake)
        if intake.fault:
            raise intake.fault

    def _run(
        self, arrivals: Iterable[Batch | Pause], policy: EmitPolicy, intake: Intake | None = None
    ) -> Generator[Snapshot]:
        collector, edges, events = self._collector(policy), self.manifest.edges, self.manifest.events
        for arrival in arrivals:  # read and admit
            if isinstance(arrival, Batch):
                yield from self._apply_and_search(arrival, collector)
            elif _ends_stride(arrival, policy):
                yield from self._end_stride(collector)
            if self._is_delivery_due(arrival, policy, collector, intake):
                yield self._deliver(collector)
            if _ends_snapshot(arrival, policy):
                collector.quotas.clear()
            if intake and not intake.is_atomic and not collector and self._is_commit_due(intake):
                self._transaction.commit(waits=False)
            self._follow_the_disk()
        # A repeated run makes its updates again, in vain, and that must not cut the stride that it was killed in.
        if intake or self.manifest.events > events:
            yield from self._end_stride(collector)
        yield from self._finish(policy, collector, partial(self._warn, intake, edges))

    def _apply_and_search(self, batch: Batch, collector: Collector) -> Iterator[Snapshot]:
        self.has_undelivered = True
        self.maintenance.before_batch()
        yield from collector.collect(batch.steps or apply_batch(self.graph, self.views, batch))
        self.maintenance.after_batch(is_pause=False)
        if len(batch.inserted):
            self.advisor.warn_of_attributes()

    def _end_stride(self, collector: Collector) -> Iterator[Snapshot]:
        for snapshot in collector.end_stride():
            self.has_undelivered = True
            yield snapshot
        self.has_undelivered |= bool(collector)

    def _is_delivery_due(
        self, arrival: Batch | Pause, policy: EmitPolicy, collector: Collector, intake: Intake | None
    ) -> bool:
        if _ends_snapshot(arrival, policy):
            return self.has_undelivered
        if isinstance(arrival, Batch):  # the commit must wait for it
            return policy.is_prompt and self.has_undelivered and self._is_commit_due(intake)
        if arrival is Pause.NO_INPUT and collector:
            return True
        return policy.is_prompt and arrival is not Pause.BETWEEN_CHUNKS

    def _deliver(self, collector: Collector) -> Snapshot:
        self.has_undelivered = False
        return collector.take()

    def _is_commit_due(self, intake: Intake | None) -> bool:
        is_awaited = intake and intake.is_live and (self._for_feed or self._transaction.changes.has_unsaved)
        seconds = FEED_SECONDS if is_awaited else COMMIT_SECONDS
        return self._transaction.is_dirty and self._transaction.seconds_open > seconds

    def _follow_the_disk(self) -> None:
        """Takes note of what it has finished meanwhile, and waits for nothing."""
        if not self.graph.blobs.is_flushing:
            self._transaction.finish_commit()
            self.graph.blobs.settle()

    def _finish(self, policy: EmitPolicy, collector: Collector, warn: Callable[[], None]) -> Iterator[Snapshot]:
        if self.has_undelivered:
            self.maintenance.after_batch(is_pause=True)
        if policy.at_once or self.has_undelivered:
            yield self._deliver(collector)
        # A warning may raise. A call that would then not return its changes must not have committed them.
        for step in (warn, self._transaction.commit) if policy.at_once else (self._transaction.commit, warn):
            step()

    def _warn(self, intake: Intake | None, before: Counters) -> None:
        if intake:
            intake.warn_of_skipped()
            self.advisor.warn_of_labels()
        warn_of_losses(before, self.manifest.edges)

    def _collector(self, policy: EmitPolicy) -> Collector:
        return Collector(self.graph, self.views, policy, self._keep_in_feed)

    def _keep_in_feed(self, snapshot: Snapshot) -> None:
        if (feed := self._transaction.changes).is_on:
            self._for_feed.write(for_the_feed(snapshot))
            for name, _, view in chain(self.views, self.views.suspended()):
                if snapshot[name].added_count or snapshot[name].removed_count:
                    feed.note_origins(name, origins_of(view))


def _ends_stride(pause: Pause, policy: EmitPolicy) -> bool:
    return pause is Pause.STRIDE_END or (pause is Pause.NO_INPUT and not policy.stride)


def _ends_snapshot(arrival: Batch | Pause, policy: EmitPolicy) -> bool:
    """Without a stride, a stream has one for each batch."""
    return arrival is Pause.STRIDE_END or (isinstance(arrival, Batch) and not policy.stride and not policy.at_once)
