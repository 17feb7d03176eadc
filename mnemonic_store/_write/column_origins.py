"""Which columns of a query's rows can show a vertex or its values, so that an erasure can find those rows."""

from collections.abc import Collection, Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from mnemonic_store._execution.projection import columns_of, is_id_or_time
from mnemonic_store._outputs.erasure import IMPERSONAL, NAME, Extent, Origin
from mnemonic_store._patterns import parse
from mnemonic_store._patterns.ast import (
    Aggregate,
    EdgeField,
    Expression,
    GroupField,
    Leaf,
    ListOf,
    Literal,
    Operation,
    OuterField,
    Pattern,
    SubqueryField,
    VertexField,
    leaves_of,
    operands_of,
    with_operands,
)
from mnemonic_store._patterns.rewrite import Field, alternatives_of, edges_of, vertices_of, with_fields
from mnemonic_store._patterns.signatures import BOOLEAN, NUMBER, SIGNATURES
from mnemonic_store._patterns.unparse import Wording
from mnemonic_store._views.view import View

HOP = "MATCH (s)-[e]->(d)"  # a value is worded as one of this edge and its ends, or of `s` alone
_OF_SEVERAL = "null"  # a value that no single edge or vertex has
_OF_SIMULATIONS = [Origin("centre", NAME), Origin("vertex", NAME), Origin("variable", IMPERSONAL)]


class _Scope(NamedTuple):
    pattern: Pattern
    named: Collection[int] = ()  # the vertices whose names the kept row has
    outer: Sequence[tuple[Expression, "_Scope"]] = ()  # what a subquery reads of its outer row


def origins_of(view: View) -> list[Origin]:
    if not view.spec.is_search:
        return _OF_SIMULATIONS
    pattern, catalog = view.spec.pattern, view.graph.catalog
    columns = {column: _meaning(pattern, value) for column, value in columns_of(pattern, catalog).items()}
    named = {value.vertex for value in columns.values() if isinstance(value, VertexField) and value.name == NAME}
    scope = _Scope(pattern, named if pattern.groupings else range(len(pattern.vertices)))
    # Ids and times stay, so that a row's removal can still be paired with its addition.
    origins = [Origin(column, IMPERSONAL) for column, value in columns.items() if is_id_or_time(value)]
    for column, value in columns.items():
        origins += [origin for origin in _origins(Origin(column, ""), value, scope) if origin.source == NAME]
        origins += [Origin(column, source) for source in _unowned(value, scope)]
    return origins


def _unowned(value: Expression | Aggregate, scope: _Scope) -> Iterator[str]:
    """The values that a column shows without the names of those whose they are."""
    match value := _meaning(scope.pattern, value):
        case Aggregate(function, operand):
            if operand and _keeps_spelling(function):
                yield from _unowned(operand, scope)
        case ListOf(items):
            yield from (source for item in items for source in _unowned(item, scope))
        case SubqueryField():
            yield from _unowned(scope.pattern.meaning_of(value), _inside(value, scope))
        case OuterField(number):
            yield from _unowned(*scope.outer[number])
        case _:
            sources = [origin.source for origin in _origins(Origin("", ""), value, scope)]
            value = _ungrouped(scope.pattern, value)
            is_from_one_name = isinstance(value, Operation) and sources and len(set(_read(value))) == 1
            if set(sources) - {NAME} or is_from_one_name:
                yield _worded(scope.pattern, value)


def _worded(pattern: Pattern, value: Expression) -> str:
    edges, vertices = edges_of(value), vertices_of(value)
    ends = [end for edge in edges for end in (pattern.edges[edge].src, pattern.edges[edge].dst)] or list(vertices)[:1]
    if len(edges) > 1 or vertices - set(ends) or not all(isinstance(leaf, Field) for leaf in _read(value)):
        return _OF_SEVERAL

    def moved(field: Field) -> Field:
        return type(field)(ends.index(field.vertex) if isinstance(field, VertexField) else 0, field.name)

    return _wording().of(with_fields(value, moved))


@cache
def _wording() -> Wording:
    return Wording(parse(HOP))


def _read(value: Expression) -> list[Leaf]:
    return [leaf for leaf in leaves_of(value) if isinstance(leaf, Leaf)]


def _ungrouped(pattern: Pattern, value: Expression) -> Expression:
    """With what each key stands for."""
    if isinstance(meant := _meaning(pattern, value), Aggregate):
        return value
    return with_operands(meant, [_ungrouped(pattern, operand) for operand in operands_of(meant)])


def _inside(field: SubqueryField, scope: _Scope) -> _Scope:
    subquery = scope.pattern.subqueries[field.subquery]
    named = [vertex for vertex, outer in subquery.shared if _is_named(subquery.outer[outer.number], scope)]
    return _Scope(subquery.pattern, named, [(passed, scope) for passed in subquery.outer])


def _is_named(vertex: Expression, scope: _Scope) -> bool:
    return isinstance(meant := _meaning(scope.pattern, vertex), VertexField) and meant.vertex in scope.named


def _meaning(pattern: Pattern, value: Expression | Aggregate) -> Expression | Aggregate:
    return _meaning(pattern, pattern.meaning_of(value)) if isinstance(value, GroupField) else value


def _origins(origin: Origin, value: Expression | Aggregate, scope: _Scope) -> Iterator[Origin]:
    """`origin` tells what is done with this value on its way to the column."""
    operands: Collection[Expression] = ()
    match value := _meaning(scope.pattern, value):
        case VertexField(vertex, field) if field == NAME or vertex not in scope.named:
            yield origin._replace(source=field)
        case EdgeField(edge, field) if not is_id_or_time(value):
            if not {scope.pattern.edges[edge].src, scope.pattern.edges[edge].dst}.issubset(scope.named):
                yield origin._replace(source=f"e.{field}")
        case Aggregate(function, operand) if operand and _keeps_spelling(function):
            operands = [operand]
        case ListOf(items):
            operands = items
        case Operation("case"):
            operands = alternatives_of(value)
        case Operation(operator, parts) if _keeps_spelling(operator):
            extent, operands = max(origin.extent, _extent_in(value)), parts
            case = origin.case or operator * (operator in ("toLower", "toUpper"))
            origin = origin._replace(extent=extent, case=case)
        case SubqueryField():
            yield from _origins(origin, scope.pattern.meaning_of(value), _inside(value, scope))
        case OuterField(number):
            yield from _origins(origin, *scope.outer[number])
    for operand in operands:
        yield from _origins(origin, operand, scope)


def _keeps_spelling(operator: str) -> bool:
    return operator in ("toInteger", "toFloat") or SIGNATURES[operator].gives not in (NUMBER, BOOLEAN)


def _extent_in(operation: Operation) -> Extent:
    """That of its operands."""
    if operation.operator == "+":
        is_apart = all(
            _ends_in_mark(left, -1) or _ends_in_mark(right, 0) for left, right in pairwise(operation.operands)
        )
        return Extent.WORD if is_apart else Extent.PART
    return Extent.WORD if operation.operator == "replace" else Extent.WHOLE


def _ends_in_mark(text: Expression, end: int) -> bool:
    """Whether it surely has neither a letter nor a digit at this end."""
    match text:
        case Operation("+", operands):
            return _ends_in_mark(operands[end], end)
        case Literal(str(value)) if value:
            return not value[end].isalnum()
    return False
