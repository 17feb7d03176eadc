"""`EXISTS { }`, `COUNT { }`, `CALL`, and a pattern as a condition.

A subquery's expressions are read like any others, with its own vertices and edges numbered from `_INNER`. Then all that
they read of the outer row is split off, and the rest is numbered from 0.
"""

from collections.abc import Iterator
from dataclasses import replace

from .ast import (
    Aggregate,
    Anchor,
    EdgeField,
    Expression,
    Grouping,
    Literal,
    Operation,
    OuterField,
    Pattern,
    Selection,
    Subquery,
    SubqueryField,
    VertexField,
    leaves_of,
)
from .errors import SyntaxProblem, quoted
from .formulas import with_selection
from .matching import Matching, read_span
from .parser import Node
from .paths import Place, expand_paths, is_closed, number_of, split_off
from .reader import Reader
from .rewrite import Field, with_fields
from .scope import Scope, Term, name_of
from .unsupported import unsupported

_INNER = 1_000
_COUNT = Aggregate("count", None)
_REFUSED = {
    "window": "WINDOW inside a subquery",
    "passes": "WITH inside a subquery",
    "lookup": "a subquery inside a subquery",
    "ordering": "ORDER BY, SKIP or LIMIT inside a subquery",
}


def read_search(reader: Reader, node: Node) -> Expression:
    is_existence = node.tokens[0].lower() == "exists"
    return _count(reader, node.children[0], is_existence=is_existence)


def read_pattern_test(reader: Reader, node: Node) -> Expression:
    clause = replace(node, rule="match", children=(replace(node, rule="chain"),))
    return _count(reader, replace(node, children=(clause,)), is_existence=True)


def read_lookup(reader: Reader, clause: Node) -> dict[str, Term]:
    """The values that a CALL adds."""
    imports, body = clause.child("imports"), clause.every("subquery")[0]
    scope, listed = reader.scope, imports.children if imports else ()
    if not (imports and imports.child("everything")):
        terms = {name_of(variable.tokens[0]): scope.term(variable) for variable in listed}
        scope = scope.only(terms, "CALL sees only the names in its parentheses, so list it there")
    inner, returns = _Inner(reader, body, scope), body.child("returns")
    usage = "CALL returns only aggregates, each with a name, as in RETURN count(*) AS n, max(y.time) AS last"
    if not returns or returns.tokens:
        raise SyntaxProblem(usage, returns.start if returns else body.end - 1)
    added: dict[str, Term] = {}
    for column in returns.children:
        if not column.tokens:
            raise SyntaxProblem(usage, column.start)
        with reader.seeing(inner.scope, inner.aggregate):
            term = reader.item(column.children[0])
        leaves = list(leaves_of(term.value))
        if any(map(_is_inner, leaves)) or not any(map(inner.has_field, leaves)):
            raise SyntaxProblem(usage, column.start)
        if (name := name_of(column.tokens[0])) in added or name in reader.scope.terms:
            raise SyntaxProblem(f"{quoted(name)} already names something: choose another name", column.start)
        added[name] = term
    inner.finish(is_existence=False)
    return added


def _count(reader: Reader, body: Node, *, is_existence: bool) -> Expression:
    inner = _Inner(reader, body, reader.scope)
    if returns := body.child("returns"):
        if returns.tokens and not is_existence:
            raise unsupported("DISTINCT inside COUNT { }", returns.start)
        with reader.seeing(inner.scope, _refuse_aggregate):
            for column in returns.every("column"):
                reader.item(column.children[0])  # what it returns makes no difference, but must make sense
    count = inner.aggregate(_COUNT, body.start)
    inner.finish(is_existence=is_existence)
    return reader.operation(">", [count, Literal(0)], body.start) if is_existence else count


def _refuse_aggregate(_: Aggregate, at: int) -> Expression:
    raise unsupported("an aggregate inside EXISTS { } or COUNT { }", at)


