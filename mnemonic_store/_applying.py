"""Applies a batch, with the results of one event at a time: all goes in, the searches run, and then the dead leave."""

from collections.abc import Iterator, Mapping
from functools import cache, partial

import numpy as np

from mnemonic_engine import deletions
from mnemonic_engine.jobs import ADDED, DELETED, EXPIRED, Timeline
from mnemonic_engine.records import LATEST
from mnemonic_engine.sections import ALL_EDGES
from mnemonic_engine.structs import Longs
from mnemonic_engine.tiers import Tiers
from mnemonic_engine.workers import Quota

from ._answers.answer import Piece
from ._batch import Batch
from ._disk.blocks import Edges
from ._graph import Graph
from ._planning.query import Query
from ._searching import Searcher, SeedSet
from ._standing import Standing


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
        is_answered = np.isin(batch.requests[:, deletions.EVENT], events) if len(batch.requests) else events >= 0
        graph.ledger.edges.missed_deletions += max(len(batch.doomed), len(batch.requests)) - int(is_answered.sum())
        if not len(ids):
            return None
        graph.tombstones.add(ids)
        self._timeline.deaths, self._dying = np.searchsorted(events, np.arange(len(batch.clocks))), ids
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
        graph = self._graph
        with graph.workers.cursor() as cursor:
            tiers = graph.tiers([ALL_EDGES], self._floor)
            found = deletions.delete_edges(cursor, tiers, self._timeline, self._batch.requests)
        return found[:, 0].copy(), found[:, 1].copy()

    def _search(self, seeds: SeedSet) -> Iterator[tuple[str, Piece]]:
        graph = self._graph
        deaths = graph.tombstones.for_search(self._dying)

        @cache
        def tiers(needs_all_edges: bool) -> Tiers:
            return Tiers(graph.index.sections([ALL_EDGES] * needs_all_edges), deaths, self._floor)

        def searcher(query: Query) -> Searcher:
            reader, debi = partial(tiers, ALL_EDGES in query.filters), self._standing.states.get(query)
            states = debi.states if debi else None
            return Searcher(graph, query, self._floor, deaths, reader, graph.catalog.texts, states)

        return self._standing.ask(lambda name, answer: answer.follow(seeds, searcher, self._quotas[name]))
