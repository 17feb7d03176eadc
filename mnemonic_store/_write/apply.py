"""Applies a batch, with the results of one event at a time: all goes in, the searches run, and then the dead leave."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from mnemonic_engine.index.records import LATEST
from mnemonic_engine.index.sections import ALL_EDGES
from mnemonic_engine.index.tiers import Tiers, TombstoneView
from mnemonic_engine.index.timeline import Timeline
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.dictionary import NONE
from mnemonic_engine.search.state import ADDED, DELETED, EXPIRED
from mnemonic_store._execution.searcher import Searcher, SeedSet
from mnemonic_store._graph.graph import Graph
from mnemonic_store._planner.plan import QueryPlan
from mnemonic_store._storage.blocks import Edges
from mnemonic_store._views.registry import ViewRegistry

from .batch import Batch
from .collector import Step


def apply_batch(graph: Graph, views: ViewRegistry, batch: Batch) -> Iterator[Step]:
    """Yields the steps that the views must take, each before the next is asked for."""
    if claims := batch.relabelled:  # the edges that expire are filtered anew, so they must see the old labels
        yield from _Application(graph, views, Batch(batch.clocks[:1], batch.ids[:1])).run(events=0)
        graph.catalog.vertices.set_labels(claims.ends[claims.labels != NONE], claims.labels[claims.labels != NONE])
    yield from _Application(graph, views, batch).run(events=len(batch.clocks))
    yield lambda view, quota: view.end_batch(quota)


class _Application:
    def __init__(self, graph: Graph, views: ViewRegistry, batch: Batch) -> None:
        self._graph, self._manifest, self._views, self._batch = graph, graph.manifest, views, batch
        manifest = graph.manifest
        self._horizon = manifest.horizon  # as the batch begins
        self._window = LATEST if manifest.settings.window is None else manifest.settings.window
        self._timeline = Timeline(first_event=manifest.events, clocks=batch.clocks, ids=batch.ids, window=self._window)
        self._deleted_ids: Longs | None = None
        self._searched: dict[bool, Tiers] = {}

    def run(self, events: int) -> Iterator[Step]:
        graph, batch, manifest = self._graph, self._batch, self._manifest
        added = self._insert() if len(batch.inserted) else None
        self._views.propagate(self._horizon)
        deleted = self._delete()
        # From here on the manifest shows the batch as done, for a one-off query between two parts of its results.
        manifest.advance(int(batch.clocks[-1]), events, batch.offered + batch.skipped_ids)
        manifest.count_edges(late=batch.offered - len(batch.inserted))

        if added:
            yield self._search(added)
        if deleted:
            yield self._search(deleted)
            self._views.count(deleted, -1)
        departed = []
        for edges in graph.log.expire(manifest.horizon, graph.budget.scan_size):
            manifest.count_edges(expired=len(edges))
            if manifest.queries:
                causes = np.searchsorted(batch.clocks, edges.core("time") + self._window, "right")
                expired = self._seeds(EXPIRED, edges, causes)
                yield self._search(expired)
                self._views.count(expired, -1)
            # A later seed of this batch may be older, and see these edges: their slots must not be freed yet.
            ids = edges.core("id")
            in_memory = int(np.searchsorted(ids, manifest.memory_from))
            graph.index.remove(ids[:in_memory], are_deleted=False)
            departed += [ids[in_memory:]] if in_memory < len(ids) else []
        for ids in departed:
            graph.index.remove(ids, are_deleted=False)
        if self._deleted_ids is not None:
            graph.index.remove(np.sort(self._deleted_ids), are_deleted=True)

    def _seeds(self, change_kind: int, edges: Edges, events: Longs) -> SeedSet:
        index = self._graph.index
        return SeedSet(change_kind, index.builder, index.records(edges), events, self._timeline)

    def _insert(self) -> SeedSet:
        graph = self._graph
        _ = graph.index.memory  # must not be loaded from a log that has the new edges already
        added = self._seeds(ADDED, graph.log.append(self._batch.columns), self._batch.inserted)
        graph.index.add(added.records)
        graph.statistics["slots_peak_live"] = max(graph.statistics["slots_peak_live"], self._manifest.edges.memory)
        self._manifest.count_edges(inserted=len(added.records))
        self._views.count(added, 1)
        return added

    def _delete(self) -> SeedSet | None:
        graph, batch = self._graph, self._batch
        self._timeline.deaths = np.zeros(len(batch.clocks), np.int64)
        if not len(batch.ids_to_delete) and not len(batch.requests):
            return None
        graph.tombstones.cover(graph.lowest_id(), self._manifest.next_id + batch.offered)
        events, ids = self._edges_by_id() if len(batch.ids_to_delete) else self._requested_edges()
        answered = np.count_nonzero(np.diff(events, prepend=-1))
        self._manifest.count_edges(missed_deletions=max(len(batch.ids_to_delete), len(batch.requests)) - int(answered))
        if not len(ids):
            return None
        graph.tombstones.add(ids)
        self._timeline.deaths, self._deleted_ids = (
            np.bincount(events + 1, minlength=len(batch.clocks)).cumsum(),
            ids,
        )
        edges, _ = graph.log.find(ids)
        graph.log.note_deleted(edges)
        self._manifest.count_edges(deleted=len(ids))
        return self._seeds(DELETED, edges, events) if self._manifest.queries else None

    def _edges_by_id(self) -> tuple[Longs, Longs]:
        ids = self._batch.ids_to_delete
        events = np.sort(np.unique(ids, return_index=True)[1])
        events = events[self._graph.log.are_live(ids[events], self._manifest.horizon_at(int(self._batch.clocks[0])))]
        return events, ids[events]

    def _requested_edges(self) -> tuple[Longs, Longs]:
        end_id, deletions = self._manifest.next_id + self._batch.offered, self._graph.tombstones.for_search()
        return self._graph.index.delete(self._batch.requests, self._timeline, deletions, end_id)

    def _search(self, seeds: SeedSet) -> Step:
        return lambda view, quota: view.follow(seeds, self._searcher, quota)

    def _searcher(self, query: QueryPlan) -> Searcher:
        reader, debi = partial(self._tiers, ALL_EDGES in query.filters), self._views.debis.get(query)
        states = debi.candidate_masks if debi else None
        return Searcher(self._graph, query, self._horizon, self._deaths, reader, self._graph.catalog.texts, states)

    @cached_property
    def _deaths(self) -> TombstoneView:
        return self._graph.tombstones.for_search(self._deleted_ids)

    def _tiers(self, needs_all_edges: bool) -> Tiers:
        """The same for added, deleted and expired seeds, so that the lists gathered for some can serve the others."""
        if needs_all_edges not in self._searched:
            sections = self._graph.index.sections([ALL_EDGES] * needs_all_edges)
            self._searched[needs_all_edges] = Tiers(sections, self._deaths, self._horizon)
        return self._searched[needs_all_edges]
