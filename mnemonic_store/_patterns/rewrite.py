"""Walks and rewrites expressions."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import cast

from . import signatures
from .ast import (
    AnyOf,
    Constants,
    EdgeField,
    Expression,
    FitsOneOf,
    InRanges,
    ListOf,
    Literal,
    OneOf,
    OneOfRows,
    Operation,
    Pattern,
    Seconds,
    Untyped,
    Value,
    VertexField,
    leaves_of,
    operands_of,
    walk,
    with_operands,
)
from .signatures import BOOLEAN, DISTINCT, HAS_LABEL, LIST, SIGNATURES, TEXT
from .spelled_out import spelled_out

Field = EdgeField | VertexField
# Fields that a pattern cannot name: a vertex's name as text, even where names are integers, and its number.
NAME_TEXT, NUMBER = "\0text", "\0number"
SRC_NUMBER = "\0src"  # an edge's field that no pattern can name: the number of its src
MIRRORED = {"<": ">", "<=": ">=", "=": "=", ">=": "<=", ">": "<"}  # a comparison, when its sides are swapped
_KIND_OF_VALUE = {
    int: signatures.NUMBER,
    float: signatures.NUMBER,
    Seconds: signatures.NUMBER,
    str: TEXT,
    bool: BOOLEAN,
}


def fields_of(expression: Expression) -> Iterator[Field]:
    """Those of the match: not a group's."""
    return (leaf for leaf in leaves_of(expression) if isinstance(leaf, Field))


def fields_in(pattern: Pattern) -> list[Field]:
    """Those that it or a subquery tests, groups by, totals or returns, each once."""
    return list(dict.fromkeys(inner for inner in all_inside(pattern) if isinstance(inner, Field)))


def expressions_in(pattern: Pattern) -> list[Expression]:
    """Of all stages and subqueries, spelled out."""
    whole = spelled_out(pattern)
    return [*whole.conditions, *(column.value for column in whole.columns)]


def all_inside(pattern: Pattern) -> Iterator[Expression]:
    return chain.from_iterable(map(walk, expressions_in(pattern)))


def has_span_with_unit(pattern: Pattern) -> bool:
    """Whether a duration with a unit, or a date, applies to its edges' times: `WITHIN 1h`, `x.time - y.time < 30s`."""

    def applies(expression: Expression) -> bool:
        if isinstance(expression, Operation) and expression.operator in ("and", "or", "xor", "not", "case"):
            return any(map(applies, expression.operands))
        inside = list(_behind(expression))
        listed = (item for inner in inside if isinstance(inner, OneOf) for item in inner.values.items)
        has_time = any(isinstance(inner, EdgeField) and inner.name == "time" for inner in inside)
        return has_time and any(isinstance(inner, Seconds) for inner in chain(inside, listed))

    return spelled_out(pattern).within_has_unit or any(map(applies, expressions_in(pattern)))


def _behind(expression: Expression) -> Iterator[Expression]:
    """Itself and all inside it, but for what is only counted."""
    yield expression
    for operand in () if getattr(expression, "operator", "") == "count" else operands_of(expression):
        yield from _behind(operand)


def differs_from_format_1(pattern: Pattern) -> bool:
    """Whether the release that wrote format 1 could give it other rows, so that rows kept by that one are stale."""
    return any(
        isinstance(inner, Untyped) or getattr(inner, "operator", "") == HAS_LABEL or may_join_texts(inner)
        for inner in all_inside(pattern)
    )


def may_join_texts(expression: Expression) -> bool:
    return getattr(expression, "operator", "") == "+" and evident_kind(expression) != signatures.NUMBER


def kind_of_value(value: Value | Seconds) -> str | None:
    return _KIND_OF_VALUE.get(type(value))


def alternatives_of(expression: Expression) -> tuple[Expression, ...]:
    """The values among which a CASE, a `coalesce`, a `min` or the like chooses."""
    match expression:
        case Operation("case", operands):
            return *operands[1::2], operands[-1]
        case Operation("coalesce", operands):
            return operands
        case Operation(operator, (value, *_)) if operator in ("min", "max", "percentileDisc", DISTINCT):
            return (value,)
    return ()


def evident_kind(expression: Expression, of_leaf: Callable[[Expression], str | None] = lambda _: None) -> str | None:
    """The kind of its values, if that is known. `of_leaf` tells it where the form does not, as of an attribute."""
    match expression:
        case Literal(value):
            return kind_of_value(value)
        case Seconds() | EdgeField(_, "id" | "time"):
            return signatures.NUMBER
        case EdgeField(_, name) | VertexField(_, name) if name in ("label", NAME_TEXT):
            return TEXT
        case Constants() | ListOf():
            return LIST
        case OneOf() | InRanges() | FitsOneOf() | OneOfRows() | AnyOf():
            return BOOLEAN
        case Operation("[]", (Operation("split"), _)):
            return TEXT
        case Operation(operator, operands) if operator == "+" or alternatives_of(expression):
            kinds = [evident_kind(part, of_leaf) for part in alternatives_of(expression) or operands]
            return TEXT if TEXT in kinds else next(filter(None, kinds), None)
        case Operation(operator) if operator in SIGNATURES and SIGNATURES[operator].gives:
            return SIGNATURES[operator].gives
    return of_leaf(expression)


def edges_of(expression: Expression) -> frozenset[int]:
    return frozenset(field.edge for field in fields_of(expression) if isinstance(field, EdgeField))


def vertices_of(expression: Expression) -> frozenset[int]:
    return frozenset(field.vertex for field in fields_of(expression) if isinstance(field, VertexField))


def homes_of(condition: Expression, pattern: Pattern) -> list[int]:
    """The pattern edges that, with their ends, have all that it reads."""
    edges, vertices = edges_of(condition), vertices_of(condition)
    return [n for n, edge in enumerate(pattern.edges) if edges <= {n} and vertices <= {edge.src, edge.dst}]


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
        case OneOfRows(operands, columns):
            tests = [with_names_as_text(OneOf(*pair)) for pair in zip(operands, columns, strict=True)]
            return OneOfRows(*zip(*((test.operand, test.values) for test in cast(list[OneOf], tests)), strict=True))
    operands = tuple(map(with_names_as_text, operands_of(expression)))
    is_text = _text_operands(with_operands(expression, operands))
    return with_operands(expression, [_as_text_field(item) if is_text(n) else item for n, item in enumerate(operands)])


def _text_operands(whole: Expression) -> Callable[[int], bool]:
    """Tells by its place whether an operand is meant as text."""
    match whole:
        case Operation("in", (_, Operation("split"))) | InRanges() | FitsOneOf():
            return lambda _: True
        case Operation("+" | "case" | "coalesce") if evident_kind(whole) == TEXT:
            return lambda _: True
        case Operation("=" | "<>", operands) if TEXT in map(evident_kind, operands):
            return lambda _: True
        case Operation(operator) if operator in SIGNATURES:
            return lambda place: SIGNATURES[operator].need(place) == TEXT
    return lambda _: False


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
