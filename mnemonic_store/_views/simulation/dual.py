"""Dual simulation, and all that strong simulation shares with it.

Batches only change the relation's counters. The end of a stride settles it, and reports how the rows differ from those
kept from the last time. Only those rows are saved: the counters are made anew from the log when they are next needed.
"""

import hashlib
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.dictionary import Texts
from mnemonic_engine.primitives.growing import numbers_below, pieces, places_where
from mnemonic_engine.search.state import DELETED
from mnemonic_engine.search.workers import Quota
from mnemonic_engine.simulation.dual import Arcs, Relation
from mnemonic_engine.simulation.witnesses import Witnesses
from mnemonic_store._base import arrays
from mnemonic_store._base.warn import warn
from mnemonic_store._execution.searcher import SeedSet
from mnemonic_store._graph.graph import Graph
from mnemonic_store._planner.plan import QueryPlan
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._storage.manifest import Definition

from ..evidence.columns import with_evidence
from ..evidence.simulations import behind_rows
from ..view import EVENT, ResultPart, Searchers, View
from .edges import IndexedEdges, ScannedEdges
from .plan import EdgeFilters, refuse_the_meaningless, variable_names
from .rows import KEY, MASK, NO_ENTRIES, KeptRows, vertices_of, without

_ENTRIES_IN_PART = 1 << 13


