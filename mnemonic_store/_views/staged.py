"""Reports the rows that come of a query's chain of stages: its conditions, subqueries, groupings and orderings."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property, partial

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.search.workers import Quota
from mnemonic_store._execution.history import History
from mnemonic_store._execution.projection import table_of, with_unshown
from mnemonic_store._execution.rows import CHANGED, DELETED, EXPIRED, Rows, SignedRows
from mnemonic_store._execution.searcher import SeedSet
from mnemonic_store._patterns.ast import Ordering
from mnemonic_store._planner.plan import QueryPlan
from mnemonic_store._storage.kv.blobs import Blob

from .chain import Chain, Outcome
from .cues import Cues
from .evidence.columns import with_evidence
from .evidence.stages import Evidence
from .groups.fields import NoRows
from .groups.ordering import ordered
from .live_chain import LiveChain
from .spools import Held
from .view import ResultPart, Searchers, View

_REASONS = {CHANGED: "changed", EXPIRED: "expired", DELETED: "deleted"}
MISSED_DEADLINE = (
    "one step of the clock passed both the deadline of a match and its expiry, so it gave no row. "
    "Move the clock in shorter steps, with advance() or --idle-advance, or lengthen the window"
)


class Staged(View):
    is_for_feed = False  # its rows are reported as a standing query's, though it is none
    _is_loaded = False
    _empty: tuple[object, pa.Table] = None, None  # with what decided its types
    _held: dict[int, Held] | None = None  # by expansion

    @cached_property
    def queries(self) -> list[QueryPlan]:
        return [*(self._evidence.queries if self._evidence else ()), *self._chain.queries]

    @property
    def cues(self) -> Cues | None:
        return None if self.definition and self.definition.is_from_format_1 else self._chain.cues

    @property
    def nbytes(self) -> int:
        return self._chain.nbytes

    @property
    def is_outdated(self) -> bool:
        """Format 1 kept groups in another form."""
        is_old = self.definition and self.definition.is_from_format_1
        return bool(is_old and self.spec.pattern.groupings) or super().is_outdated

    def empty_table(self) -> pa.Table:
        """It is kept, since most snapshots of a selective query are empty."""
        if (schema := (self.graph.catalog.schema, bool(self.cited))) != self._empty[0]:
            table = table_of(NoRows(self.spec.pattern, self.graph.catalog), 0)
            self._empty = schema, with_evidence(self.graph, self.cited, table) if self.cited else table
        return self._empty[1]

    def live_rows(self, quota: Quota) -> Iterator[ResultPart]:
        for part in self._live_parts(quota):
            yield part
            if quota.is_met:
                return

    def begin(self) -> None:
        self._chain.build()
        self._is_loaded = True

    def follow(self, seeds: SeedSet, searchers: Searchers, quota: Quota) -> Iterator[ResultPart]:
        if self._evidence:
            self._evidence.follow(seeds.seeds.timeline)
        return self._report(self._loaded.follow(seeds, searchers), quota)

    def settle(self, history: History, quota: Quota) -> Iterator[ResultPart]:
        if self._evidence:
            self._evidence.settle(history)
        return self._report(self._loaded.settle(history), quota)

    def end_batch(self, quota: Quota) -> Iterator[ResultPart]:
        self._chain.end_batch()
        if self._evidence:
            self._evidence.end_batch()
        return iter(())

    def hold(self) -> None:
        self._held = defaultdict(partial(Held, self.graph))

    def release(self, history: History, quota: Quota) -> Iterator[ResultPart]:
        held, event, chain = self._held, history.first_event - 1, self._loaded
        if held:
            yield from Staged.settle(self, history, quota)
        self._held = None
        for expansion, rows in held.items() if held else ():
            for gained, lost, causes, shown in rows.drain():
                if gained.size:
                    now = chain.rows_now(history, expansion, gained, are_live=True)
                    yield self._part(None, SignedRows.gained(now, event), quota)
                if shown is not None:
                    yield from _parts_of_table(causes, shown, quota)
                elif lost.size:
                    left = SignedRows.gained(chain.rows_now(history, expansion, lost, are_live=False), event)
                    yield from self._by_reason(left._replace(counts=-left.counts, causes=causes), quota)

    def succeed(self, old: View) -> None:
        assert isinstance(old, Staged)
        self._chain.succeed(old._loaded)
        self._held, self._is_loaded = old._held, True

    def take_warnings(self) -> Iterator[str]:
        if self._chain.take_missed_deadlines():
            yield MISSED_DEADLINE

    def save(self) -> None:
        if self._is_loaded and self.definition and (groupings := self._chain.all_groupings):
            state = {"groupings": [groups.save() for groups in groupings]}
            self.definition.keep(state, [blob for groups in groupings for blob in groups.blobs()])

    def rebuild(self) -> None:
        assert self.definition
        for blob in self.definition.blobs:
            self.graph.blobs.free(Blob(*blob))
        self.definition.keep({}, [])
        del self._chain, self._evidence, self.queries
        self.begin()

    def is_sound(self) -> bool:
        (fresh := self._new_chain()).build()
        kept, built = ([groups.digest() for groups in chain.all_groupings] for chain in (self._loaded, fresh))
        return kept == built

    @cached_property
    def _chain(self) -> Chain:
        return self._new_chain()

    @cached_property
    def _evidence(self) -> Evidence | None:
        return Evidence(self.graph, self.spec, self.cited) if self.cited else None

    def _new_chain(self) -> Chain:
        return Chain(self.graph, self._evidence.spec if self._evidence else self.spec)

    @property
    def _loaded(self) -> Chain:
        if not self._is_loaded:
            assert self.definition
            self._chain.restore(iter(self.definition.state.get("groupings", [])))
            self._is_loaded = True
        return self._chain

    @property
    def _reports_removals(self) -> bool:
        return bool(self.definition and self.definition.report == "all")

    def _live_parts(self, quota: Quota) -> Iterator[ResultPart]:
        stages, event = self.spec.pattern.stages, self.graph.manifest.events
        if self._evidence:
            self._evidence.rest()
            if not self.definition:
                self.begin()
        if self.definition or self._evidence:
            yield from (self._part(None, signed, quota) for signed in self._loaded.live_rows())
            return
        live, is_ordered = LiveChain(self.graph, self.spec), isinstance(stages[-1], Ordering)
        pieces = live.through(live.matches(), range(len(stages) - is_ordered))
        if not is_ordered:
            yield from (self._part(None, signed, quota) for signed in pieces)
            return
        rows = (signed.rows for signed in pieces)
        for table in ordered(self.graph, rows, len(stages) - 1, lambda some: table_of(some, event)):
            yield _part_of_table(None, table, quota)

    def _report(self, outcomes: Iterable[Outcome], quota: Quota) -> Iterator[ResultPart]:
        self._chain.gives_removals = self._reports_removals or self._held is not None
        for outcome in outcomes:
            if self._held is None:
                parts = [part for _, signed in outcome for part in self._by_reason(signed, quota)]
                yield from (part._replace(goes_on=part is not parts[-1]) for part in parts)
                continue
            for identities, (events, counts, causes, rows) in outcome:
                # A match is shown as it was, which cannot be worked out later.
                is_shown = counts[0] < 0 and self._reports_removals and not self._chain.groupings
                expansion = [one.paths for one in self.spec.pattern.expansions].index(rows.pattern.paths)
                shown = self._table(rows, events, is_added=False) if is_shown else None
                self._held[expansion].add(counts[0], causes, identities, shown)

    def _by_reason(self, signed: SignedRows, quota: Quota) -> Iterator[ResultPart]:
        if signed.counts[0] > 0:
            yield self._part(None, signed, quota)
        elif self._reports_removals:
            for cause, reason in _REASONS.items():
                if (is_of_cause := signed.causes == cause).any():
                    yield self._part(reason, signed.where(is_of_cause), quota)

    def _part(self, reason: str | None, signed: SignedRows, quota: Quota) -> ResultPart:
        count = signed.rows.count
        if not (listed := quota.take(count)):
            return ResultPart(reason, count, None)
        signed = signed.where(np.arange(count) < listed)
        return ResultPart(reason, count, self._table(signed.rows, signed.events, is_added=not reason))

    def _table(self, rows: Rows, events: Longs, *, is_added: bool) -> pa.Table:
        table = table_of(rows, events)
        if self.graph.manifest.settings.keep_changes is not None and (self.definition or self.is_for_feed):
            table = with_unshown(table, rows)
        return (
            self._evidence.attach(table, rows, events, self._chain.groupings) if self._evidence and is_added else table
        )


def _parts_of_table(causes: Longs, table: pa.Table, quota: Quota) -> Iterator[ResultPart]:
    return (_part_of_table(_REASONS[cause], table.filter(causes == cause), quota) for cause in np.unique(causes))


def _part_of_table(reason: str | None, table: pa.Table, quota: Quota) -> ResultPart:
    listed = quota.take(len(table))
    return ResultPart(reason, len(table), table[:listed] if listed else None)
