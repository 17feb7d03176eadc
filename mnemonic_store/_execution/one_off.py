"""Searches the live edges once, for a pattern that the index need not know. Nothing is written to the store.

The pattern's rarest edge gives the seeds. The log is scanned for the edges that fit, and they get an index of their
own: in memory if it is small, else in a temporary file. Where the pattern has rare and common edges, a first scan
finds the rare ones, so that the second keeps only the common edges that DEBI allows beside those.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property

import numpy as np

from mnemonic_engine.index.records import ENDS, FILTER_MASK, LATEST, TIME
from mnemonic_engine.index.sections import ALL_EDGES, DENSE_SHARE
from mnemonic_engine.index.tiers import Tiers
from mnemonic_engine.index.timeline import Timeline
from mnemonic_engine.native.structs import Ints, Longs
from mnemonic_engine.search.debi import Debi
from mnemonic_engine.search.state import LIVE
from mnemonic_engine.search.workers import Found, Quota
from mnemonic_store._graph.graph import Graph
from mnemonic_store._graph.record_builder import RecordBuilder
from mnemonic_store._planner.plan import QueryPlan

from .scan_filter import ScanFilter, shares_passing
from .scratch_index import ScratchIndex
from .searcher import Searcher, SeedSet

_RARITY_SPREAD, _SAMPLING_ERROR = 4, 0.001  # pattern edges whose shares differ by no more are equally rare


def search_once(graph: Graph, query: QueryPlan, quota: Quota) -> Iterator[Found]:
    """The query's filters need a salt, so that they are not taken for those of the index."""
    if graph.manifest.edges.live:
        yield from _OneOff(graph, query).search(quota)


def searcher_once(graph: Graph, query: QueryPlan) -> Searcher:
    """For seeds of the caller's choice. Its index is built when a search first needs it."""
    return _OneOff(graph, query).searcher({})


class _OneOff:
    def __init__(self, graph: Graph, query: QueryPlan) -> None:
        self._graph, self._query, self._texts = graph, query, graph.catalog.new_texts()
        self._deletions = graph.tombstones.for_search()
        self._rare: list[int] = []  # pattern edges, the rarest first
        manifest, window = graph.manifest, query.pattern.window
        self._horizon = manifest.horizon if window is None else max(manifest.horizon, manifest.clock - window)

    def searcher(self, passing: Mapping[int, float]) -> Searcher:
        known = self._graph, self._query, self._horizon, self._deletions
        return Searcher(*known, lambda: self._tiers, self._texts, passing)

    def search(self, quota: Quota) -> Iterator[Found]:
        query, manifest = self._query, self._graph.manifest
        by_key = shares_passing(self._graph, RecordBuilder(query.filters.values()), self._texts)
        shares = [sum(by_key[key] for key in query.keys_at(edge)) for edge in range(len(query.search_plan.edges))]
        edges = sorted(range(len(shares)), key=shares.__getitem__)
        most = min(_RARITY_SPREAD * shares[edges[0]] + _SAMPLING_ERROR, DENSE_SHARE)
        self._rare = [edge for edge in edges if shares[edge] <= most] if len(edges) > 1 else []
        searcher = self.searcher({key: share * manifest.edges.live for key, share in by_key.items()})
        now = {"clocks": manifest.clock, "ids": manifest.next_id, "deaths": 0}
        timeline = Timeline(first_event=manifest.events, window=LATEST, **{k: np.array([v]) for k, v in now.items()})
        seed_positions = query.search_plan.seed_positions(edges[:1])
        for builder, records in self._fitting(edges[0]):
            if quota.is_met:
                break
            seeds = SeedSet(LIVE, builder, records, np.zeros(len(records), np.int64), timeline)
            yield from searcher.search(seeds, seed_positions, quota)

    def _fitting(self, rarest: int) -> Iterator[tuple[RecordBuilder, Longs]]:
        """Records with all the edges that fit the rarest pattern edge: in one piece, if they are few."""
        if self._rare and (whole := self._rare_index.whole) is not None:
            return iter([(self._rare_index.builder, whole)])
        builder = self._builder_for(self._query.keys_at(rarest))
        return ((builder, records) for records in self._scan(builder))

    def _builder_for(self, keys: Iterable[int]) -> RecordBuilder:
        return RecordBuilder(map(self._query.filters.__getitem__, keys))

    def _scan(self, builder: RecordBuilder, candidate_masks: Ints | None = None) -> Iterator[Longs]:
        """The records of the live edges that pass some filter, where the candidate masks allow it."""
        uses = [
            ends
            for src, dst, forward, backward, _ in self._query.search_plan.edges
            for key, ends in ((forward, (src, dst)), (backward, (dst, src)))
            if key in builder.bits
        ]
        return ScanFilter(self._graph, builder, candidate_masks, sorted(set(uses))).scan(self._texts, self._horizon)

    def _index_of(self, keys: Iterable[int], candidate_masks: Ints | None = None) -> ScratchIndex:
        index = ScratchIndex(self._graph, self._builder_for(keys), 1 / 2 if self._rare else 1)
        for records in self._scan(index.builder, candidate_masks) if index.bits else []:
            index.add(records)
        return index

    @cached_property
    def _rare_index(self) -> ScratchIndex:
        return self._index_of(key for edge in self._rare for key in self._query.keys_at(edge))

    def _candidate_masks(self) -> Ints:
        """Where the rare edges are too many to be joined in memory, those of the rarest pattern edge serve alone."""
        count, known = self._graph.catalog.vertices.count, 0
        masks = self._graph.overflow.zeros((1 << count.bit_length(),), np.int32)
        edges = self._rare[:1] if self._rare_index.whole is None else self._rare
        for builder, records in self._fitting(edges[0]):
            debi = Debi(self._query.search_plan, count)
            debi.add_edges(
                edges, records[:, TIME].copy(), records[:, ENDS].copy(), records[:, FILTER_MASK:], builder.bits
            )
            known |= debi.mark(masks)
        masks |= np.int64(~known).astype(np.int32)
        return masks

    @cached_property
    def _tiers(self) -> Tiers:
        filters, rare = self._query.filters, self._rare_index
        common = filters.keys() - rare.builder.bits.keys() - {ALL_EDGES}
        self._common_index = self._index_of(common, self._candidate_masks() if common and self._rare else None)
        shared = self._graph.index.sections([ALL_EDGES]) if ALL_EDGES in filters else []
        return Tiers(shared + rare.sections() + self._common_index.sections(), self._deletions, self._horizon)
