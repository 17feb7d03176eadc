"""Makes vertices and edges of a row's columns, with the help of its pattern where that is known."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from typing import Any

from mnemonic_store import UsageError
from mnemonic_store._explain.rows import (
    Known,
    Row,
    expansions_fitting,
    match_fields,
    row_expressions,
    text_of,
    unlisted,
)
from mnemonic_store._patterns.ast import EdgeField, Pattern, VertexField, leaves_of
from mnemonic_store._patterns.rewrite import expressions_in

from .model import Edge, Match, Moment, Total, Vertex

SIMULATION_COLUMNS = ("centre", "variable", "vertex")


def describes(pattern: Pattern, values: dict[str, Any]) -> bool:
    """A query may have been replaced since the row was written. CSV and Parquet rows lack their missing values."""
    columns, never_missing = {column.name for column in pattern.columns}, match_fields(pattern, "id", "time")
    needed = {name for name, value in row_expressions(pattern).items() if value in never_missing}
    return needed <= set(values) and (pattern.all_fields or set(values) <= columns)


def vertex_columns(pattern: Pattern) -> set[str]:
    """Those that hold a vertex's name, or a list of names."""
    names = match_fields(pattern)
    return {name for name, value in row_expressions(pattern).items() if unlisted([value])[0] in names}


def hides_vertices(pattern: Pattern) -> bool:
    """Whether a match can have a vertex that its row does not name."""
    return any(set(match_fields(one)) - set(unlisted(row_expressions(one).values())) for one in pattern.expansions)


def mentions(values: Row, vertex: str, columns: Collection[str] | None) -> bool:
    """Where the columns of vertices are not known, any counts that is not named like an attribute."""
    if columns is None:
        is_simulation = "vertex" in values and set(values) <= set(SIMULATION_COLUMNS)
        plain = [name for name in values if "." not in name or name.endswith((".name", ".vertices"))]
        columns = ("centre", "vertex") if is_simulation else plain
    cells = (values.get(name) for name in columns)
    return any(vertex in map(text_of, cell if isinstance(cell, list) else [cell]) for cell in cells if cell is not None)


def noted_attributes(pattern: Pattern) -> list[str]:
    parts = expressions_in(pattern)
    names = (leaf.name for part in parts for leaf in leaves_of(part) if isinstance(leaf, EdgeField))
    return [name for name in dict.fromkeys(names) if name not in EdgeField.BUILT_IN]


def names_its_edges(match: Match, pattern: Pattern) -> bool:
    fits = expansions_fitting(pattern, match.values)
    return all(EdgeField(number, "id") in known for expansion, known in fits for number in range(len(expansion.edges)))


def add_pattern(match: Match, pattern: Pattern) -> None:
    """Where the row does not tell how long its paths are, only its vertices are certain."""
    if fits := expansions_fitting(pattern, match.values):
        add_expansion(match, *fits[0], with_edges=len(fits) == 1)


def add_expansion(match: Match, expansion: Pattern, known: Known, *, with_edges: bool = True) -> None:
    vertices = []
    for number, variable in enumerate(expansion.vertices):
        name = known.get(VertexField(number, "name"))
        vertices.append(Vertex(variable or f"#{number}", anonymous=True) if name is None else Vertex(text_of(name)))
        if with_edges or name is not None:
            _add_role(match, vertices[-1], variable)
    drawn = {edge.id for edge in match.edges}
    for number, shape in enumerate(expansion.edges if with_edges else ()):
        own = {key.name: value for key, value in known.items() if isinstance(key, EdgeField) and key.edge == number}
        edge = _edge(_variable(expansion, number), own)
        edge.src, edge.dst, edge.directed = vertices[shape.src], vertices[shape.dst], shape.directed
        if edge.id is None or edge.id not in drawn:
            match.edges.append(edge)


def add_evidence(match: Match, evidence: Row) -> None:
    for given in evidence["edges"]:
        own = dict(given)
        src, dst = (Vertex(text_of(own.pop(end))) for end in ("src", "dst"))
        match.edges.append(replace(_edge("", own), src=src, dst=dst))
    match.has_evidence = True
    if (total := int(evidence["total"])) > len(match.edges):
        match.total = Total(total, is_exact=True)
        match.remark = f"This is a sample: {len(match.edges):,} of the {match.total} edges behind this row."


def name_evidence(match: Match, pattern: Pattern | None) -> None:
    """Gives its edges and vertices their variables, as far as the row tells them."""
    named = Match(match.values)
    add_pattern(named, pattern) if pattern else add_columns(named)
    variables = {edge.id: edge.variable for edge in named.edges}
    for edge in match.edges:
        edge.variable = variables.get(edge.id, "")
    match.roles = named.roles


def is_in_evidence(evidence: Row | None, vertex: str) -> bool:
    return any(vertex in (text_of(edge["src"]), text_of(edge["dst"])) for edge in (evidence or {}).get("edges", ()))


def add_columns(match: Match) -> None:
    """Without a pattern, the names of the columns tell the edges, and only a path's tell their ends."""
    values = match.values
    if "vertex" in values and set(values) <= set(SIMULATION_COLUMNS):
        _add_role(match, Vertex(text_of(values["vertex"])), text_of(values.get("variable")))
        if "centre" in values:
            _add_role(match, Vertex(text_of(values["centre"])), "centre")
    named = (name.rpartition(".") for name in values)
    for variable in dict.fromkeys(head for head, _, tail in named if head and tail in ("id", "time", "vertices")):
        prefix = f"{variable}."
        own = {name.removeprefix(prefix): value for name, value in values.items() if name.startswith(prefix)}
        if any(isinstance(value, list) for value in own.values()):
            _add_path(match, variable, {name: value for name, value in own.items() if isinstance(value, list)})
        else:
            match.edges.append(_edge(variable, own))


def _add_path(match: Match, variable: str, lists: dict[str, list[Any]]) -> None:
    vertices = [Vertex(text_of(name)) for name in lists.pop("vertices", [])]
    for vertex in vertices:
        _add_role(match, vertex, None)
    for step in range(max([len(vertices) - 1, *map(len, lists.values())])):
        edge = _edge(f"{variable}[{step}]", {name: items[step] for name, items in lists.items() if step < len(items)})
        if step + 1 < len(vertices):  # the row does not say which way the pattern's arrow points
            edge.src, edge.dst, edge.directed = vertices[step], vertices[step + 1], False
        match.edges.append(edge)


def _edge(variable: str, own: dict[str, Any]) -> Edge:
    present = {name: value for name, value in own.items() if value is not None}
    edge = Edge(variable, label=text_of(present.pop("label", None)) or None, attributes=present)
    # What is no id or no time, in spite of its name, stays an attribute.
    if (digits := text_of(present.get("id"))).isdecimal() and len(digits) < 19:
        edge.id = int(digits)
        del present["id"]
    with suppress(KeyError, UsageError):
        edge.time = Moment.of(present["time"])
        del present["time"]
    return edge


def _add_role(match: Match, vertex: Vertex, variable: str | None) -> None:
    roles = match.roles.setdefault(vertex, [])
    if variable and variable not in roles:
        roles.append(variable)


def _variable(expansion: Pattern, number: int) -> str:
    for path in expansion.paths:
        if path.name and number in path.edges:
            return f"{path.name}[{path.edges.index(number)}]"
    return expansion.edges[number].name or ""
