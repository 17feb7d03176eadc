"""The standing queries at work: their plans, and their part of the index."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mnemonic_engine.index.records import FILTER_MASK
from mnemonic_engine.index.timeline import Timeline
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.growing import pieces
from mnemonic_engine.search.state import LIVE
from mnemonic_store._base.arrays import INTEGER
from mnemonic_store._base.warn import warn
from mnemonic_store._execution.searcher import SeedSet
from mnemonic_store._graph.graph import Graph
from mnemonic_store._graph.record_builder import RecordBuilder
from mnemonic_store._patterns import are_worded_alike
from mnemonic_store._patterns.rewrite import fields_in
from mnemonic_store._planner.list_names import ListNames
from mnemonic_store._planner.parameters import typed_as_written
from mnemonic_store._planner.plan import QueryPlan
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._planner.type_check import type_errors
from mnemonic_store._storage.blocks import Edges
from mnemonic_store._storage.kv.blobs import Blob
from mnemonic_store._storage.manifest import Definition

from . import view_of
from .format_1 import Interrupted
from .indexing import cover
from .roster import Roster, Standing
from .view import View


class ViewRegistry:
    def __init__(self, graph: Graph, *, is_unattended: bool = False) -> None:
        """Where it `is_unattended`, a query's own fault suspends it, and does not refuse the input."""
        self._graph, self._manifest, self._views = graph, graph.manifest, dict[str, View]()
        self.is_unattended, self._idle = is_unattended, dict[str, View]()  # of suspended queries, for their columns
        self.require_columns: Callable[[Sequence[str]], None] | None = None  # refuses those that the output lacks
        self.filtering_seconds = defaultdict[str, float](float)  # by query, until they are counted as its work
        self._is_indexed = False
        self.overrun = set[str]()  # these take no further step of the batch, and are suspended at its end
        self._roster: tuple[object, Roster] | None = None  # with the manifest's queries that it is of
        self._sizes: dict[str, int] = {}
        self._types = dict(graph.manifest.edge_types), dict(graph.manifest.vertex_types)

    def __iter__(self) -> Iterator[Standing]:
        """Those that are not suspended."""
        return iter(self.roster.standing)

    @property
    def roster(self) -> Roster:
        queries = self._manifest.queries
        if not self._roster or self._roster[0] is not queries:
            standing = [(name, query, self.named(name)) for name, query in queries.items() if not query.suspension]
            self._roster = queries, Roster(self._graph, standing)
        return self._roster[1]

    def suspended(self) -> Iterator[Standing]:
        for name, definition in self._manifest.queries.items():
            if definition.suspension:
                if name not in self._idle:
                    self._idle[name] = view_of(self._graph, QuerySpec.kept(name, definition, self._graph.functions))
                yield name, definition, self._idle[name]

    @property
    def nbytes(self) -> int:
        return sum(self._sizes.values())

    def note_size(self, name: str) -> None:
        """Of a view that has had work."""
        self._sizes[name] = self._views[name].nbytes

    def has(self, name: str, definition: Definition, spec: QuerySpec) -> bool:
        """Whether this query is standing already. Format 1 gave each untyped parameter a type, which may be right."""
        manifest, stored = self._manifest, self._manifest.queries.get(name)
        if stored and stored.suspension:
            return False
        if stored and are_worded_alike(stored.pattern, definition.pattern):
            definition = replace(definition, pattern=stored.pattern)
        if (
            stored is None
            or stored == definition
            or stored != replace(definition, params=typed_as_written(spec.pattern))
        ):
            return stored == definition
        kept = QuerySpec.kept(name, stored, {})
        return not type_errors(kept, manifest.edge_types, manifest.vertex_types, manifest.names_are_integers)

    def named(self, name: str) -> View:
        if name not in self._views:
            definition = self._manifest.queries[name]
            self._compile(name, definition, QuerySpec.kept(name, definition, self._graph.functions))
        return self._views[name]

    def hand_over(self, name: str, params: dict[str, Any], spec: QuerySpec) -> None:
        """To a view with other parameters, whose filters have taken over the lists of the old one's."""
        old = self._views[name]
        self._manifest.amend_query(name, params=params, lists=list(spec.lists))
        new = self._views[name] = view_of(self._graph, spec, old.definition)
        new.succeed(old)
        self._roster = None

    def _rework_outdated(self) -> None:
        """Makes the rows anew that format 1 kept for a pattern which had another meaning then."""
        for name, definition, view in self:
            if definition.is_from_format_1 and isinstance(view, Interrupted):
                view.begin()
            elif definition.is_from_format_1:
                if view.is_outdated:
                    self.register(name, replace(definition, state={}, blobs=[]), view.spec)
                self._manifest.queries[name].note_reworked()

    def register(self, name: str, definition: Definition, spec: QuerySpec, *, begins: bool = True) -> None:
        if name in self._manifest.queries:
            self.drop(name)
        # A list that has been handed on is not what its key says. That takes an event, so no later query has this salt.
        lists = ListNames(f"{name} {self._manifest.events}" if definition.params else "")
        definition, spec = replace(definition, lists=list(lists)), replace(spec, lists=lists)
        self._manifest.add_query(name, definition)
        self._is_indexed = False
        self._compile(name, definition, spec)
        if begins:
            self._views[name].begin()

    def suspend(self, name: str, event: int, cause: str) -> None:
        """It keeps only its definition and its totals."""
        suspension = {"event": event, "cause": cause, "is_reported": False}
        definition = replace(self._manifest.queries[name], suspension=suspension, filters=[], state={}, blobs=[])
        self.drop(name)
        self._manifest.add_query(name, definition)
        warn(describe_suspension(name, suspension))

    def drop(self, name: str) -> None:
        """The index changes with the next input, so that many changes of queries cost one pass over it."""
        for blob in self._manifest.queries[name].blobs:
            self._graph.blobs.free(Blob(*blob))
        self._manifest.drop_query(name)
        self._idle.pop(name, None)
        self._sizes.pop(name, None)
        self.overrun.discard(name)
        self._roster = None
        self.filtering_seconds.pop(name, None)
        self._views.pop(name, None)
        self._is_indexed = False

    def save(self) -> None:
        for view in self._views.values():
            view.save()

    def ensure_indexed(self, *, is_timed: bool = True) -> None:
        if not self._is_indexed:
            self._rework_outdated()
            while overrun := cover(self._graph, self if is_timed else (), self.builder()):
                for name, cause in overrun.items():
                    self.suspend(name, self._manifest.events, cause)
            self._graph.index.load_pinned(self._graph.tombstones.for_search())
            self._is_indexed = True

    def reads_widened(self) -> bool:
        """Whether a query reads an attribute whose integers have turned into floats since this was last asked."""
        widened = set[str]()
        for old, new in zip(self._types, (self._manifest.edge_types, self._manifest.vertex_types), strict=True):
            if old != new:
                widened |= {name.casefold() for name, kind in old.items() if kind == INTEGER != new[name]}
                old.update(new)
        read = (field for _, _, view in self for field in fields_in(view.spec.with_function_fields))
        return bool(widened) and any(field.name.casefold() in widened for field in read)

    def builder(self) -> RecordBuilder:
        return RecordBuilder(item for query in self._queries() for item in query.filters.values())

    def rebuild(self) -> None:
        """Reloads the memory tier and what the views keep."""
        self._is_indexed = False
        self.ensure_indexed(is_timed=False)  # no query is new
        for name, _, view in self:
            view.rebuild()
            self.note_size(name)
        self._roster = None

    def count(self, edges: SeedSet, change: int) -> None:
        """Counts edges in that have just joined the index, or with -1 counts dead ones out."""
        counts = zip(edges.builder.bits, edges.counts, strict=True)
        self._manifest.count_passing({key: change * n for key, n in counts if n})

    def records(self, edges: Edges) -> Longs:
        """Of a batch's edges. The time that a costly condition takes is owed by each query that has it."""
        builder = self._graph.index.builder
        builder.take_seconds()
        records = self._graph.index.records(edges)
        for part, seconds in builder.take_seconds().items():
            for name in self.roster.having_costly.get(part, ()):
                self.filtering_seconds[name] += seconds
        return records

    def amend(self, ids: Longs, switch: Callable[[], None]) -> None:
        """`switch` changes vertices or parameters, and so the filters that the live edges with these ids pass."""
        self.ensure_indexed()
        graph, builder, views = self._graph, self._graph.index.builder, dict(self._views)
        masks = graph.overflow.zeros((len(ids), builder.layout.mask_words), np.int64)

        def count(change: int) -> None:
            for some in pieces(len(ids), graph.budget.scan_size):
                records = builder.records(graph.log.find(ids[some])[0], graph.catalog, graph.catalog.texts)
                self.count(SeedSet(LIVE, builder, records, ids[some], Timeline()), change)
                masks[some] ^= records[:, FILTER_MASK : FILTER_MASK + masks.shape[1]]

        count(-1)
        switch()
        builder = builder if views == self._views else self.builder()
        count(1)
        graph.index.amend(ids[masks.any(axis=1)], builder)

    def _compile(self, name: str, definition: Definition, spec: QuerySpec) -> None:
        view = self._views[name] = view_of(self._graph, spec, definition)
        definition.note_filters([keys for query in view.queries for keys in _keys_by_edge(query)])

    def _queries(self) -> list[QueryPlan]:
        return [query for _, _, view in self for query in view.queries]


def describe_suspension(name: str, suspension: dict[str, Any]) -> str:
    return (
        f"the query {name!r} is suspended, and reports nothing from event {suspension['event']:,} on: "
        f"{suspension['cause']}. To start it again, edit the rule, or give it to --query or watch()"
    )


def _keys_by_edge(query: QueryPlan) -> list[list[int]]:
    return [query.keys_at(edge) for edge in range(len(query.search_plan.edges))]
