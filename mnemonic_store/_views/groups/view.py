"""A row for each distinct value, or for each group that passes the pattern's conditions.

The search reports how many matches each event gives to a key or takes from it, without listing them. A batch's
searches go by kind of change and not by event, so their deltas wait in a spool, and are applied in order at its end.
"""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, suppress
from typing import cast

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mnemonic_engine.aggregates import groups
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.search.state import ADDED, DELETED, EVENT_COLUMN, EXPIRED, LIVE
from mnemonic_engine.search.workers import Found, Quota
from mnemonic_store._base import arrays
from mnemonic_store._base.errors import DamageError
from mnemonic_store._execution.one_off import search_once
from mnemonic_store._execution.projection import EVENT, Projection
from mnemonic_store._execution.searcher import SeedSet
from mnemonic_store._graph.graph import Graph
from mnemonic_store._patterns.ast import Pattern
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._storage.kv.blobs import Blob
from mnemonic_store._storage.manifest import Definition

from ..view import REASONS, ResultPart, Searchers, View
from .encoding import GroupEncoding, GroupRows
from .spill import Overflow, Spool
from .state import GroupState

DELTAS_AT_ONCE = 1 << 16
_CHANGED = "changed"  # why a group is removed that has lost no match


class Grouped(View):
    def __init__(self, graph: Graph, spec: QuerySpec, definition: Definition | None = None) -> None:
        super().__init__(graph, spec, definition)
        assert spec.pattern.grouping
        self._grouping, self._layout = spec.pattern.grouping, GroupEncoding(spec.pattern.grouping)
        self._overflow = Overflow(graph.blobs.path, graph.budget.states // (4 + len(graph.manifest.queries)))
        self._spool = Spool(self._overflow, DELTAS_AT_ONCE)
        self._loaded: GroupState | None = None

    @property
    def nbytes(self) -> int:
        return self._loaded.nbytes if self._loaded else 0

    def empty_table(self) -> pa.Table:
        readings = np.zeros((0, groups.AGGREGATES_READ + 2 * len(self._layout.aggregates)), np.int64)
        return self._table(self._new_state({}), np.zeros((0, self._layout.key_width), np.int64), readings)

    def live_rows(self, quota: Quota) -> Iterator[ResultPart]:
        if not self.definition:
            yield from self._take_in_live_edges(self._new_state({}), quota)
            return
        table = self._state.groups.table
        shown = np.flatnonzero(table.flags & groups.SHOWN)
        table.flags[shown] ^= groups.SHOWN
        self._state.groups.touch(shown)
        yield from self._changed_rows(self._state, self._state.groups.end_event(), quota)

    def begin(self) -> None:
        self._loaded = self._from_live_edges()

    def follow(self, seeds: SeedSet, searchers: Searchers, quota: Quota) -> Iterator[ResultPart]:
        for query in self.queries:
            found = searchers(query).search(seeds, query.search_plan.listing_positions, Quota(None))
            for deltas in self._deltas(self._state, query.pattern, seeds.change_kind, found):
                self._spool.add(deltas)
        return iter(())

    def end_batch(self, quota: Quota) -> Iterator[ResultPart]:
        state = self._state
        for deltas in self._spool.drain():
            yield from self._changed_rows(state, state.groups.apply(deltas), quota)
        yield from self._changed_rows(state, state.groups.end_event(), quota)
        state.collect_texts()

    def needed_vertices(self) -> Iterator[Longs]:
        touched = self._state.groups.touched[: self._state.groups.touched_count]  # see `_is_amid_event`
        return (self._state.groups.table.rows[touched, word] for word in self._layout.vertex_words())

    def save(self) -> None:
        if self._loaded and self.definition:
            self.definition.keep(self._loaded.save(), self._loaded.blobs())

    def rebuild(self) -> None:
        assert self.definition
        with suppress(DamageError):
            if self._is_amid_event:
                return
        for blob in self.definition.blobs:
            self.graph.blobs.free(Blob(*blob))
        self.definition.keep({}, [])
        self.begin()

    def is_sound(self) -> bool:
        return self._is_amid_event or self._state.digest() == self._from_live_edges().digest()

    @property
    def _is_amid_event(self) -> bool:
        """Only format 1 could commit there. Until the next batch, the live edges do not say what was last reported."""
        return self._state.groups.touched_count > 0

    @property
    def _state(self) -> GroupState:
        if not self._loaded:
            assert self.definition
            self._loaded = self._new_state(self.definition.state)
        return self._loaded

    def _new_state(self, saved: dict[str, object]) -> GroupState:
        return GroupState(self._layout, self.graph.blobs, self._overflow, saved)

    def _from_live_edges(self) -> GroupState:
        state = self._new_state({})
        for _ in self._take_in_live_edges(state, Quota(0)):
            pass
        state.groups.event = 2 * self.graph.manifest.events
        return state

    def _take_in_live_edges(self, state: GroupState, quota: Quota) -> Iterator[ResultPart]:
        is_final_at_once = not self._grouping.aggregates
        for query in self.spec.plan(salt="once"):
            found = search_once(self.graph, query, Quota(None))
            with closing(self._deltas(state, query.pattern, LIVE, found)) as parts:
                for deltas in parts:
                    yield from self._changed_rows(state, state.groups.apply(deltas), quota)
                    if is_final_at_once:
                        yield from self._changed_rows(state, state.groups.end_event(), quota)
                    if quota.is_met:
                        return
        yield from self._changed_rows(state, state.groups.end_event(), quota)

    def _deltas(
        self, state: GroupState, pattern: Pattern, change_kind: int, results: Iterator[Found]
    ) -> Generator[Longs]:
        assert pattern.grouping
        with closing(cast(Generator[Found], results)):
            for _, found in results:
                assert found is not None
                if found[-1].min() < 0:
                    raise OverflowError
                matches = Projection(pattern, found, self.graph.catalog, self.graph.log)
                events = 2 * found[EVENT_COLUMN] + (change_kind == DELETED)
                gained = found[-1] if change_kind in (ADDED, LIVE) else -found[-1]
                words = [events, gained, *self._layout.encode(pattern.grouping, matches, state.intern)]
                yield np.stack(np.broadcast_arrays(*words), axis=1)

    def _changed_rows(self, state: GroupState, parts: Iterable[Longs], quota: Quota) -> Iterator[ResultPart]:
        reports_removals = self.definition and self.definition.report == "all"
        for readings in parts:
            keys = state.groups.table.rows[readings[:, groups.GROUP], : self._layout.key_width]
            passes = np.ones(len(readings), bool)
            if self._grouping.conditions:
                passes = self._rows(state, keys, readings).holds(self._grouping.conditions)
            changes = state.groups.update_shown(readings, passes.view(np.uint8))
            kinds: dict[str | None, NDArray[np.bool_]] = {None: changes > 0}
            if reports_removals and (is_removed := changes < 0).any():
                has_lost = readings[:, groups.FLAGS_READ] & groups.HAS_LOST > 0
                is_deletion = readings[:, groups.EVENT] & 1
                kinds[REASONS[DELETED]] = is_removed & (is_deletion == 1)
                kinds[REASONS[EXPIRED]] = is_removed & (is_deletion == 0) & has_lost
                kinds[_CHANGED] = is_removed & ~has_lost
            for reason, is_of_kind in kinds.items():
                if len(rows := np.flatnonzero(is_of_kind)):
                    listed = rows[: quota.take(len(rows))]
                    table = self._table(state, keys[listed], readings[listed]) if len(listed) else None
                    yield ResultPart(reason, len(rows), table)

    def _rows(self, state: GroupState, keys: Longs, readings: Longs) -> GroupRows:
        no_matches = Projection(self.spec.pattern, None, self.graph.catalog, self.graph.log)
        return GroupRows(self._layout, keys, readings, state.texts, no_matches)

    def _table(self, state: GroupState, keys: Longs, readings: Longs) -> pa.Table:
        rows, events = self._rows(state, keys, readings), readings[:, groups.EVENT] >> 1
        columns = {column.name: rows.column(column.value) for column in self.spec.pattern.columns}
        return pa.table(columns | {EVENT: arrays.from_words(events, arrays.INTEGER)})
