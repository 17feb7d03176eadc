"""What tells one row of a query from the others, and so whether another query has that row too."""

from collections.abc import Collection
from dataclasses import replace

from mnemonic_store._patterns.ast import (
    Aggregate,
    Column,
    EdgeField,
    Expression,
    GroupField,
    Leaf,
    ListOf,
    Pattern,
    SubqueryField,
    VertexField,
    leaves_of,
)

HIDDEN = "\0"  # starts the name of a column that is not shown


def with_identity(pattern: Pattern) -> Pattern:
    """With a hidden column for each key of its groups, or else for a match's vertices and for its edges."""

    def extended(expansion: Pattern) -> Pattern:
        values: list[Expression] = [
            ListOf(tuple(VertexField(vertex, "name") for vertex in range(len(expansion.vertices)))),
            ListOf(tuple(EdgeField(edge, "id") for edge in range(len(expansion.edges)))),
        ]
        parts = _keys(expansion) if expansion.groupings else values
        hidden = (Column(f"{HIDDEN}{number}", value) for number, value in enumerate(parts))
        return replace(expansion, columns=(*expansion.columns, *hidden))

    return replace(extended(pattern), shorter=tuple(map(extended, pattern.shorter)))


def are_identified_alike(old: Pattern, new: Pattern) -> bool:
    """Whether both have matches of one shape, or groups of the same keys, though one may show more columns."""

    def basis(pattern: Pattern) -> object:
        keys = [_meant(pattern, key) for key in _keys(pattern)] if pattern.groupings else None
        return keys, [(one.vertices, one.edges) for one in pattern.expansions]

    lasting = [_lasting_columns(pattern) for pattern in (old, new)]
    common = set(lasting[0]) & set(lasting[1])
    if basis(old) != basis(new) or (new.groupings and any(lasting[0][name] != lasting[1][name] for name in common)):
        return False
    return common.issuperset(_needed(old, lasting[0])) or common.issuperset(_needed(new, lasting[1]))


def shared_identity(old: Pattern, new: Pattern) -> list[str] | None:
    """The columns by which a reader knows a row of both, or None if the two are told apart by different ones."""
    lasting = [_lasting_columns(pattern) for pattern in (old, new)]
    common = [name for name in lasting[0] if name in lasting[1]]
    needed = {name for pattern, columns in zip((old, new), lasting, strict=True) for name in _needed(pattern, columns)}
    if bool(old.groupings) != bool(new.groupings) or not needed.issubset(common):
        return None
    return [name for name in common if name in needed or _is_vertex(lasting[1][name])]


def _lasting_columns(pattern: Pattern) -> dict[str, Expression]:
    """Those that stay the same while a row lives, in terms of the match."""

    def lasts(leaf: Expression) -> bool:
        if isinstance(leaf, GroupField):
            grouping = pattern.groupings[leaf.grouping]
            return leaf.number < len(grouping.keys) and leaf.number not in grouping.carried
        return not isinstance(leaf, SubqueryField)

    columns = (column for column in pattern.columns if all(map(lasts, leaves_of(column.value))))
    return {column.name: _meant(pattern, column.value) for column in columns}


def _keys(pattern: Pattern) -> list[Expression]:
    """Those of its last grouping that tell the groups apart."""
    *earlier, last = pattern.groupings
    return [GroupField(key, len(earlier)) for key in range(len(last.keys)) if key not in last.carried]


def _meant(pattern: Pattern, value: Expression) -> Expression:
    key = pattern.meaning_of(value) if isinstance(value, GroupField) else None
    return value if key is None or isinstance(key, Aggregate) else _meant(pattern, key)


def _needed(pattern: Pattern, columns: dict[str, Expression]) -> list[str]:
    """Without those that follow from the others, as an edge's attributes do from its id."""
    shown = {part for value in columns.values() for part in (value.items if isinstance(value, ListOf) else [value])}
    edges = {part.edge for part in shown if isinstance(part, EdgeField) and part.name == "id"}
    ends = {end for edge in map(pattern.edges.__getitem__, edges) if edge.directed for end in (edge.src, edge.dst)}
    vertices = ends | {part.vertex for part in shown if isinstance(part, VertexField) and part.name == "name"}

    def follows(value: Expression) -> bool:
        first = value.items[0] if isinstance(value, ListOf) else value
        if isinstance(first, EdgeField) and first.name == "id":
            return False
        return _is_given(value, edges, ends if _is_vertex(first) else vertices)

    return [name for name, value in columns.items() if not follows(value)]


def _is_given(value: Expression, edges: Collection[int], vertices: Collection[int]) -> bool:
    return all(
        leaf.edge in edges if isinstance(leaf, EdgeField) else isinstance(leaf, VertexField) and leaf.vertex in vertices
        for leaf in leaves_of(value)
        if isinstance(leaf, Leaf)
    )


def _is_vertex(value: Expression) -> bool:
    return isinstance(value, VertexField) and value.name == "name"
