"""Finds a plan's matches that are live at any time during a batch, and says when they are."""

from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import closing
from functools import cached_property
from typing import cast

import numpy as np

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.segments import sorted_order
from mnemonic_engine.search.workers import Found
from mnemonic_store._graph.graph import Graph
from mnemonic_store._graph.record_builder import RecordBuilder
from mnemonic_store._patterns.ast import Pattern
from mnemonic_store._planner.plan import QueryPlan
from mnemonic_store._storage.blocks import Edges

from .history import History
from .projection import Projection
from .rows import Flags
from .searcher import SeedSet

# What reading costs, in edges of the log.
FREE_READING = 8192  # about as much as to set up any search
LOOKUP_COST = 64  # of finding one vertex's list in the index


class Finder:
    def __init__(self, graph: Graph, query: QueryPlan, pattern: Pattern | None = None) -> None:
        """Its rows are those of `pattern`, which has the plan's vertices and edges."""
        self.graph, self.query, self.pattern = graph, query, pattern or query.pattern

    def from_seeds(self, history: History, seeds: SeedSet, place: int, among: Flags | None) -> Iterator[Projection]:
        """Those that have one of the seeds, which must see all, as this pattern edge."""
        positions = self.query.search_plan.seed_positions([place])
        if among is None or among.any():
            yield from self._rows(history.searchers(self.query).list_all(seeds, positions, among))

    def seeds_of(self, history: History, edges: Edges) -> SeedSet:
        records = self._builder.records(edges, self.graph.catalog, history.searchers(self.query).texts)
        return history.seeing_all(self._builder, records)

    def from_edges(self, history: History, pieces: Iterable[Edges]) -> Iterator[Projection]:
        """Those that have one of these edges as their first."""
        for edges in pieces:
            yield from self.from_seeds(history, self.seeds_of(history, edges), 0, None)

    def at_vertices(self, history: History, bound: Mapping[int, Longs], span: tuple[int, int]) -> Iterator[Projection]:
        """Those within a span of time, whose vertices are as in one of the rows of `bound`, which all differ."""
        span = max(span[0], int(history.horizons(self.pattern.window)[0])), min(span[1], int(history.clocks.max()))
        if span[0] <= span[1]:
            yield from self._rows(history.searchers(self.query).search_at(bound, span, history.whole))

    def lifetimes(self, history: History, matches: Projection) -> tuple[Longs, Longs]:
        """By their edges alone."""
        expiries = history.expiries(matches.times.min(axis=0), history.horizons(self.pattern.window))
        return history.births(matches.ids), np.minimum(expiries, self.deletions(history, matches))

    def deletions(self, history: History, matches: Projection) -> Longs:
        return cast(Longs, np.minimum.reduce([history.deletions(ids) for ids in matches.ids]))

    @cached_property
    def _builder(self) -> RecordBuilder:
        return RecordBuilder(self.query.filters.values())

    def _rows(self, results: Iterator[Found]) -> Iterator[Projection]:
        return rows_of(self.graph, self.pattern, results)


def rows_of(graph: Graph, pattern: Pattern, results: Iterator[Found]) -> Generator[Projection]:
    """Of a search that lists all that it finds."""
    with closing(cast(Generator[Found], results)):
        for _, matches in results:
            assert matches is not None
            yield Projection(pattern, matches, graph.catalog, graph.log)


def distinct(columns: list[Longs]) -> list[Longs]:
    """Their different rows."""
    order = sorted_order(*columns)
    columns = [column[order] for column in columns]
    is_first = np.append(True, np.logical_or.reduce([column[1:] != column[:-1] for column in columns]))
    return [column[is_first] for column in columns]


def weights_of(query: QueryPlan, matches: Projection) -> Longs:
    """How many matches each row stands for."""
    if not query.search_plan.grouped:
        return np.ones(matches.count, np.int64)
    if matches.matches[-1].min() < 0:
        raise OverflowError
    return cast(Longs, matches.matches[-1])
