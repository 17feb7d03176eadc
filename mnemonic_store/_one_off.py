"""Searches the live edges once, for a pattern that the index need not know. Nothing is written to the store.

The pattern's rarest edge gives the seeds. The log is scanned for the edges that fit, and they get an index of their
own: in memory if it is small, else in a temporary file. Where the pattern has rare and common edges, a first scan
finds the vertices at the rare ones, so that the second keeps only the common edges that touch those.
"""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import cached_property, partial

import numpy as np

from mnemonic_engine.jobs import LIVE, Timeline
from mnemonic_engine.plans import UNBOUNDED
from mnemonic_engine.records import LATEST, ROW
from mnemonic_engine.sections import ALL_EDGES, DENSE_SHARE, Section
from mnemonic_engine.structs import Ints, Longs
from mnemonic_engine.tiers import NO_FILTER, Tiers
from mnemonic_engine.workers import Found, Quota

from ._disk.blocks import Edges
from ._graph import Graph
from ._planning.matcher import Matcher
from ._planning.query import Query
from ._scanning import in_temporary_file, own_bits, scan, sections_of
from ._searching import Searcher, SeedSet
from ._sieve import Sieve, shares_passing


def search_once(graph: Graph, query: Query, quota: Quota) -> Iterator[Found]:
    """The query's filters need a salt, so that they are not taken for those of the index."""
    if graph.ledger.edges.live:
        with ExitStack() as cleanup:
            yield from _OneOff(graph, query, cleanup).search(quota)


class _OneOff:
    def __init__(self, graph: Graph, query: Query, cleanup: ExitStack) -> None:
        self._graph, self._query, self._cleanup = graph, query, cleanup
        self._matcher, self._texts = Matcher(query.filters.values()), graph.catalog.texts.copy()
        self._deletions = graph.tombstones.for_search()
        self._states: Ints | None = None
        self._kept: Longs | None = None  # every edge that fits, if they are few enough to hold

    def search(self, quota: Quota) -> Iterator[Found]:
        graph, query, shares = self._graph, self._query, self._shares()
        place = int(np.argmin(shares))
        rare = [edge for edge, share in enumerate(shares) if share <= DENSE_SHARE]
        if rare and len(rare) < len(shares):
            self._states = self._states_from(rare)
        if len(shares) > 1 and (rare or query.outline.reach == UNBOUNDED):
            _ = self._tiers
        ledger = graph.ledger
        searcher = Searcher(graph, query, ledger.floor, self._deletions, lambda: self._tiers, self._texts, self._states)
        now = {"clocks": ledger.clock, "ids": ledger.next_id, "deaths": 0}
        timeline = Timeline(first_event=ledger.events, window=LATEST, **{k: np.array([v]) for k, v in now.items()})
        roles = query.outline.roles([place])
        for records in self._scan() if self._kept is None else [self._kept]:
            if quota.is_met:
                break
            seeds = SeedSet(LIVE, self._matcher, records, np.zeros(len(records), np.int64), timeline)
            yield from searcher.search(seeds, roles, quota)

    def _scan(self) -> Iterator[Longs]:
        """The records of the live edges that pass some filter, where the states allow it."""
        matcher, places = self._matcher, range(len(self._query.outline.edges))
        uses = [(matcher.bits[key], src, dst) for edge in places for key, src, dst in self._ends(edge)]
        return scan(self._graph, matcher, partial(Sieve(self._graph, matcher, self._states, uses).records, self._texts))

    def _shares(self) -> list[float]:
        """Of a sample of the log, how much fits each pattern edge."""
        passing, edges = shares_passing(self._graph, self._matcher, self._texts), range(len(self._query.outline.edges))
        return [sum(passing[key] for key in self._query.keys_at(edge)) for edge in edges]

    def _ends(self, edge: int) -> Iterator[tuple[int, int, int]]:
        """For each direction: the filter's key, and the pattern vertices that an edge's src and dst take."""
        src, dst, forward, backward, _ = self._query.outline.edges[edge]
        yield forward, src, dst
        if backward != NO_FILTER:
            yield backward, dst, src

    def _states_from(self, rare: Iterable[int]) -> Ints:
        query, count = self._query, self._graph.catalog.vertices.count
        matcher = Matcher(query.filters[key] for edge in rare for key in query.keys_at(edge))
        touched, sieve = np.zeros((len(matcher.bits), 2, count), bool), Sieve(self._graph, matcher)

        def note_ends(piece: Edges) -> None:
            for edges, rows in sieve.passing(piece):
                if matcher.has_functions:
                    rows = matcher.records(edges, self._graph.catalog, self._texts, rows)[:, ROW:]
                for bit, (as_src, as_dst) in enumerate(touched):
                    passes = rows[:, bit // 64] >> bit % 64 & 1 > 0
                    as_src[edges.core("src")[passes]] = as_dst[edges.core("dst")[passes]] = True

        for _ in scan(self._graph, matcher, note_ends):
            pass
        states = np.full(count, -1, np.int64)
        for edge in rare:
            fits = {vertex: np.zeros(count, bool) for vertex in query.outline.edges[edge][:2]}
            for key, *vertices in self._ends(edge):
                for vertex, seen in zip(vertices, touched[matcher.bits[key]], strict=True):
                    fits[vertex] |= seen
            for vertex, fit in fits.items():
                states[~fit] &= ~(1 << vertex)
        return states.astype(np.int32)

    @cached_property
    def _tiers(self) -> Tiers:
        graph, matcher = self._graph, self._matcher
        sections = graph.index.sections([ALL_EDGES]) if ALL_EDGES in matcher.bits else []
        pieces: list[Longs] = []
        is_whole = True
        for records in self._scan() if own_bits(matcher) else []:
            pieces.append(records)
            if sum(map(len, pieces)) > self._most_in_memory():
                sections += map(self._spilled, sections_of(graph, matcher, np.concatenate(pieces)))
                pieces, is_whole = [], False
        if pieces:
            records = np.concatenate(pieces)
            sections += sections_of(graph, matcher, records)
            self._kept = records if is_whole else None
        return Tiers(sections, self._deletions, graph.ledger.floor)

    def _most_in_memory(self) -> int:
        return self._graph.budget.result // (8 * self._matcher.layout.width + 100)

    def _spilled(self, section: Section) -> Section:
        spilled, mapped = in_temporary_file(self._graph, section)
        self._cleanup.enter_context(mapped)
        return spilled
