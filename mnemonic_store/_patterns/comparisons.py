"""Comparisons. A date in quotes, and an untyped parameter, take the type of the other side."""

from itertools import pairwise

from .ast import (
    Constants,
    EdgeField,
    Expression,
    Literal,
    OneOf,
    Operation,
    Untyped,
    UntypedConstants,
    VertexField,
)
from .errors import SyntaxProblem
from .literals import as_untyped, is_date, read_date, reading_of
from .parser import Node
from .reader import Reader
from .rewrite import MIRRORED, alternatives_of, evident_kind
from .scope import Term, not_a_value
from .signatures import TEXT


def read_comparison(reader: Reader, node: Node) -> Expression:
    pairs = zip(node.tokens, pairwise(map(reader.term, node.children)), strict=True)
    return reader.operation("and", [compare(reader, operator, *pair) for operator, pair in pairs], node.start)


def compare(reader: Reader, operator: str, left: Term, right: Term) -> Expression:
    if left.is_whole != right.is_whole:
        raise not_a_value(left if left.is_whole else right)
    if left.is_whole and type(left.value) is not type(right.value):
        raise SyntaxProblem(
            "a vertex is compared with an edge: compare two vertices, two edges or their fields", left.at
        )
    operator = "<>" if operator == "!=" else str(operator)
    operands = [_beside(reader, left, operator, right), _beside(reader, right, operator, left)]
    if isinstance(operands[0], Untyped):
        operator, operands = MIRRORED.get(operator, operator), operands[::-1]
    return reader.operation(operator, operands, left.at)


def one_of(reader: Reader, term: Term, constants: Constants, at: int) -> OneOf:
    if term.is_whole:
        raise not_a_value(term)
    like = reader.stages.like(term.value)
    if isinstance(constants, UntypedConstants) and (kind := _kind(like, "=")):
        constants = Constants(constants.items if kind == TEXT else constants.readings)
    if _is_time(like):
        constants = Constants(tuple(read_date(item, at) if isinstance(item, str) else item for item in constants.items))
    return OneOf(Literal(term.text) if term.text and str in constants.types else term.value, constants)


def _beside(reader: Reader, term: Term, operator: str, other: Term) -> Expression:
    quoted_text = term.value.value if isinstance(term.value, Literal) and isinstance(term.value.value, str) else None
    text = term.text or quoted_text
    if text is None or other.text is not None:
        return term.value
    like = reader.stages.like(other.value)
    if _is_time(like):
        return (term.text and reading_of(text)) or read_date(text, term.at)
    kind = _kind(like, operator)
    if kind == TEXT or not (term.text or is_date(text)):
        return Literal(text)
    return (reading_of(text) or term.value) if kind else as_untyped(text)


def _kind(expression: Expression, operator: str) -> str | None:
    """Names may be integers, but are equal just when their texts are."""
    is_name = isinstance(expression, VertexField) and expression.name == "name"
    return TEXT if is_name and operator in ("=", "<>") else evident_kind(expression)


def _is_time(expression: Expression) -> bool:
    """Whether this is an edge's time, perhaps with something added or taken away."""
    if isinstance(expression, Operation) and evident_kind(expression) != TEXT:
        parts = (
            expression.operands
            if expression.operator in ("+", "-", "avg", "percentileCont")
            else alternatives_of(expression)
        )
        return any(map(_is_time, parts))
    return isinstance(expression, EdgeField) and expression.name == "time"
