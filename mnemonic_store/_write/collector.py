"""Collects the views' rows into snapshots."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass

from mnemonic_engine.search.workers import Quota
from mnemonic_store._base.errors import LimitError
from mnemonic_store._base.snapshot import Changes, Snapshot
from mnemonic_store._base.units import format_size
from mnemonic_store._base.warn import warn
from mnemonic_store._graph.graph import Graph
from mnemonic_store._storage.manifest import Definition
from mnemonic_store._views.registry import ViewRegistry
from mnemonic_store._views.roster import Standing
from mnemonic_store._views.view import MOST_MATCHES, ResultPart, View, counted, too_many

from .supervisor import Supervisor

_PART_BYTES, _COLUMN_BYTES = 100, 200  # of their Python objects

Step = Callable[[View, Quota], Iterator[ResultPart]]  # something for a view to do, and the rows that come of it


@dataclass(frozen=True)
class Directed:
    """A step that only some views need take."""

    step: Step
    views: Sequence[Standing]

    def __call__(self, view: View, quota: Quota) -> Iterator[ResultPart]:
        return self.step(view, quota)


@dataclass(frozen=True)
class EmitPolicy:
    """How a call wants its changes."""

    at_once: bool = False  # in one snapshot, at the end
    stride: int | None = None
    stride_has_unit: bool = False
    is_prompt: bool = False  # a stride may be cut, so that changes and commits never wait for long
    limit: int | None = None  # of listed rows, for each query and on top of its own; 0 only counts


class Collector:
    """Is true while it holds changes."""

    def __init__(self, graph: Graph, views: ViewRegistry, policy: EmitPolicy, keep: Callable[[Snapshot], None]) -> None:
        """`keep` sees each snapshot before it is delivered."""
        self._graph, self._manifest, self._budget = graph, graph.manifest, graph.budget
        self._views, self._policy, self._keep = views, policy, keep
        self._parts: dict[str, list[ResultPart]] = defaultdict(list)
        self._bytes, self._warnings = 0, set[tuple[str, str]]()
        self.quotas: dict[View, Quota] = {}

    def __bool__(self) -> bool:
        return bool(self._parts) or any(map(_is_news, self._manifest.queries.values()))

    def collect(self, steps: Iterable[Step], only: str | None = None) -> Iterator[Snapshot]:
        """Has each view take the steps of one batch. Yields whenever a snapshot is full, which may be amid a step."""
        supervisor = Supervisor(self._graph, self._views)
        for step in steps:
            for name, definition, view in step.views if isinstance(step, Directed) else self._views:
                if only in (None, name) and not supervisor.has_failed(name):
                    parts = counted(self._taking(step, name, definition, view), f"the query {name!r}")
                    with closing(supervisor.watched(name, definition, parts)) as prompt:
                        yield from self._gather(name, prompt)
        for name, held in supervisor.finish():
            yield from self._gather(name, held)

    def end_stride(self) -> Iterator[Snapshot]:
        simulations = self._views.roster.simulations
        return self.collect([Directed(lambda view, quota: view.end_stride(quota), simulations)] if simulations else [])

    def take(self) -> Snapshot:
        changes = {name: _changes(view, self._parts.pop(name, ())) for name, _, view in self._views}
        for name, definition, view in self._views.suspended():
            changes[name] = _changes(view, self._parts.pop(name, []))
            if (suspension := definition.suspension) and _is_news(definition):
                changes[name].suspended_at = suspension["event"]
                self._manifest.amend_query(name, suspension=suspension | {"is_reported": True})
        self._bytes = 0
        self._keep(snapshot := Snapshot(self._manifest.time, changes))
        return snapshot

    def _taking(self, step: Step, name: str, definition: Definition, view: View) -> Iterator[ResultPart]:
        """As a generator, it does none of the step's work before that is timed."""
        if view not in self.quotas:
            limits = {self._policy.limit, 0 if definition.count else definition.limit}
            self.quotas[view] = Quota(min((limit for limit in limits if limit is not None), default=None))
        yield from step(view, self.quotas[view])
        for message in view.take_warnings():
            if (name, message) not in self._warnings:
                self._warnings.add((name, message))
                warn(f"the query {name!r}: {message}")

    def _gather(self, name: str, parts: Iterator[ResultPart]) -> Iterator[Snapshot]:
        for part in parts:
            if self._manifest.count_rows(name, part.rows, are_removed=bool(part.reason)) > MOST_MATCHES:
                raise too_many(f"the query {name!r}")
            if self._add(name, part) and not part.goes_on:
                yield self.take()

    def _add(self, name: str, part: ResultPart) -> bool:
        """Returns whether the snapshot is full."""
        self._parts[name].append(part)
        self._bytes += _PART_BYTES
        if part.table is not None:
            self._bytes += part.table.get_total_buffer_size() + _COLUMN_BYTES * part.table.num_columns
        if self._policy.at_once and self._bytes > self._budget.result:
            raise LimitError(
                f"the changes take over {format_size(self._budget.result)}, their share of the memory budget: "
                "get them piece by piece with stream(), or cap them with watch(..., limit=N) or count=True"
            )
        return not self._policy.at_once and self._bytes > self._budget.snapshot


def _is_news(definition: Definition) -> bool:
    return definition.suspension is not None and not definition.suspension["is_reported"]


def _changes(view: View, parts: Sequence[ResultPart]) -> Changes:
    if not parts:
        return Changes((), (), (0, 0), view.empty_table)
    added = [part.table for part in parts if part.table is not None and not part.reason]
    removed = [(part.reason, part.table) for part in parts if part.table is not None and part.reason]
    lost = sum(part.rows for part in parts if part.reason)
    return Changes(added, removed, (sum(part.rows for part in parts) - lost, lost), view.empty_table)
