"""An update as the views see it: some live edges leave under the old values, and come back under the new ones.

They do so a piece at a time, and each piece is like a batch of one event. Nothing is really deleted: the searches are
given tombstones of their own.
"""

from collections.abc import Callable, Iterator

import numpy as np

from mnemonic_engine.index.records import LATEST
from mnemonic_engine.index.tiers import TombstoneView
from mnemonic_engine.index.timeline import Timeline
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.search.state import DELETED
from mnemonic_store._graph.graph import Graph
from mnemonic_store._planner.plan import QueryPlan
from mnemonic_store._storage.blocks import Edges

from .history import History
from .searcher import Searcher, SeedSet


class Absent:
    """The edges that are deleted, or have left for an update."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        graph.tombstones.cover(graph.lowest_id(), graph.manifest.next_id)
        deleted = graph.tombstones.for_search()
        self._first_id, self._bits = deleted.first_id, graph.overflow.zeros(deleted.tombstones.shape, np.uint8)
        self._bits[:] = deleted.tombstones

    def toggle(self, ids: Longs) -> None:
        bits = ids - self._first_id
        np.bitwise_xor.at(self._bits, bits >> 3, (1 << (bits & 7)).astype(np.uint8))

    def has(self, ids: Longs) -> Longs:
        bits = ids - self._first_id
        return self._bits[bits >> 3] >> (bits & 7) & 1

    def for_search(self, piece: Longs) -> TombstoneView:
        deletions = self._graph.tombstones.for_search(piece)
        deletions.tombstones = self._bits
        return deletions


class UpdateHistory(History):
    is_update = True

    def __init__(
        self, graph: Graph, searchers: Callable[[QueryPlan], Searcher], absent: Absent, ids: Longs, *, are_coming: bool
    ) -> None:
        """These edges must be among the absent, whether they come or go."""
        now = {"clocks": graph.manifest.clock, "ids": graph.manifest.next_id, "deaths": 0}
        timeline = Timeline(
            first_event=graph.manifest.events, window=LATEST, **{k: np.array([v]) for k, v in now.items()}
        )
        super().__init__(graph, timeline, searchers)
        self._absent, self._ids = absent, ids
        # A search from deleted edges finds each match that has some of them once, which is what both ways need.
        records = graph.index.records(graph.log.find(ids)[0])
        self.seeds = SeedSet(DELETED, graph.index.builder, records, np.zeros(len(ids), np.int64), timeline)
        self.seeds.are_coming, self.seeds.is_update = are_coming, True
        self.added, self.deleted = (self.seeds, None) if are_coming else (None, self.seeds)

    def births(self, ids: Longs) -> Longs:
        return self._is_in_piece(ids).reshape(-1, ids.shape[-1]).max(axis=0) * bool(self.added)

    def deletions(self, ids: Longs) -> Longs:
        return np.where(self._is_in_piece(ids), 1 if self.deleted else 2, 2 - 2 * self._absent.has(ids))

    def edges_between(self, start: int, end: int) -> Iterator[Edges]:
        """Also the absent, whose lifetimes are empty."""
        return self._undeleted_between(start, end)

    def _is_in_piece(self, ids: Longs) -> Longs:
        return (self._ids[np.searchsorted(self._ids, ids).clip(max=len(self._ids) - 1)] == ids).astype(np.int64)
