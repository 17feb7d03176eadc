"""Searches the live edges once, for a pattern that the index need not know. Nothing is written to the store.

The pattern's rarest edge gives the seeds. The log is scanned for the edges that fit, and they get an index of their
own: in memory if it is small, else in a temporary file. Where the pattern has rare and common edges, a first scan
finds the vertices at the rare ones, so that the second keeps only the common edges that touch those.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from itertools import product

import numpy as np

from mnemonic_engine.index.records import FILTER_MASK, LATEST, has_bit
from mnemonic_engine.index.sections import ALL_EDGES, DENSE_SHARE
from mnemonic_engine.index.tiers import NO_FILTER, Tiers
from mnemonic_engine.index.timeline import Timeline
from mnemonic_engine.native.structs import Ints, Longs
from mnemonic_engine.primitives.growing import pieces
from mnemonic_engine.search.plans import UNBOUNDED
from mnemonic_engine.search.state import LIVE
from mnemonic_engine.search.workers import Found, Quota
from mnemonic_store._graph.graph import Graph
from mnemonic_store._graph.record_builder import RecordBuilder
from mnemonic_store._planner.plan import QueryPlan
from mnemonic_store._storage.blocks import Edges

from .scan_filter import ScanFilter, shares_passing
from .scratch_index import ScratchIndex, scan
from .searcher import Searcher, SeedSet


def search_once(graph: Graph, query: QueryPlan, quota: Quota) -> Iterator[Found]:
    """The query's filters need a salt, so that they are not taken for those of the index."""
    if graph.manifest.edges.live:
        yield from _OneOff(graph, query).search(quota)


def searcher_once(graph: Graph, query: QueryPlan) -> Searcher:
    """For seeds of the caller's choice. Its index is built when a search first needs it."""
    return _OneOff(graph, query).searcher()


class _OneOff:
    def __init__(self, graph: Graph, query: QueryPlan) -> None:
        self._graph, self._query = graph, query
        self._builder, self._texts = RecordBuilder(query.filters.values()), graph.catalog.new_texts()
        self._deletions = graph.tombstones.for_search()
        self._candidate_masks: Ints | None = None
        self._index = ScratchIndex(graph, self._builder)
        manifest, window = graph.manifest, query.pattern.window
        self._horizon = manifest.horizon if window is None else max(manifest.horizon, manifest.clock - window)

    def searcher(self) -> Searcher:
        known = self._graph, self._query, self._horizon, self._deletions
        return Searcher(*known, lambda: self._tiers, self._texts, self._candidate_masks)

    def search(self, quota: Quota) -> Iterator[Found]:
        graph, query, shares = self._graph, self._query, self._shares()
        place = int(np.argmin(shares))
        rare = [edge for edge, share in enumerate(shares) if share <= DENSE_SHARE]
        if rare and len(rare) < len(shares):
            self._candidate_masks = self._masks_from(rare)
        if len(shares) > 1 and (rare or query.search_plan.reach == UNBOUNDED):
            _ = self._tiers
        manifest, searcher = graph.manifest, self.searcher()
        now = {"clocks": manifest.clock, "ids": manifest.next_id, "deaths": 0}
        timeline = Timeline(first_event=manifest.events, window=LATEST, **{k: np.array([v]) for k, v in now.items()})
        seed_positions = query.search_plan.seed_positions([place])
        kept = self._index.whole
        for records in self._scan() if kept is None else [kept]:
            if quota.is_met:
                break
            seeds = SeedSet(LIVE, self._builder, records, np.zeros(len(records), np.int64), timeline)
            yield from searcher.search(seeds, seed_positions, quota)

    def _scan(self) -> Iterator[Longs]:
        """The records of the live edges that pass some filter, where the candidate masks allow it."""
        builder, places = self._builder, range(len(self._query.search_plan.edges))
        uses = [(builder.bits[key], src, dst) for edge in places for key, src, dst in self._ends(edge)]
        scan_filter = ScanFilter(self._graph, builder, self._candidate_masks, uses)
        return scan(self._graph, builder, partial(scan_filter.records, self._texts), self._horizon)

    def _shares(self) -> list[float]:
        """Of a sample of the log, how much fits each pattern edge."""
        passing, edges = (
            shares_passing(self._graph, self._builder, self._texts),
            range(len(self._query.search_plan.edges)),
        )
        return [sum(passing[key] for key in self._query.keys_at(edge)) for edge in edges]

    def _ends(self, edge: int) -> Iterator[tuple[int, int, int]]:
        """For each direction: the filter's key, and the pattern vertices that an edge's src and dst take."""
        src, dst, forward, backward, _ = self._query.search_plan.edges[edge]
        yield forward, src, dst
        if backward != NO_FILTER:
            yield backward, dst, src

    def _masks_from(self, rare: Iterable[int]) -> Ints:
        query, count = self._query, self._graph.catalog.vertices.count
        builder = RecordBuilder(query.filters[key] for edge in rare for key in query.keys_at(edge))
        allocate, scan_filter = self._graph.overflow.zeros, ScanFilter(self._graph, builder)
        touched = allocate((len(builder.bits), 2, count), bool)

        def note_ends(piece: Edges) -> None:
            for edges, rows in scan_filter.passing(piece):
                if builder.has_functions:
                    rows = builder.records(edges, self._graph.catalog, self._texts, rows)[:, FILTER_MASK:]
                for bit, (as_src, as_dst) in enumerate(touched):
                    passes = has_bit(rows, bit)
                    as_src[edges.core("src")[passes]] = as_dst[edges.core("dst")[passes]] = True

        for _ in scan(self._graph, builder, note_ends, self._horizon):
            pass
        candidate_masks = allocate((count,), np.int32)
        candidate_masks[:] = -1
        for some, edge in product(pieces(count), rare):
            fits = {vertex: np.zeros(some.stop - some.start, bool) for vertex in query.search_plan.edges[edge][:2]}
            for key, *vertices in self._ends(edge):
                for vertex, seen in zip(vertices, touched[builder.bits[key]], strict=True):
                    fits[vertex] |= seen[some]
            for vertex, fit in fits.items():
                candidate_masks[some][~fit] &= ~(np.int32(1) << vertex)
        return candidate_masks

    @cached_property
    def _tiers(self) -> Tiers:
        graph = self._graph
        shared = graph.index.sections([ALL_EDGES]) if ALL_EDGES in self._builder.bits else []
        for records in self._scan() if self._index.bits else []:
            self._index.add(records)
        return Tiers(shared + self._index.sections(), self._deletions, self._horizon)
