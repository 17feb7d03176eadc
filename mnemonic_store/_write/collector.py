"""Collects the views' rows into snapshots."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass

from mnemonic_engine.search.workers import Quota
from mnemonic_store._base.errors import LimitError
from mnemonic_store._base.snapshot import Changes, Snapshot
from mnemonic_store._base.units import format_size
from mnemonic_store._base.warn import warn
from mnemonic_store._graph.budget import Budget
from mnemonic_store._storage.manifest import Manifest
from mnemonic_store._views.registry import ViewRegistry
from mnemonic_store._views.view import MOST_MATCHES, ResultPart, View, counted

_PART_BYTES, _COLUMN_BYTES = 100, 200  # of their Python objects

Step = Callable[[View, Quota], Iterator[ResultPart]]  # something for a view to do, and the rows that come of it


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

    def __init__(
        self,
        manifest: Manifest,
        views: ViewRegistry,
        budget: Budget,
        policy: EmitPolicy,
        keep: Callable[[Snapshot], None],
    ) -> None:
        """`keep` sees each snapshot before it is delivered."""
        self._manifest, self._views, self._budget, self._policy = manifest, views, budget, policy
        self._keep = keep
        self._parts: dict[str, list[ResultPart]] = defaultdict(list)
        self._bytes, self._warnings = 0, set[tuple[str, str]]()
        self.quotas: dict[View, Quota] = {}

    def __bool__(self) -> bool:
        return bool(self._parts)

    def collect(self, step: Step, only: str | None = None) -> Iterator[Snapshot]:
        """Has each view take the step. Yields whenever a snapshot is full, which may be in the middle of that."""
        for name, definition, view in self._views:
            if only not in (None, name):
                continue
            if view not in self.quotas:
                limits = {self._policy.limit, 0 if definition.count else definition.limit}
                self.quotas[view] = Quota(min((limit for limit in limits if limit is not None), default=None))
            with closing(counted(step(view, self.quotas[view]), f"the query {name!r}")) as parts:
                for part in parts:
                    if self._manifest.count_rows(name, part.rows, are_removed=bool(part.reason)) > MOST_MATCHES:
                        parts.throw(OverflowError)
                    if self._add(name, part) and not part.goes_on:
                        yield self.take()
            for message in view.take_warnings():
                if (name, message) not in self._warnings:
                    self._warnings.add((name, message))
                    warn(f"the query {name!r}: {message}")

    def take(self) -> Snapshot:
        changes = {name: _changes(view, self._parts.pop(name, [])) for name, _, view in self._views}
        self._bytes = 0
        self._keep(snapshot := Snapshot(self._manifest.time, changes))
        return snapshot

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


def _changes(view: View, parts: list[ResultPart]) -> Changes:
    added = [part.table for part in parts if part.table is not None and not part.reason]
    removed = [(part.reason, part.table) for part in parts if part.table is not None and part.reason]
    lost = sum(part.rows for part in parts if part.reason)
    return Changes(added, removed, (sum(part.rows for part in parts) - lost, lost), view.empty_table)
