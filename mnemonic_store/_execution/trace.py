"""Who can be reached from a vertex along edges that follow each other in time, and by which edge first."""

from collections.abc import Generator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Bytes, Longs
from mnemonic_engine.primitives.dictionary import NONE
from mnemonic_engine.search.arrivals import arrive, unreached
from mnemonic_store._expressions import Evaluator
from mnemonic_store._graph.graph import Graph
from mnemonic_store._patterns.ast import EdgeField, Pattern
from mnemonic_store._patterns.rewrite import with_names_as_text
from mnemonic_store._storage.blocks import Edges

from .live_edges import EdgeChoice
from .name_hints import find_or_warn
from .time_order import Steps, in_time_order


@dataclass(frozen=True)
class Trace:
    start: EdgeChoice  # the vertex, and the times of the edges that may be used
    backward: bool
    where: Pattern | None  # of one edge
    max_hops: int | None

    def tables(self, graph: Graph) -> Generator[pa.Table]:
        """In the order of arrival. An empty table comes first, so that the columns are known."""
        nothing = np.zeros(0, np.int64)
        yield self._table(graph, Steps(nothing, nothing, nothing, nothing), nothing)
        vertices = graph.catalog.vertices
        if (origin := find_or_warn(graph, self.start.vertex)) == NONE:
            return
        reached = graph.overflow.zeros((vertices.count // 8 + 1,), np.uint8)
        hops = graph.overflow.zeros((vertices.count,), np.int32)
        reached[origin >> 3] = 1 << (origin & 7)
        passing = partial(self._passing, graph, reached)
        for steps in in_time_order(graph, self.start.since, self.start.until, passing, backward=self.backward):
            places = np.empty(len(steps.time), np.int64)
            places = places[: arrive(len(places), steps.src, steps.dst, reached, hops, places)]
            if self.max_hops is not None:
                places = places[hops[steps.dst[places]] <= self.max_hops]
            for first in range(0, len(places), size := graph.budget.scan_size):
                arrivals = steps.at(places[first : first + size])
                yield self._table(graph, arrivals, hops[arrivals.dst].astype(np.int64))

    def _passing(self, graph: Graph, reached: Bytes, edges: Edges) -> Edges:
        """An edge to a vertex that has been reached is of no use, and need not be read further or sorted."""

        def column(field: EdgeField) -> pa.Array:
            if field.name in ("id", "time"):
                return pa.array(edges.core(field.name), pa.duration("us") if field.name == "time" else pa.int64())
            return graph.catalog.edge_values(edges, field.name)

        places = np.empty(len(edges), np.int64)
        useful = unreached(len(edges), edges.core("src" if self.backward else "dst"), reached, places)
        if 2 * useful < len(edges):  # whole columns are quicker to unpack than most of their rows
            edges = edges.some(places[:useful])
        for condition in map(with_names_as_text, self.where.conditions if self.where else ()):
            edges = edges and edges.some(np.flatnonzero(Evaluator(len(edges), column).holds(condition)))
        return edges

    def _table(self, graph: Graph, arrivals: Steps, hops: Longs) -> pa.Table:
        names, sign = graph.catalog.vertex_values, -1 if self.backward else 1
        ends = {"vertex": names(arrivals.dst, "name"), "via": names(arrivals.src, "name")}
        edge = {"id": sign * arrivals.place, "time": graph.catalog.time_values(sign * arrivals.time)}
        return pa.table(ends | edge | {"hops": hops})
