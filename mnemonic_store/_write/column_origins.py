"""Which columns of a query's rows can show a vertex, so that an erasure blanks those rows and no others."""

from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from mnemonic_store._base.attribute_names import resolve
from mnemonic_store._execution.projection import columns_of
from mnemonic_store._outputs.erasure import IMPERSONAL, Extent, Origin
from mnemonic_store._patterns.ast import (
    Aggregate,
    EdgeField,
    Expression,
    GroupField,
    ListOf,
    Literal,
    Operation,
    OuterField,
    Pattern,
    SubqueryField,
    VertexField,
)
from mnemonic_store._patterns.rewrite import alternatives_of
from mnemonic_store._patterns.signatures import BOOLEAN, NUMBER, SIGNATURES
from mnemonic_store._views.view import View

_OF_SIMULATIONS = [Origin("centre", "name"), Origin("vertex", "name"), Origin("variable", IMPERSONAL)]


class _Scope(NamedTuple):
    pattern: Pattern
    named: Collection[int] = ()  # the vertices whose names are columns
    outer: Sequence[tuple[Expression, "_Scope"]] = ()  # what a subquery reads of its outer row


def origins_of(view: View) -> list[Origin]:
    if not view.spec.is_search:
        return _OF_SIMULATIONS
    pattern, catalog = view.spec.pattern, view.graph.catalog
    columns = {column: _meaning(pattern, value) for column, value in columns_of(pattern, catalog).items()}
    # A row that has a vertex's name is told by that, which is surer than by its attributes.
    named = {value.vertex for value in columns.values() if isinstance(value, VertexField) and value.name == "name"}
    origins = [Origin(column, IMPERSONAL) for column, value in columns.items() if _is_id_or_time(value)]
    for column, value in columns.items():
        for origin in _origins(Origin(column, ""), value, _Scope(pattern, named)):
            is_built_in = origin.field in VertexField.BUILT_IN
            stored = origin.field if is_built_in else resolve(origin.field, catalog.vertex_types)
            origins += [origin._replace(field=stored)] if stored else []
    return origins


def _meaning(pattern: Pattern, value: Expression | Aggregate) -> Expression | Aggregate:
    return _meaning(pattern, pattern.meaning_of(value)) if isinstance(value, GroupField) else value


def _is_id_or_time(value: Expression | Aggregate) -> bool:
    """Of an edge. They stay, so that a row's removal can still be paired with its addition."""
    if isinstance(value, ListOf):
        return all(map(_is_id_or_time, value.items))
    return isinstance(value, EdgeField) and value.name in ("id", "time")


def _origins(origin: Origin, value: Expression | Aggregate, scope: _Scope) -> Iterator[Origin]:
    """`origin` tells what is done with this value on its way to the column."""
    operands: Collection[Expression] = ()
    match value := _meaning(scope.pattern, value):
        case VertexField(vertex, field) if field == "name" or vertex not in scope.named:
            yield origin._replace(field=field)
        case Aggregate(function, operand) if operand and function != "count":
            operands = [operand]
        case ListOf(items):
            operands = items
        case Operation("case"):
            operands = alternatives_of(value)
        case Operation(operator, parts) if _keeps_spelling(operator):
            extent, operands = max(origin.extent, _extent_in(value)), parts
            case = origin.case or operator * (operator in ("toLower", "toUpper"))
            origin = origin._replace(extent=extent, case=case)
        case SubqueryField(number):
            subquery = scope.pattern.subqueries[number]
            inner = _Scope(subquery.pattern, outer=[(passed, scope) for passed in subquery.outer])
            yield from _origins(origin, scope.pattern.meaning_of(value), inner)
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
