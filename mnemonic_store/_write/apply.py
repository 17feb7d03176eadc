"""Applies a batch, with the results of one event at a time: all goes in, the searches run, and then the dead leave."""

from collections.abc import Iterator, Mapping
from functools import cached_property, partial

import numpy as np

from mnemonic_engine.index import deletions
from mnemonic_engine.index.pair_join import Pairs
from mnemonic_engine.index.records import LATEST
from mnemonic_engine.index.sections import ALL_EDGES
from mnemonic_engine.index.tiers import Tiers, TombstoneView
from mnemonic_engine.index.timeline import Timeline
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.search.state import ADDED, DELETED, EXPIRED
from mnemonic_engine.search.workers import Quota
from mnemonic_store._execution.searcher import Searcher, SeedSet
from mnemonic_store._graph.graph import Graph
from mnemonic_store._planner.plan import QueryPlan
from mnemonic_store._storage.blocks import Edges
from mnemonic_store._views.registry import ViewRegistry
from mnemonic_store._views.view import ResultPart

from .batch import Batch


def apply_batch(
    graph: Graph, views: ViewRegistry, batch: Batch, quotas: Mapping[str, Quota]
) -> Iterator[tuple[str, ResultPart]]:
    return _Application(graph, views, batch, quotas).run()


class _Application:
    def __init__(self, graph: Graph, views: ViewRegistry, batch: Batch, quotas: Mapping[str, Quota]) -> None:
        self._graph, self._views, self._batch, self._quotas = graph, views, batch, quotas
        manifest = graph.manifest
        self._horizon = manifest.horizon  # as the batch begins
        self._window = LATEST if manifest.settings.window is None else manifest.settings.window
        self._timeline = Timeline(first_event=manifest.events, clocks=batch.clocks, ids=batch.ids, window=self._window)
        self._batch_deletions: Longs | None = None
        self._searched: dict[bool, Tiers] = {}

    def run(self) -> Iterator[tuple[str, ResultPart]]:
        graph, batch, manifest = self._graph, self._batch, self._graph.manifest
        added = self._insert() if len(batch.inserted) else None
        self._views.settle(self._horizon)
        deleted = self._delete()
        # From here on the ledger shows the batch as done, for a one-off query between two pieces of its results.
        manifest.events += len(batch.clocks) * batch.is_counted
        manifest.next_id += batch.offered
        manifest.edges.late += batch.offered - len(batch.inserted)
        manifest.clock = int(batch.clocks[-1])
        if manifest.settings.window is not None:
            manifest.horizon = max(manifest.horizon, manifest.clock - self._window)

        if added:
            yield from self._search(added)
        departed = []
        if deleted:
            yield from self._search(deleted)
            self._views.count_out(deleted)
        for edges in graph.log.expire(manifest.horizon, graph.budget.scan_size):
            manifest.edges.expired += len(edges)
            if manifest.queries:
                events = np.searchsorted(batch.clocks, edges.core("time") + self._window, "right")
                expired = self._seeds(EXPIRED, edges, events)
                yield from self._search(expired)
                self._views.count_out(expired)
            # A later seed of this batch may be older, and see these edges: their slots must not be freed yet.
            ids = edges.core("id")
            in_memory = int(np.searchsorted(ids, manifest.memory_from))
            graph.index.remove(ids[:in_memory], are_deleted=False)
            departed += [ids[in_memory:]] if in_memory < len(ids) else []
        for ids in departed:
            graph.index.remove(ids, are_deleted=False)
        if self._batch_deletions is not None:
            graph.index.remove(np.sort(self._batch_deletions), are_deleted=True)
        yield from self._views.ask(lambda name, view: view.end_batch(self._quotas[name]))

    def _seeds(self, change_kind: int, edges: Edges, events: Longs) -> SeedSet:
        graph, builder = self._graph, self._graph.index.builder
        return SeedSet(
            change_kind, builder, builder.records(edges, graph.catalog, graph.catalog.texts), events, self._timeline
        )

    def _insert(self) -> SeedSet:
        graph = self._graph
        _ = graph.index.memory  # must not be loaded from a log that has the new edges already
        added = self._seeds(ADDED, graph.log.append(self._batch.columns), self._batch.inserted)
        graph.index.add(added.records)
        graph.statistics["slots_peak_live"] = max(graph.statistics["slots_peak_live"], graph.manifest.edges.memory)
        graph.manifest.edges.inserted += len(added.records)
        self._views.count_in(added)
        return added

    def _delete(self) -> SeedSet | None:
        graph, batch = self._graph, self._batch
        self._timeline.deaths = np.zeros(len(batch.clocks), np.int64)
        if not len(batch.ids_to_delete) and not len(batch.requests):
            return None
        graph.tombstones.cover(graph.lowest_id(), graph.manifest.next_id + batch.offered)
        events, ids = self._edges_by_id() if len(batch.ids_to_delete) else self._requested_edges()
        answered = np.count_nonzero(np.diff(events, prepend=-1))
        graph.manifest.edges.missed_deletions += max(len(batch.ids_to_delete), len(batch.requests)) - int(answered)
        if not len(ids):
            return None
        graph.tombstones.add(ids)
        self._timeline.deaths, self._batch_deletions = (
            np.bincount(events + 1, minlength=len(batch.clocks)).cumsum(),
            ids,
        )
        edges, _ = graph.log.find(ids)
        graph.log.note_deleted(edges)
        graph.manifest.edges.deleted += len(ids)
        return self._seeds(DELETED, edges, events)

    def _edges_by_id(self) -> tuple[Longs, Longs]:
        graph, ids_to_delete = self._graph, self._batch.ids_to_delete
        events = np.sort(np.unique(ids_to_delete, return_index=True)[1])
        edges, is_known = graph.log.find(ids_to_delete[events])
        horizon = max(self._horizon, int(self._batch.clocks[0]) - self._window)
        events = events[is_known][(edges.core("time") >= horizon) & ~graph.tombstones.has(edges.core("id"))]
        return events, ids_to_delete[events]

    def _requested_edges(self) -> tuple[Longs, Longs]:
        graph, requests = self._graph, self._batch.requests
        ends = deletions.named_pairs(requests)
        pairs = None if ends is None else graph.index.memory.between(ends)
        sections = graph.index.disk_sections() if pairs else graph.index.sections([ALL_EDGES])
        tiers = Tiers(sections, graph.tombstones.for_search(), self._horizon)
        with graph.workers.cursor() as cursor:
            found = deletions.delete_edges(cursor, tiers, pairs or Pairs.none(), self._timeline, requests)
        return found[:, 0].copy(), found[:, 1].copy()

    def _search(self, seeds: SeedSet) -> Iterator[tuple[str, ResultPart]]:
        return self._views.ask(lambda name, view: view.follow(seeds, self._searcher, self._quotas[name]))

    def _searcher(self, query: QueryPlan) -> Searcher:
        reader, debi = partial(self._tiers, ALL_EDGES in query.filters), self._views.states.get(query)
        states = debi.states if debi else None
        return Searcher(self._graph, query, self._horizon, self._deaths, reader, self._graph.catalog.texts, states)

    @cached_property
    def _deaths(self) -> TombstoneView:
        return self._graph.tombstones.for_search(self._batch_deletions)

    def _tiers(self, needs_all_edges: bool) -> Tiers:
        """The same for added, deleted and expired seeds, so that the lists gathered for some can serve the others."""
        if needs_all_edges not in self._searched:
            sections = self._graph.index.sections([ALL_EDGES] * needs_all_edges)
            self._searched[needs_all_edges] = Tiers(sections, self._deaths, self._horizon)
        return self._searched[needs_all_edges]
