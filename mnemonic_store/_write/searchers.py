"""Searches of the store's index, for one batch."""

from collections.abc import Callable
from functools import cache, partial

from mnemonic_engine.index.sections import ALL_EDGES
from mnemonic_engine.index.tiers import Tiers, TombstoneView
from mnemonic_store._execution.searcher import Searcher
from mnemonic_store._graph.graph import Graph
from mnemonic_store._planner.plan import QueryPlan


class IndexSearchers:
    def __init__(self, graph: Graph, deletions: Callable[[], TombstoneView]) -> None:
        """The manifest must not show the batch yet. The `deletions` are asked for with the first search."""
        self._graph, self._deletions = graph, cache(deletions)
        self._horizon, self._clock = graph.manifest.horizon, graph.manifest.clock
        self._searched: dict[tuple[bool, int], Tiers] = {}

    def __call__(self, query: QueryPlan) -> Searcher:
        window = query.pattern.window
        horizon = self._horizon if window is None else max(self._horizon, self._clock - window)
        graph, reader = self._graph, partial(self._tiers, ALL_EDGES in query.filters, horizon)
        return Searcher(graph, query, horizon, self._deletions(), reader, graph.catalog.texts, graph.manifest.passing)

    def _tiers(self, needs_all_edges: bool, horizon: int) -> Tiers:
        """The same for added, deleted and expired seeds, so that the lists gathered for some can serve the others."""
        if (key := (needs_all_edges, horizon)) not in self._searched:
            sections = self._graph.index.sections([ALL_EDGES] * needs_all_edges)
            self._searched[key] = Tiers(sections, self._deletions(), horizon)
        return self._searched[key]
