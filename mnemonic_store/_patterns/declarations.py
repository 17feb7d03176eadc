"""A pattern's vertices and edges as they are declared, and the rules that any pattern's graph must keep."""

from collections.abc import Sequence

from mnemonic_store._base import limits

from .ast import Column, Constants, Edge, EdgeField, Expression, ListOf, Literal, OneOf, Operation, VertexField
from .errors import SyntaxProblem, quoted
from .paths import VERTICES


class Declarations:
    def __init__(self) -> None:
        self.vertices: list[str | None] = []
        self.edges: list[Edge] = []
        # What each variable stands for when it is compared or returned: a vertex's name, an edge's id.
        self.variables: dict[str, VertexField | EdgeField] = {}
        self.lengths: dict[int, range] = {}  # of the edges that stand for paths
        self.leftward: set[int] = set()  # the edges that are written from their `dst`
        self._declared_at: list[int] = []

    def vertex(self, name: str | None, at: int) -> VertexField:
        """The vertex of that name, which is new unless the name has been used before."""
        known = None if name is None else self.variables.get(name)
        if isinstance(known, VertexField):
            return known
        if len(self.vertices) == limits.PATTERN_VERTICES:
            raise SyntaxProblem(
                f"the pattern is over the limit of {limits.PATTERN_VERTICES} vertices: split it into several", at
            )
        vertex = VertexField(len(self.vertices), "name")
        self._declare(name, vertex, at)
        self.vertices.append(name)
        self._declared_at.append(at)
        return vertex

    def edge(self, edge: Edge, at: int) -> EdgeField:
        if len(self.edges) == limits.PATTERN_EDGES:
            raise too_many_edges(at)
        added = EdgeField(len(self.edges), "id")
        self._declare(edge.name, added, at)
        self.edges.append(edge)
        return added

    def _declare(self, name: str | None, variable: VertexField | EdgeField, at: int) -> None:
        if name is None:
            return
        if name in self.variables:
            earlier = "an edge" if isinstance(self.variables[name], EdgeField) else "a vertex"
            raise SyntaxProblem(f"{quoted(name)} already names {earlier}: give each edge a name of its own", at)
        self.variables[name] = variable

    def check_connected(self) -> None:
        if not self.edges:
            raise SyntaxProblem(
                "the pattern has no edge: it needs at least one, as in MATCH (a)-[x]->(b). "
                "For a row for each vertex, write MATCH (a)--() WITH DISTINCT a"
            )
        reached = {0}
        while crossing := [edge for edge in self.edges if (edge.src in reached) != (edge.dst in reached)]:
            reached.update(end for edge in crossing for end in (edge.src, edge.dst))
        for vertex, at in enumerate(self._declared_at):
            if vertex not in reached:
                raise SyntaxProblem(
                    "the pattern is not connected: no edges lead from its first vertex to this one. "
                    "Join the parts by a shared vertex, or make them separate queries",
                    at,
                )

    def named(self) -> dict[str, VertexField | EdgeField]:
        """The variables, vertices first."""
        names = (*self.vertices, *(edge.name for edge in self.edges))
        return {name: self.variables[name] for name in names if name is not None}

    def default_columns(self) -> tuple[Column, ...]:
        return tuple(column for name, variable in self.named().items() for column in self.columns_of(variable, name))

    def columns_of(self, variable: VertexField | EdgeField, name: str) -> list[Column]:
        """The columns that stand for a whole vertex, edge or path."""
        if isinstance(variable, VertexField):
            return [Column(name, variable)]
        if variable.edge in self.lengths:
            fields = ("id", "time", VERTICES)
            return [Column(f"{name}.{field}", ListOf((field_of(variable, field),))) for field in fields]
        return [Column(f"{name}.{field}", field_of(variable, field)) for field in ("id", "time")]


def too_many_edges(at: int) -> SyntaxProblem:
    return SyntaxProblem(f"the pattern is over the limit of {limits.PATTERN_EDGES} edges: split it into several", at)


def checked_name(name: str, at: int) -> str:
    """The name of a variable, a label or an attribute, if it is not too long."""
    if len(name.encode()) > limits.NAME_BYTES:
        raise SyntaxProblem(f"this name is over the limit of {limits.NAME_BYTES:,} bytes: use a shorter one", at)
    return name


def field_of(variable: VertexField | EdgeField, name: str) -> VertexField | EdgeField:
    return VertexField(variable.vertex, name) if isinstance(variable, VertexField) else EdgeField(variable.edge, name)


def has_label(variable: VertexField | EdgeField, labels: Sequence[str]) -> Expression:
    label = field_of(variable, "label")
    choices = tuple(dict.fromkeys(labels))
    return Operation("=", (label, Literal(choices[0]))) if len(choices) == 1 else OneOf(label, Constants(choices))
