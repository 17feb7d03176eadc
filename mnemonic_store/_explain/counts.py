"""How many live edges pass each of a pattern's conditions, and how many matches."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mnemonic_engine.index.records import FILTER_MASK, has_bit
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.search.workers import Quota
from mnemonic_store._graph.graph import Graph
from mnemonic_store._graph.record_builder import RecordBuilder
from mnemonic_store._patterns.ast import Expression, Operation, Pattern
from mnemonic_store._planner.plan import Filter, QueryPlan
from mnemonic_store._planner.spec import QuerySpec

from .derived import parts_of

MOST_ROWS = 1000  # a search stops here


@dataclass
class Passing:
    """The live edges that pass one condition."""

    alone: int = 0
    together: int = 0  # with the conditions before it
    missing: int = 0  # for which it is neither true nor false


def count_passing(graph: Graph, pattern: Pattern, local: Sequence[Sequence[Expression]]) -> list[list[Passing]]:
    """For each pattern edge and each of its conditions. An undirected one takes an edge either way."""
    tests = [
        [(_filters(pattern, edge, test), _filters(pattern, edge, Operation("is null", (test,)))) for test in own]
        for edge, own in enumerate(local)
    ]
    builder = RecordBuilder(item for own in tests for pair in own for filters in pair for item in filters)
    counts = [[Passing() for _ in own] for own in local]

    def passed(records: Longs, filters: Sequence[Filter]) -> NDArray[np.bool_]:
        """By direction and edge."""
        return np.array([has_bit(records[:, FILTER_MASK:], builder.bits[item.key]) for item in filters])

    for edges in graph.log.live(graph.manifest.horizon, graph.budget.scan_size) if builder.filters else ():
        records = builder.records(edges, graph.catalog, graph.catalog.texts)
        for own, own_counts in zip(tests, counts, strict=True):
            so_far = np.ones((1, 1), bool)
            for (holds, is_missing), count in zip(own, own_counts, strict=True):
                alone = passed(records, holds)
                so_far = so_far & alone
                count.alone += int(alone.any(axis=0).sum())
                count.together += int(so_far.any(axis=0).sum())
                count.missing += int(passed(records, is_missing).all(axis=0).sum())
    return counts


def count_rows(graph: Graph, spec: QuerySpec) -> int:
    """No more than `MOST_ROWS`."""
    parts = parts_of(graph, spec, Quota(MOST_ROWS, stops=True))
    return min(MOST_ROWS, sum(part.rows for part in parts))


def _filters(pattern: Pattern, edge: int, condition: Expression) -> list[Filter]:
    """One for each direction that the edge can have."""
    query = QueryPlan(replace(pattern, conditions=(condition,), within=None, stages=()), is_injective=False)
    return [query.filters[key] for key in query.keys_at(edge)]
