"""Matches as a NetworkX graph, to draw them or to work on them further."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from mnemonic_store._base.errors import UsageError
from mnemonic_store._patterns import parse
from mnemonic_store._patterns.ast import EdgeField, ListOf, Pattern, VertexField

if TYPE_CHECKING:
    import networkx as nx

_Row = Mapping[str, Any]


def to_networkx(matches: Any, pattern: str, *, params: Mapping[str, object] | None = None) -> "nx.MultiDiGraph":
    """The vertices and edges of some matches, as one graph. It needs no store, so it works for removed matches too.

    An edge's key is its id. The other fields that the pattern returns become attributes, and `variable` is the name
    that the pattern has for it. An undirected pattern edge is drawn as written, and has `directed=False`.

    Args:
        matches: A table such as `snapshot["relay"].added`, one row as a dict, or a list of those.
        pattern: The pattern that found them. It must return each of its vertices.
        params: The values of its `$parameters`.
    """
    try:
        import networkx as nx
    except ImportError:
        raise UsageError("to_networkx needs NetworkX: install it with pip install networkx") from None
    parsed, graph = parse(pattern, params), nx.MultiDiGraph()
    if parsed.groupings:
        raise UsageError("a distinct row or a group stands for many matches: give the pattern without WITH or DISTINCT")
    for row in _rows(matches):
        _add(graph, _expansion_of(parsed, row), row)
    return graph


def _rows(matches: Any) -> list[_Row]:
    if isinstance(matches, pa.Table | pa.RecordBatch):
        return matches.to_pylist()
    rows = [matches] if isinstance(matches, Mapping) else matches
    if not isinstance(rows, list | tuple) or not all(isinstance(row, Mapping) for row in rows):
        raise UsageError(f"matches cannot be of type {type(matches).__name__}: give an Arrow table, or rows as dicts")
    return list(rows)


def _expansion_of(pattern: Pattern, row: _Row) -> Pattern:
    """The one whose paths are as long as this row's."""
    if missing := [column.name for column in pattern.columns if column.name not in row]:
        raise UsageError(f"the matches have no column {missing[0]!r}: give the pattern that found them")
    fitting = [
        expansion
        for expansion in pattern.expansions
        if all(len(c.value.items) == len(row[c.name]) for c in expansion.columns if isinstance(c.value, ListOf))
    ]
    if len(fitting) != 1:
        raise UsageError("the matches do not tell their paths: name each path, and return its vertices (p.vertices)")
    return fitting[0]


def _fields(pattern: Pattern, row: _Row) -> Iterator[tuple[object, Any]]:
    """What each value of the row is, with the value."""
    returned = {column.name: column.value for column in pattern.columns}
    for name, value in returned.items():
        yield from zip(value.items, row[name], strict=True) if isinstance(value, ListOf) else [(value, row[name])]
    if pattern.all_fields:
        for name in (name for name in row if name not in returned):
            variable, _, field = name.partition(".")
            if variable in pattern.vertices:
                yield VertexField(pattern.vertices.index(variable), field), row[name]
            yield from ((EdgeField(n, field), row[name]) for n, e in enumerate(pattern.edges) if e.name == variable)


def _add(graph: "nx.MultiDiGraph", pattern: Pattern, row: _Row) -> None:
    vertices: list[dict[str, Any]] = [{"variable": name} if name else {} for name in pattern.vertices]
    edges: list[dict[str, Any]] = [{"variable": edge.name} if edge.name else {} for edge in pattern.edges]
    for field, value in _fields(pattern, row):
        if isinstance(field, VertexField | EdgeField) and value is not None:
            (vertices[field.vertex] if isinstance(field, VertexField) else edges[field.edge])[field.name] = value
    if not all("name" in vertex for vertex in vertices):
        raise UsageError("the matches lack a vertex: name each vertex of the pattern, and return them all")
    names = [vertex.pop("name") for vertex in vertices]
    graph.add_nodes_from(zip(names, vertices, strict=True))
    for edge, data in zip(pattern.edges, edges, strict=True):
        src, dst, key = names[edge.src], names[edge.dst], data.pop("id", None)
        if key is not None and graph.has_edge(dst, src, key) and not graph.has_edge(src, dst, key):
            if not edge.directed:
                continue
            data = graph.edges[dst, src, key] | data | {"directed": True}  # drawn before its direction was known
            graph.remove_edge(dst, src, key)
        graph.add_edges_from([(src, dst, key, data if edge.directed else data | {"directed": False})])
