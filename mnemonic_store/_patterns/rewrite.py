"""Walks and rewrites expressions."""

from collections.abc import Callable, Iterator
from itertools import chain

from .ast import (
    Aggregate,
    EdgeField,
    Expression,
    GroupField,
    InRanges,
    Literal,
    OneOf,
    Operation,
    Pattern,
    Seconds,
    Untyped,
    VertexField,
    leaves_of,
    operands_of,
    walk,
    with_operands,
)

Field = EdgeField | VertexField
AnyField = Field | GroupField
# Fields that a pattern cannot name: a vertex's name as text, even where names are integers, and its number.
NAME_TEXT, NUMBER = "\0text", "\0number"
SRC_NUMBER = "\0src"  # an edge's field that no pattern can name: the number of its src
HAS_LABEL = "has label"
MIRRORED = {"<": ">", "<=": ">=", "=": "=", ">=": "<=", ">": "<"}  # a comparison, when its sides are swapped
TEXT_TESTS = ("starts with", "ends with", "contains")


def fields_of(expression: Expression) -> Iterator[Field]:
    """Those of the match: not a group's."""
    return (leaf for leaf in leaves_of(expression) if isinstance(leaf, Field))


def fields_in(pattern: Pattern) -> list[Field]:
    """Those that it tests, groups by, totals or returns, at any length of its paths, each once."""
    expressions = (expression for expansion in pattern.expansions for expression in expressions_in(expansion))
    return list(dict.fromkeys(field for expression in expressions for field in fields_of(expression)))


def expressions_in(pattern: Pattern) -> Iterator[Expression]:
    yield from pattern.conditions
    yield from (column.value for column in pattern.columns)
    if pattern.grouping:
        yield from (*pattern.grouping.values, *pattern.grouping.conditions)


def behind(expression: Expression, pattern: Pattern) -> Iterator[Expression]:
    """All the expressions inside one, and inside the keys and sums that it reads of a group."""
    for inner in walk(expression):
        yield inner
        if isinstance(inner, GroupField) and pattern.grouping:
            part = (*pattern.grouping.keys, *pattern.grouping.aggregates)[inner.number]
            value = (part.value if part.function == "sum" else None) if isinstance(part, Aggregate) else part
            yield from walk(value) if value else ()


def ungrouped(expression: Expression, pattern: Pattern) -> Expression:
    """A group's key is the expression that it is made of."""
    keys = pattern.grouping.keys if pattern.grouping else ()
    if isinstance(expression, GroupField) and expression.number < len(keys):
        return keys[expression.number]
    return expression


def has_span_with_unit(pattern: Pattern) -> bool:
    """Whether a duration with a unit, or a date, applies to its edges' times: `WITHIN 1h`, `x.time - y.time < 30s`."""

    def applies(expression: Expression) -> bool:
        if isinstance(expression, Operation) and expression.operator in ("and", "or", "not"):
            return any(map(applies, expression.operands))
        inside = list(behind(expression, pattern))
        listed = (item for inner in inside if isinstance(inner, OneOf) for item in inner.values.items)
        has_time = any(isinstance(inner, EdgeField) and inner.name == "time" for inner in inside)
        return has_time and any(isinstance(inner, Seconds) for inner in chain(inside, listed))

    return pattern.within_has_unit or any(map(applies, expressions_in(pattern)))


def differs_from_format_1(pattern: Pattern) -> bool:
    """Whether the release that wrote format 1 could give it other rows, so that rows kept by that one are stale."""
    inside = (inner for expression in expressions_in(pattern) for inner in walk(expression))
    return any(isinstance(inner, Untyped) or getattr(inner, "operator", "") == HAS_LABEL for inner in inside)


def edges_of(expression: Expression) -> frozenset[int]:
    return frozenset(field.edge for field in fields_of(expression) if isinstance(field, EdgeField))


def vertices_of(expression: Expression) -> frozenset[int]:
    return frozenset(field.vertex for field in fields_of(expression) if isinstance(field, VertexField))


def with_fields(expression: Expression, replace: Callable[[Field], Expression]) -> Expression:
    if isinstance(expression, Field):
        return replace(expression)
    return with_operands(expression, [with_fields(operand, replace) for operand in operands_of(expression)])


def with_names_as_text(expression: Expression) -> Expression:
    """Makes `a.name = 7` and `a.name = '7'` one condition, likewise for labels, and `a = b` a test of numbers."""
    match expression:
        case Operation("=" | "<>" as operator, (VertexField(one, "name"), VertexField(other, "name"))):
            return Operation(operator, (VertexField(one, NUMBER), VertexField(other, NUMBER)))
        case Operation("=" | "<>" as operator, (Literal() as constant, field) | (field, Literal() as constant)):
            if _is_text_field(field):
                return Operation(operator, (_as_text_field(field), _as_text(constant)))
        case OneOf(field, values) if _is_text_field(field):
            return OneOf(_as_text_field(field), values.with_integers_as_text)
        case InRanges(operand, values):
            return InRanges(_as_text_field(with_names_as_text(operand)), values)
        case Operation(operator, operands) if operator in TEXT_TESTS:
            return Operation(operator, tuple(_as_text_field(with_names_as_text(operand)) for operand in operands))
    return with_operands(expression, [with_names_as_text(operand) for operand in operands_of(expression)])


def labels_in(condition: Expression) -> tuple[Field, frozenset[str]] | None:
    """If the condition is that a label is one of some texts: the field, and the texts."""
    match condition:
        case Operation("=", (EdgeField(_, "label") | VertexField(_, "label") as field, Literal(str(label)))):
            return field, frozenset([label])
        case OneOf(EdgeField(_, "label") | VertexField(_, "label") as field, values):
            return field, frozenset(item for item in values.items if isinstance(item, str))
    return None


def _is_text_field(expression: Expression) -> bool:
    match expression:
        case VertexField(_, "name" | "label") | EdgeField(_, "label"):
            return True
    return False


def _as_text_field(expression: Expression) -> Expression:
    is_name = isinstance(expression, VertexField) and expression.name == "name"
    return VertexField(expression.vertex, NAME_TEXT) if isinstance(expression, VertexField) and is_name else expression


def _as_text(constant: Literal) -> Literal:
    return Literal(str(constant.value)) if constant.kind == "int" else constant