class _Inner:
    def __init__(self, reader: Reader, body: Node, outer: Scope) -> None:
        if outer.is_inner:
            raise unsupported("a subquery inside a subquery", body.start)
        returns = body.child("returns")
        for clause in (*body.children, *(returns.children if returns else ())):
            if clause.rule in _REFUSED:
                raise unsupported(_REFUSED[clause.rule], clause.start)
        self._reader, self._body, self._outer_scope = reader, body, outer
        self._number = len(reader.stages.subqueries)
        self._matching = Matching(body.every("match"), _INNER)
        self._aggregates: list[Aggregate] = []
        self._outer: dict[Expression, OuterField] = {}
        self._shared: list[tuple[int, OuterField]] = []
        self.scope = replace(outer.including(self._matching.terms), is_inner=True)
        with reader.seeing(self.scope):
            self._conditions = [*self._matching.conditions(reader), *self._share()]
        if not self._shared:
            raise SyntaxProblem(
                "the subquery shares no vertex with the outer query: name one in its pattern, and after CALL too, "
                "as in CALL (a) { MATCH (a)-->() RETURN count(*) AS n }",
                body.start,
            )

    def aggregate(self, aggregate: Aggregate, _: int) -> SubqueryField:
        if aggregate not in self._aggregates:
            self._aggregates.append(aggregate)
        return SubqueryField(self._number, self._aggregates.index(aggregate))

    def has_field(self, leaf: Expression) -> bool:
        return isinstance(leaf, SubqueryField) and leaf.subquery == self._number

    def finish(self, *, is_existence: bool) -> None:
        reader, declared, within = self._reader, self._matching.declared, self._body.child("within")
        span, has_unit = read_span(reader, within)
        anchor = self._anchor(within, span) if within and within.tokens and span is not None else None
        conditions = list(map(self._own, self._conditions))
        correlated = [c for c in conditions if any(isinstance(leaf, OuterField) for leaf in leaves_of(c))]
        grouping = Grouping((), tuple(self._aggregates)).with_values(self._own)
        draft = Pattern(
            text=reader.text,
            vertices=tuple(declared.vertices),
            edges=tuple(declared.edges),
            conditions=tuple(condition for condition in conditions if condition not in correlated),
            within=None if anchor else span,
            within_has_unit=has_unit,
            columns=(),
            stages=(Selection(tuple(correlated)), grouping) if correlated else (grouping,),
        )
        pattern = with_selection(expand_paths(draft, declared.lengths, frozenset(declared.leftward)))
        subquery = Subquery(self._number, pattern, tuple(self._outer), tuple(self._shared), anchor, is_existence)
        reader.stages.add(subquery, self._body.start)
        reader.paths = {edge: lengths for edge, lengths in reader.paths.items() if edge < _INNER}

    def _share(self) -> Iterator[Expression]:
        """Notes the outer vertices that its pattern names, and gives a condition for each such edge."""
        for name, term in self._matching.terms.items():
            if not (outer := self._outer_scope.terms.get(name)):
                continue
            is_path = self._reader.is_path(term.value) or self._reader.is_path(outer.value)
            if is_path or not outer.is_whole or type(outer.value) is not type(term.value):
                raise SyntaxProblem(
                    f"{quoted(name)} already names something else in the outer query: choose another name", term.at
                )
            if isinstance(term.value, VertexField):
                self._shared.append((term.value.vertex - _INNER, self._of_outer_row(outer.value)))
            else:
                yield Operation("=", (term.value, outer.value))

    def _anchor(self, within: Node, span: int) -> Anchor:
        node = within.children[1]
        name = name_of(node.tokens[0]) if node.rule == "variable" else None
        with self._reader.seeing(self._outer_scope if name in self._outer_scope.terms else self.scope):
            term = self._reader.item(node)
        edge = term.value
        if not (term.is_whole and isinstance(edge, EdgeField)) or self._reader.is_path(edge) or _is_inner(edge):
            raise SyntaxProblem(
                f"{within.tokens[0].upper()} needs a single edge of the outer query: name one there, as in -[x]->, "
                "or take an end of a path, as in p[-1]",
                node.start,
            )
        time, id_ = (self._of_outer_row(EdgeField(edge.edge, field)) for field in ("time", "id"))
        return Anchor(edge.edge, within.tokens[0].lower() == "after", span, time, id_)

    def _of_outer_row(self, value: Expression) -> OuterField:
        if not is_closed(value):
            raise unsupported("a subquery on each item of a list or a path", self._body.start)
        return self._outer.setdefault(value, OuterField(len(self._outer)))

    def _own(self, expression: Expression) -> Expression:
        if not is_closed(expression):
            raise unsupported("a subquery on each item of a list or a path", self._body.start)
        return with_fields(split_off(expression, _is_inner, self._of_outer_row), _from_zero)


def _is_inner(leaf: Expression) -> bool:
    if place := Place.of(leaf):
        return place.path >= _INNER
    return isinstance(leaf, Field) and number_of(leaf) >= _INNER


def _from_zero(field: Field) -> Field:
    place = Place.of(field)
    return type(field)(
        Place(place.path - _INNER, place.offset).number if place else number_of(field) - _INNER, field.name
    )
