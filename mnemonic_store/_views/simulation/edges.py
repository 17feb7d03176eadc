"""Where a simulation reads the live edges: from the index if that covers its filters, else from an index of its own."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from mnemonic_engine.index.cursor import Cursor
from mnemonic_engine.index.records import FILTER_MASK, Members, has_bit, members_of
from mnemonic_engine.index.sections import ALL_EDGES
from mnemonic_engine.index.tiers import Tiers
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.simulation.dual import Arcs, Relation
from mnemonic_store._execution.scan_filter import ScanFilter
from mnemonic_store._execution.scratch_index import ScratchIndex
from mnemonic_store._graph.graph import Graph
from mnemonic_store._graph.record_builder import RecordBuilder

from .plan import EdgeFilters


class IndexedEdges:
    """The edges that are live now. Nothing may change the graph while this is in use."""

    def __init__(self, graph: Graph, query: EdgeFilters, arcs: Arcs) -> None:
        self.graph, self.half_edges, self._query = graph, query.half_edges(arcs), query

    @cached_property
    def tiers(self) -> Tiers:
        return self.graph.tiers(self._query.filters)

    @contextmanager
    def cursor(self) -> Iterator[Cursor]:
        with self.graph.workers.cursor() as cursor, cursor.reading(self.tiers, self.half_edges):
            before = cursor.scan.visited
            yield cursor
            self.graph.statistics["simulation_visited"] += cursor.scan.visited - before

    def count_into(self, relation: Relation) -> None:
        for records, members in self._scan():
            relation.count_edges(records, members, self._builder.bits, self.half_edges, 1)
            self._note(records)

    def _note(self, records: Longs) -> None:
        """The index has them already."""

    @cached_property
    def _builder(self) -> RecordBuilder:
        query = self._query
        return RecordBuilder(
            query.filters[key] for edge in range(len(query.search_plan.edges)) for key in query.keys_at(edge)
        )

    def _scan(self) -> Iterator[tuple[Longs, Members]]:
        for records in ScanFilter(self.graph, self._builder).scan(self.graph.catalog.texts):
            yield records, members_of(records, len(self._builder.bits))


class ScannedEdges(IndexedEdges):
    """Indexes the edges that fit as `count_into` passes them.

    The query's filters need a salt, so that they are not taken for those of the index.
    """

    @cached_property
    def tiers(self) -> Tiers:
        graph = self.graph
        shared = graph.index.sections([ALL_EDGES]) if ALL_EDGES in self._query.filters else []
        return Tiers(shared + self._index.sections(), graph.tombstones.for_search(), graph.manifest.horizon)

    @cached_property
    def _index(self) -> ScratchIndex:
        return ScratchIndex(self.graph, self._builder)

    def _note(self, records: Longs) -> None:
        if bits := self._index.bits:
            self._index.add(records[np.any([has_bit(records[:, FILTER_MASK:], bit) for bit in bits], axis=0)])
