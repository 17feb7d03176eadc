"""Applies a batch, with the results of one event at a time: all goes in, the searches run, and then the dead leave."""

from collections.abc import Iterator

import numpy as np

from mnemonic_engine.index.records import LATEST
from mnemonic_engine.index.timeline import Timeline
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.dictionary import NONE
from mnemonic_engine.search.state import ADDED, DELETED, EXPIRED
from mnemonic_store._execution.history import History
from mnemonic_store._execution.searcher import SeedSet
from mnemonic_store._graph.graph import Graph
from mnemonic_store._storage.blocks import Edges
from mnemonic_store._views.registry import ViewRegistry

from .batch import Batch
from .collector import Directed, Step
from .searchers import IndexSearchers
from .vertex_labels import Claims


def apply_batch(graph: Graph, views: ViewRegistry, batch: Batch) -> Iterator[Step]:
    """Yields the steps that the views must take, each before the next is asked for."""
    rest: Batch | None = batch
    if batch.relabelled:
        first, rest = batch.split_first()
        yield from as_one_event(graph, views, _relabelling(graph, views, first, batch.relabelled))
    if rest:
        yield from apply_events(graph, views, rest, len(rest.clocks))
        yield Directed(lambda view, quota: view.end_batch(quota), views.roster.ending())


def apply_events(graph: Graph, views: ViewRegistry, batch: Batch, count: int) -> Iterator[Step]:
    """A batch that is only a part of an event counts as none."""
    return _Application(graph, views, batch).run(count)


def as_one_event(graph: Graph, views: ViewRegistry, steps: Iterator[Step]) -> Iterator[Step]:
    """Only the net change of the steps is reported. The last of them must count the event."""
    for _, _, view in views:
        view.hold()
    yield from steps
    history = History.at_rest(graph, IndexSearchers(graph, graph.tombstones.for_search))
    yield lambda view, quota: view.release(history, quota)
    yield lambda view, quota: view.end_batch(quota)


def _relabelling(graph: Graph, views: ViewRegistry, event: Batch, claims: Claims) -> Iterator[Step]:
    """The edges that expire are filtered anew, so they must see the old labels."""
    yield from apply_events(graph, views, Batch(event.clocks, event.ids), 0)
    graph.catalog.vertices.set_labels(claims.ends[claims.labels != NONE], claims.labels[claims.labels != NONE])
    yield from apply_events(graph, views, event, 1)


class _Application:
    def __init__(self, graph: Graph, views: ViewRegistry, batch: Batch) -> None:
        self._graph, self._manifest, self._views, self._batch = graph, graph.manifest, views, batch
        manifest = graph.manifest
        self._window = LATEST if manifest.settings.window is None else manifest.settings.window
        self._timeline = Timeline(first_event=manifest.events, clocks=batch.clocks, ids=batch.ids, window=self._window)
        self._deleted_ids: Longs | None = None

    def run(self, events: int) -> Iterator[Step]:
        graph, batch, manifest = self._graph, self._batch, self._manifest
        searchers = IndexSearchers(graph, lambda: graph.tombstones.for_search(self._deleted_ids))
        history = History(graph, self._timeline, searchers)
        added = history.added = self._insert() if len(batch.inserted) else None
        deleted = history.deleted = self._delete()
        # From here on the manifest shows the batch as done, for a one-off query between two parts of its results.
        manifest.advance(int(batch.clocks[-1]), events, batch.offered + batch.skipped_ids)
        manifest.count_edges(late=batch.offered - len(batch.inserted))

        roster = self._views.roster

        def following(window: int | None, seeds: SeedSet) -> Step:
            concerned = roster.following(window, seeds, searchers)
            return Directed(lambda view, quota: view.follow(seeds, searchers, quota), concerned)

        for seeds in filter(None, (added, deleted)):
            yield from (following(window, history.within(seeds, window)) for window in roster.windows)
        if deleted:
            self._views.count(deleted, -1)
        for window in (window for window in roster.windows if window is not None):
            yield from (following(window, leaving) for leaving in history.leaving(window))
        departed = []
        for edges in graph.log.expire(manifest.horizon, graph.budget.scan_size):
            manifest.count_edges(expired=len(edges))
            if manifest.queries:
                causes = np.searchsorted(batch.clocks, edges.core("time") + self._window, "right")
                expired = self._seeds(EXPIRED, edges, causes)
                yield following(None, expired)
                self._views.count(expired, -1)
            # A later seed of this batch may be older, and see these edges: their slots must not be freed yet.
            ids = edges.core("id")
            in_memory = int(np.searchsorted(ids, manifest.memory_from))
            graph.index.remove(ids[:in_memory], are_deleted=False)
            departed += [ids[in_memory:]] if in_memory < len(ids) else []
        yield Directed(lambda view, quota: view.settle(history, quota), roster.settling(history))
        for ids in departed:
            graph.index.remove(ids, are_deleted=False)
        if self._deleted_ids is not None:
            graph.index.remove(np.sort(self._deleted_ids), are_deleted=True)

    def _seeds(self, change_kind: int, edges: Edges, events: Longs) -> SeedSet:
        return SeedSet(change_kind, self._graph.index.builder, self._views.records(edges), events, self._timeline)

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
        answered = len(ids) if len(batch.ids_to_delete) else np.count_nonzero(np.diff(events, prepend=-1))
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
        return events.clip(max=len(self._batch.clocks) - 1), ids[events]

    def _requested_edges(self) -> tuple[Longs, Longs]:
        end_id, deletions = self._manifest.next_id + self._batch.offered, self._graph.tombstones.for_search()
        return self._graph.index.delete(self._batch.requests, self._timeline, deletions, end_id)
