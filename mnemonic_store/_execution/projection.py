"""The matches that a search has found, as rows, and the table that a pattern returns of any rows."""

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.search.state import EVENT_COLUMN, VERTEX_COLUMNS
from mnemonic_store._base import arrays
from mnemonic_store._base.snapshot import UNSHOWN
from mnemonic_store._patterns.ast import EdgeField, Expression, Leaf, ListOf, Pattern, VertexField
from mnemonic_store._patterns.rewrite import NUMBER
from mnemonic_store._planner.identity import HIDDEN

from .rows import Rows

if TYPE_CHECKING:
    from mnemonic_store._graph.catalog import Catalog
    from mnemonic_store._graph.graph import Graph
    from mnemonic_store._storage.blocks import Edges
    from mnemonic_store._storage.log import Log

EVENT = "_event"


class Projection(Rows):
    def __init__(self, pattern: Pattern, matches: Longs, catalog: "Catalog", log: "Log") -> None:
        """`matches` has a row for each column of a found match."""
        super().__init__(pattern, catalog, matches.shape[1])
        first_id, edges = VERTEX_COLUMNS + len(pattern.vertices), len(pattern.edges)
        self.matches, self.events, self.vertices = matches, matches[EVENT_COLUMN], matches[VERTEX_COLUMNS:first_id]
        self.ids, self.times = matches[first_id:][:edges], matches[first_id + edges :][:edges]
        self.identities, self._log = matches[VERTEX_COLUMNS : first_id + 2 * edges], log
        self._edges: dict[int, Edges] = {}

    def take(self, places: Longs) -> "Projection":
        return Projection(self.pattern, self.matches.take(places, axis=1), self.catalog, self._log)

    def leaf(self, leaf: Leaf) -> pa.Array:
        match leaf:
            case VertexField(vertex, name) if name in ("name", NUMBER):
                return arrays.from_words(self.vertices[vertex], arrays.INTEGER)
            case VertexField(vertex, name):
                return self.catalog.vertex_values(self.vertices[vertex], name)
            case EdgeField(edge, "id" | "time" as name):
                return arrays.from_words((self.ids if name == "id" else self.times)[edge], arrays.INTEGER)
        assert isinstance(leaf, EdgeField)
        if leaf.edge not in self._edges:
            self._edges[leaf.edge] = self._log.find(self.ids[leaf.edge])[0]
        return self.catalog.edge_values(self._edges[leaf.edge], leaf.name)


def identified(graph: "Graph", pattern: Pattern, events: Longs | int, identities: Longs) -> Projection:
    """The matches that have these `identities`."""
    matches = np.vstack([np.broadcast_to(events, identities.shape[1]), identities])
    return Projection(pattern, matches, graph.catalog, graph.log)


def table_of(rows: Rows, events: Longs | int) -> pa.Table:
    """The columns that their pattern returns, and EVENT."""
    values = {name: rows.array(value) for name, value in columns_of(rows.pattern, rows.catalog).items()}
    return pa.table(values | {EVENT: arrays.from_words(np.broadcast_to(events, rows.count), arrays.INTEGER)})


def with_unshown(table: pa.Table, rows: Rows) -> pa.Table:
    """A match's row may show values and not whose they are. Its other vertices tell an erasure that."""
    columns = [value for name, value in columns_of(rows.pattern, rows.catalog).items() if not name.startswith(HIDDEN)]
    shown = {item for value in columns for item in (value.items if isinstance(value, ListOf) else [value])}
    names = [VertexField(vertex, "name") for vertex in range(len(rows.pattern.vertices))]
    if not rows.pattern.groupings and not all(value in names or is_id_or_time(value) for value in shown):
        for name in (name for name in names if name not in shown):
            table = table.add_column(table.num_columns - 1, f"{UNSHOWN}{name.vertex}", rows.array(name))
    return table


def is_id_or_time(value: object) -> bool:
    """Of an edge, or of a path's edges."""
    if isinstance(value, ListOf):
        return all(map(is_id_or_time, value.items))
    return isinstance(value, EdgeField) and value.name in ("id", "time")


def columns_of(pattern: Pattern, catalog: "Catalog") -> dict[str, Expression]:
    columns = {column.name: column.value for column in pattern.columns}
    return _with_all_fields(pattern, catalog) | columns if pattern.all_fields else columns


def _with_all_fields(pattern: Pattern, catalog: "Catalog") -> dict[str, Expression]:
    columns: dict[str, Expression] = {}
    for number, vertex in enumerate(pattern.vertices):
        if vertex:
            columns[vertex] = VertexField(number, "name")
            columns |= {f"{vertex}.{name}": VertexField(number, name) for name in ("label", *catalog.vertex_types)}
    for number, edge in enumerate(pattern.edges):
        if edge.name:
            names = ("id", "time", "label", *catalog.edge_types)
            columns |= {f"{edge.name}.{name}": EdgeField(number, name) for name in names}
    for path in pattern.paths:
        for name in ("label", *catalog.edge_types) if path.name else ():
            columns[f"{path.name}.{name}"] = ListOf(tuple(EdgeField(edge, name) for edge in path.edges))
    return columns
