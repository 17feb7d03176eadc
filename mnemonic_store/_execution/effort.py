"""What a query's work went into: the index or the search."""

import time
from collections import Counter
from collections.abc import Iterator
from typing import TypeVar

from mnemonic_store._graph.graph import Graph

Item = TypeVar("Item")

_KINDS = "index_nanoseconds", "index_edges", "search_edges"


def indexing(graph: Graph, items: Iterator[Item]) -> Iterator[Item]:
    """Counts the making of these items as time in the index."""
    while True:
        start = time.perf_counter_ns()
        item = next(items, None)
        graph.statistics["index_nanoseconds"] += time.perf_counter_ns() - start
        if item is None:
            return
        yield item


def metered(graph: Graph, items: Iterator[Item], effort: Counter[str]) -> Iterator[Item]:
    """Adds to `effort` what the making of these items takes. What their consumer does in between does not count."""
    while True:
        before = _totals(graph)
        try:
            item = next(items, None)
        finally:
            for kind, earlier, later in zip(_KINDS, before, _totals(graph), strict=True):
                effort[kind] += later - earlier
        if item is None:
            return
        yield item


def _totals(graph: Graph) -> tuple[int, int, int]:
    counts = graph.statistics
    return counts["index_nanoseconds"], counts["frontier_visited"], graph.workers.visited + counts["simulation_visited"]
