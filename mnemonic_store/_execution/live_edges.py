"""The live edges in the order of their ids, a block at a time. Reading them leaves nothing in the cache."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from mnemonic_engine.index.records import EARLIEST, LATEST
from mnemonic_engine.primitives.dictionary import NONE
from mnemonic_store._base import arguments, exports
from mnemonic_store._base.units import TimeLike, parse_time
from mnemonic_store._graph.graph import Graph
from mnemonic_store._storage.blocks import Edges


@dataclass(frozen=True)
class EdgeChoice:
    """The edges at a vertex, or at any, from one time to another inclusive."""

    vertex: str | None = None
    since: int = EARLIEST
    until: int = LATEST

    @classmethod
    def of(cls, vertex: str | int | None, since: TimeLike | None, until: TimeLike | None) -> "EdgeChoice":
        return cls(
            None if vertex is None else arguments.vertex_name(vertex),
            EARLIEST if since is None else parse_time(since, "since"),
            LATEST if until is None else parse_time(until, "until"),
        )


def live_edges(graph: Graph, choice: EdgeChoice) -> Iterator[Edges]:
    number = None if choice.vertex is None else graph.catalog.vertices.find(pa.array([choice.vertex]))[0]
    groups = graph.log.live(max(choice.since, graph.manifest.horizon), graph.budget.scan_size, until=choice.until)
    for group in groups if number != NONE else ():
        for edges in group.by_block():
            if number is None:
                yield edges
            elif len(places := np.flatnonzero((edges.core("src") == number) | (edges.core("dst") == number))):
                yield edges.some(places)


def list_edges(graph: Graph, choice: EdgeChoice, *, is_export: bool = False) -> Generator[pa.Table]:
    """An empty table comes first, so that the columns are known."""
    table_of = (lambda edges: _export_table(graph, edges)) if is_export else graph.catalog.edge_table
    yield table_of(Edges(graph.log.cache, []))
    yield from map(table_of, live_edges(graph, choice))


def _export_table(graph: Graph, edges: Edges) -> pa.Table:
    catalog = graph.catalog
    table = catalog.edge_table(edges)
    own = {name: table[name] for name in table.column_names}
    labels = {f"{end}_label": catalog.vertex_values(edges.core(end), "label") for end in ("src", "dst")}
    attributes = {
        exports.column_of(name): catalog.edge_values(edges, name) if name in exports.COLUMNS else own[name]
        for name in catalog.edge_types
    }
    return pa.table({name: (own | labels)[name] for name in exports.COLUMNS} | attributes)
