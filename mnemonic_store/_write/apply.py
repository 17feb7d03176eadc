"""Applies a batch, with the results of one event at a time: all goes in, the searches run, and then the dead leave."""

from collections.abc import Iterator, Mapping
from functools import cached_property, partial

import numpy as np

from mnemonic_engine.index import deletions
from mnemonic_engine.index.pair_join import Pairs
from mnemonic_engine.index.records import LATEST
from mnemonic_engine.index.sections import ALL_EDGES
from mnemonic_engine.index.tiers import Deletions, Tiers
from mnemonic_engine.index.timeline import Timeline
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.search.state import ADDED, DELETED, EXPIRED
from mnemonic_engine.search.workers import Quota
from mnemonic_store._execution.searcher import Searcher, SeedSet
from mnemonic_store._graph.graph import Graph
from mnemonic_store._planner.plan import Query
from mnemonic_store._storage.blocks import Edges
from mnemonic_store._views.registry import Standing
from mnemonic_store._views.view import Piece

from .batch import Batch


def apply_batch(
    graph: Graph, standing: Standing, batch: Batch, quotas: Mapping[str, Quota]
) -> Iterator[tuple[str, Piece]]:
    return _Application(graph, standing, batch, quotas).run()


class _Application:
    def __init__(self, graph: Graph, standing: Standing, batch: Batch, quotas: Mapping[str, Quota]) -> None:
        self._graph, self._standing, self._batch, self._quotas = graph, standing, batch, quotas
        ledger = graph.ledger
        self._floor = ledger.floor  # as the batch begins
        self._window = LATEST if ledger.settings.window is None else ledger.settings.window
        self._timeline = Timeline(first_event=ledger.events, clocks=batch.clocks, ids=batch.ids, window=self._window)
        self._dying: Longs | None = None
        self._searched: dict[bool, Tiers] = {}

    def run(self) -> Iterator[tuple[str, Piece]]:
        graph, batch, ledger = self._graph, self._batch, self._graph.ledger
        added = self._insert() if len(batch.inserted) else None
        self._standing.settle(self._floor)
        deleted = self._delete()
        # From here on the ledger shows the batch as done, for a one-off query between two pieces of its results.
        ledger.events += len(batch.clocks) * batch.is_counted
        ledger.next_id += batch.offered
        ledger.edges.late += batch.offered - len(batch.inserted)
        ledger.clock = int(batch.clocks[-1])
        if ledger.settings.window is not None:
            ledger.floor = max(ledger.floor, ledger.clock - self._window)

        if added:
            yield from self._search(added)
        departed = []
        if deleted:
            yield from self._search(deleted)
            self._standing.count_out(deleted)
        for edges in graph.log.expire(ledger.floor, graph.budget.scan_size):
            ledger.edges.expired += len(edges)
            if ledger.queries:
                events = np.searchsorted(batch.clocks, edges.core("time") + self._window, "right")
                expired = self._seeds(EXPIRED, edges, events)
                yield from self._search(expired)
                self._standing.count_out(expired)
            # A later seed of this batch may be older, and see these edges: their slots must not be freed yet.
            ids = edges.core("id")
            in_memory = int(np.searchsorted(ids, ledger.memory_from))
            graph.index.remove(ids[:in_memory], are_deleted=False)
            departed += [ids[in_memory:]] if in_memory < len(ids) else []
        for ids in departed:
            graph.index.remove(ids, are_deleted=False)
        if self._dying is not None:
            graph.index.remove(np.sort(self._dying), are_deleted=True)
        yield from self._standing.ask(lambda name, answer: answer.end_batch(self._quotas[name]))

    def _seeds(self, fate: int, edges: Edges, events: Longs) -> SeedSet:
        graph, matcher = self._graph, self._graph.index.matcher
        return SeedSet(
            fate, matcher, matcher.records(edges, graph.catalog, graph.catalog.texts), events, self._timeline
        )

    def _insert(self) -> SeedSet:
        graph = self._graph
        _ = graph.index.memory  # must not be loaded from a log that has the new edges already
        added = self._seeds(ADDED, graph.log.append(self._batch.columns), self._batch.inserted)
        graph.index.add(added.records)
        graph.statistics["slots_peak_live"] = max(graph.statistics["slots_peak_live"], graph.ledger.edges.memory)
        graph.ledger.edges.inserted += len(added.records)
        self._standing.count_in(added)
        return added

    def _delete(self) -> SeedSet | None:
        graph, batch = self._graph, self._batch
        self._timeline.deaths = np.zeros(len(batch.clocks), np.int64)
        if not len(batch.doomed) and not len(batch.requests):
            return None
        graph.tombstones.cover(graph.lowest_id(), graph.ledger.next_id + batch.offered)
        events, ids = self._doomed_edges() if len(batch.doomed) else self._requested_edges()
        answered = np.count_nonzero(np.diff(events, prepend=-1))
        graph.ledger.edges.missed_deletions += max(len(batch.doomed), len(batch.requests)) - int(answered)
        if not len(ids):
            return None
        graph.tombstones.add(ids)
        self._timeline.deaths, self._dying = np.bincount(events + 1, minlength=len(batch.clocks)).cumsum(), ids
        edges, _ = graph.log.find(ids)
        graph.log.note_deleted(edges)
        graph.ledger.edges.deleted += len(ids)
        return self._seeds(DELETED, edges, events)

    def _doomed_edges(self) -> tuple[Longs, Longs]:
        graph, doomed = self._graph, self._batch.doomed
        events = np.sort(np.unique(doomed, return_index=True)[1])
        edges, is_known = graph.log.find(doomed[events])
        floor = max(self._floor, int(self._batch.clocks[0]) - self._window)
        events = events[is_known][(edges.core("time") >= floor) & ~graph.tombstones.has(edges.core("id"))]
        return events, doomed[events]

    def _requested_edges(self) -> tuple[Longs, Longs]:
        graph, requests = self._graph, self._batch.requests
        ends = deletions.named_pairs(requests)
        pairs = None if ends is None else graph.index.memory.between(ends)
        sections = graph.index.disk_sections() if pairs else graph.index.sections([ALL_EDGES])
        tiers = Tiers(sections, graph.tombstones.for_search(), self._floor)
        with graph.workers.cursor() as cursor:
            found = deletions.delete_edges(cursor, tiers, pairs or Pairs.none(), self._timeline, requests)
        return found[:, 0].copy(), found[:, 1].copy()

    def _search(self, seeds: SeedSet) -> Iterator[tuple[str, Piece]]:
        return self._standing.ask(lambda name, answer: answer.follow(seeds, self._searcher, self._quotas[name]))

    def _searcher(self, query: Query) -> Searcher:
        reader, debi = partial(self._tiers, ALL_EDGES in query.filters), self._standing.states.get(query)
        states = debi.states if debi else None
        return Searcher(self._graph, query, self._floor, self._deaths, reader, self._graph.catalog.texts, states)

    @cached_property
    def _deaths(self) -> Deletions:
        return self._graph.tombstones.for_search(self._dying)

    def _tiers(self, needs_all_edges: bool) -> Tiers:
        """The same for added, deleted and expired seeds, so that the lists gathered for some can serve the others."""
        if needs_all_edges not in self._searched:
            sections = self._graph.index.sections([ALL_EDGES] * needs_all_edges)
            self._searched[needs_all_edges] = Tiers(sections, self._deaths, self._floor)
        return self._searched[needs_all_edges]