class DualSimulation(View):
    def __init__(self, graph: Graph, spec: QuerySpec, definition: Definition | None = None) -> None:
        refuse_the_meaningless(spec)
        super().__init__(graph, spec, definition)
        self._arcs = Arcs([(edge.src, edge.dst) for edge in spec.pattern.edges])
        self._relation: Relation | None = None
        # Since the end of the last stride: whether any edge that matters has come or gone, and whether one was deleted.
        state = definition.state if definition else {}
        self._is_pending, self._has_deletions = state.get("is_pending", False), state.get("has_deletions", False)
        self._has_update = False  # which ends its stride, and so is never saved

    @cached_property
    def queries(self) -> list[QueryPlan]:
        return [self._query]

    @property
    def nbytes(self) -> int:
        return self._kept.nbytes

    def empty_table(self) -> pa.Table:
        table = self._table(NO_ENTRIES, np.zeros(0, np.int64), 0)
        return with_evidence(self.graph, self.cited, table) if self.cited else table

    def live_rows(self, quota: Quota) -> Iterator[ResultPart]:
        if quota.is_met:
            return
        for entries in self._kept if self.definition and not self.cited else self._fresh_entries():
            yield from self._parts(None, without(entries, NO_ENTRIES), quota, self.graph.manifest.events, entries)
            if quota.is_met:
                break

    def begin(self) -> None:
        for _ in self._catch_up():
            pass

    def follow(self, seeds: SeedSet, searchers: Searchers, quota: Quota) -> Iterator[ResultPart]:
        if any(seeds.counts[seeds.builder.bits[key]] for key in self._query.filters):
            self._is_pending, self._has_update = True, self._has_update or seeds.is_update
            self._has_deletions |= seeds.change_kind == DELETED and not seeds.is_update
            if self._relation:
                self._make_room(self._relation)
                change = 1 if seeds.are_coming else -1
                self._relation.count_edges(seeds.records, seeds.members, seeds.builder.bits, self._half_edges, change)
                self._note(self._relation, seeds, change)
        return iter(())

    def succeed(self, old: View) -> None:
        """What it keeps goes by the keys of its filters, which are the same."""
        vars(self).update(
            {name: value for name, value in vars(old).items() if name not in ("spec", "_query", "queries")}
        )

    def end_stride(self, quota: Quota) -> Iterator[ResultPart]:
        if self._is_pending:
            yield ResultPart(None, 0, None)  # what is kept changes, and needs a commit, even if no row is reported
            reason = "deleted" if self._has_deletions else "changed" if self._has_update else "expired"
            event = self.graph.manifest.events - 1
            for old, new in self._catch_up():
                yield from self._parts(None, without(new, old), quota, event, new)
                if self.definition and self.definition.report == "all":
                    yield from self._parts(reason, without(old, new), quota, event)
            self._is_pending = self._has_deletions = self._has_update = False

    def needed_vertices(self) -> Iterator[Longs]:
        if self._is_pending:  # or else they all have live edges
            yield from (vertices_of(entries) for entries in self._kept)

    def save(self) -> None:
        self._kept.save(is_pending=self._is_pending, has_deletions=self._has_deletions)

    def rebuild(self) -> None:
        self._relation = None
        if len(lost := self._kept.drop_damaged()):
            for centres, entries in self._entries(*self._from_scratch(), in_pieces(lost)):
                for _ in self._kept.exchange(centres, entries):
                    pass
            if self._is_pending:
                warn(
                    f"the rows kept for a {self.spec.semantics} were damaged amid a stride: they are mended, but "
                    "some of that stride's changes may go unreported. Use match() or `query` to get its live rows"
                )

    def is_sound(self) -> bool:
        """Amid a stride the rows are rightly behind the edges, so only the counters can be judged."""
        if not self._is_pending:
            return _digest(self._kept) == _digest(self._fresh_entries())
        if not self._relation:
            return True
        self._make_room(self._relation)
        held, fresh = self._relation.degrees, self._from_scratch()[0].degrees
        return all(np.array_equal(held[some], fresh[some]) for some in pieces(self.graph.catalog.vertices.count))

    # What strong simulation does differently

    def _plan(self, salt: str = "") -> EdgeFilters:
        return EdgeFilters(self.spec, salt)

    def _note(self, relation: Relation, seeds: SeedSet, change: int) -> None:
        """Edges have been counted in or out."""

    def _affected(self, relation: Relation, edges: IndexedEdges) -> Iterator[Longs]:
        """The centres whose entries may have changed in this stride, some at a time."""
        return in_pieces(relation.changed())

    def _start_stride(self, relation: Relation) -> None:
        relation.mark()

    def _entries(
        self, relation: Relation, edges: IndexedEdges, centres: Iterable[Longs]
    ) -> Iterator[tuple[Longs, Longs]]:
        """The centres, some at a time, with their entries."""
        for some in centres:
            related = some[relation.related[some] != 0]
            yield some, np.column_stack([related << 32 | related, relation.related[related]])

    def _table(self, entries: Longs, variables: Longs, event: int) -> pa.Table:
        names = arrays.from_texts(Texts.of(variable_names(self.spec.pattern)))
        variable = names.take(arrays.from_words(variables, arrays.INTEGER))
        vertex = self.graph.catalog.vertex_values(vertices_of(entries), "name")
        events = arrays.from_words(np.full(len(entries), event), arrays.INTEGER)
        return pa.table({"variable": variable, "vertex": vertex, EVENT: events})

    def _witnesses(self, relation: Relation, entries: Longs) -> Witnesses:
        return Witnesses(arcs=self._arcs, related=relation.related)

    # What the two share

    @cached_property
    def _query(self) -> EdgeFilters:
        return self._plan()

    @cached_property
    def _half_edges(self) -> Longs:
        return self._query.half_edges(self._arcs)

    @cached_property
    def _kept(self) -> KeptRows:
        assert self.definition
        return KeptRows(self.graph, self.definition)

    def _make_room(self, relation: Relation) -> None:
        relation.make_room(self.graph.catalog.vertices.count)

    def _members(self, relation: Relation) -> Longs:
        return places_where(relation.related.__getitem__, len(relation.related), self.graph.overflow.zeros)

    def _from_scratch(self) -> tuple[Relation, IndexedEdges]:
        graph, relation = self.graph, Relation(self._arcs, self.graph.overflow.zeros)
        if self.definition and self._query.filters.keys() <= graph.index.builder.bits.keys():
            edges = IndexedEdges(graph, self._query, self._arcs)
        else:
            edges = ScannedEdges(graph, self._plan(salt="once"), self._arcs)
        self._make_room(relation)
        edges.count_into(relation)
        _propagate(relation, edges)
        return relation, edges

    def _fresh_entries(self) -> Iterator[Longs]:
        relation, edges = self._worked_from = self._from_scratch()
        yield from (entries for _, entries in self._entries(relation, edges, in_pieces(self._members(relation))))
        del self._worked_from

    def _catch_up(self) -> Iterator[tuple[Longs, Longs]]:
        """Makes the kept rows those of the live edges, and yields the old and new entries where they differ."""
        if relation := self._relation:
            edges = IndexedEdges(self.graph, self._query, self._arcs)
            _propagate(relation, edges)
            centres = self._affected(relation, edges)
        else:
            (relation, edges), centres = self._from_scratch(), numbers_below(self.graph.catalog.vertices.count)
        self._relation, self._worked_from = relation, (relation, edges)
        self._start_stride(relation)
        for some, entries in self._entries(relation, edges, centres):
            yield from self._kept.exchange(some, entries)
        del self._worked_from

    def _parts(
        self, reason: str | None, entries: Longs, quota: Quota, event: int, whole: Longs = NO_ENTRIES
    ) -> Iterator[ResultPart]:
        """`whole` has all the entries of their centres."""
        for start in range(0, len(entries), _ENTRIES_IN_PART):
            some = entries[start : start + _ENTRIES_IN_PART]
            places, variables = np.nonzero(some[:, MASK, None] >> np.arange(self._arcs.variable_count) & 1)
            listed = quota.take(len(places))
            table = self._table(some[places[:listed]], variables[:listed].copy(), event) if listed else None
            if table and self.cited and not reason:
                relation, edges = self._worked_from
                with edges.cursor() as cursor:
                    witnesses = self._witnesses(relation, whole)
                    behind = behind_rows(witnesses, cursor, some[places[:listed], KEY], variables[:listed].copy())
                table = with_evidence(self.graph, self.cited, table, np.full(listed, self.graph.manifest.clock), behind)
            yield ResultPart(reason, len(places), table)


def in_pieces(centres: Longs) -> Iterator[Longs]:
    return (centres[some] for some in pieces(len(centres)))


def _propagate(relation: Relation, edges: IndexedEdges) -> None:
    if not relation.is_propagated:
        with edges.cursor() as cursor:
            relation.propagate(cursor, edges.graph.workers.checkpoint)


def _digest(parts: Iterable[Longs]) -> bytes:
    """Of the rows, however they are cut into parts."""
    digest = hashlib.sha256()
    for entries in parts:
        digest.update(without(entries, NO_ENTRIES).tobytes())
    return digest.digest()
