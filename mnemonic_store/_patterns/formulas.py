"""What the search can decide of a condition across edges, although its kernels know only the plain operators.

A part that reads one edge, or one vertex, is worked out beforehand, and the search reads it like an attribute.
What even that does not make plain is tested afterwards, on the matches.
"""

from dataclasses import replace
from typing import Self

from mnemonic_store._base import arrays

from .ast import (
    EdgeField,
    Expression,
    InRanges,
    Literal,
    OneOf,
    Operation,
    Pattern,
    Seconds,
    Selection,
    VertexField,
    operands_of,
    walk,
    with_operands,
)
from .paths import is_closed, is_list
from .rewrite import Field, edges_of, evident_kind, homes_of, vertices_of, with_fields, with_names_as_text
from .signatures import BOOLEAN, COMPARISONS, HAS_LABEL, TEXT, TEXT_TESTS

_PLAIN = {*COMPARISONS, *TEXT_TESTS, HAS_LABEL, *"+-*/%", "and", "or", "not", "abs", "is null", "negate"}
_TYPES = {TEXT: arrays.TEXT, BOOLEAN: arrays.BOOLEAN} | dict.fromkeys(["size", "sign", "toInteger"], arrays.INTEGER)
_TYPES |= dict.fromkeys(["^", "round", "floor", "ceil", "sqrt", "exp", "log", "log10", "toFloat"], arrays.FLOAT)


class Formula(str):
    """The name of a field that no pattern can write: the value of an expression on edge 0, or on vertex 0."""

    __slots__ = ("expression",)
    expression: Expression

    @classmethod
    def of(cls, expression: Expression) -> Self:
        formula = cls(f"\0{expression!r}")
        formula.expression = expression
        return formula

    @property
    def type(self) -> str:
        """Of one on a vertex."""
        return _type_of(self.expression) or arrays.UNKNOWN


def is_plain(expression: Expression) -> bool:
    """Whether the kernels can evaluate it."""
    return all(map(_is_plain_step, walk(expression)))


def with_formulas(condition: Expression, edge: int = 0) -> Expression:
    """A part that reads nothing at all becomes a formula on `edge`."""
    if is_plain(condition):
        return condition
    edges, vertices = edges_of(condition), vertices_of(condition)
    is_of_edge = len(edges) <= 1 and not vertices and not is_list(condition)
    if (is_of_edge or (len(vertices) == 1 and not edges and _type_of(condition))) and is_closed(condition):
        formula = Formula.of(with_fields(condition, lambda field: type(field)(0, field.name)))
        return VertexField(min(vertices), formula) if vertices else EdgeField(min(edges, default=edge), formula)
    operands = operands_of(condition)
    if _joins_a_number(condition):
        operands = tuple(part if evident_kind(part) == TEXT else Operation("toString", (part,)) for part in operands)
    return with_operands(condition, [with_formulas(operand, min(edges, default=edge)) for operand in operands])


def with_selection(pattern: Pattern) -> Pattern:
    """Moves the conditions that the search cannot decide into a first stage."""
    left_over = [[c for c in each.conditions if not _is_searchable(c, each)] for each in pattern.expansions]
    if not any(left_over):
        return pattern
    *shorter, longest = map(_selecting, pattern.expansions, left_over)
    return replace(longest, shorter=tuple(shorter))


def _selecting(pattern: Pattern, moved: list[Expression]) -> Pattern:
    stages, kept = pattern.stages, tuple(condition for condition in pattern.conditions if condition not in moved)
    if stages and isinstance(stages[0], Selection):
        moved, stages = [*moved, *stages[0].conditions], stages[1:]
    return replace(pattern, conditions=kept, stages=(Selection(tuple(moved) or (Literal(True),)), *stages))


def _is_searchable(condition: Expression, pattern: Pattern) -> bool:
    return (
        is_plain(condition)
        or bool(homes_of(condition, pattern))
        or is_plain(with_formulas(with_names_as_text(condition)))
    )


def _type_of(expression: Expression) -> str | None:
    """If all its values have one type, whatever those of the attributes are. A column of vertices needs that."""
    operator = getattr(expression, "operator", "")
    return _TYPES.get(evident_kind(expression) or "") or _TYPES.get(operator)


def _is_plain_step(expression: Expression) -> bool:
    if isinstance(expression, Operation):
        return expression.operator in _PLAIN and not _joins_a_number(expression)
    return isinstance(expression, Literal | Seconds | Field | OneOf | InRanges)


def _joins_a_number(expression: Expression) -> bool:
    """Whether it may, as `'port ' + x.port` does. Kernels join only two texts."""
    is_sum = isinstance(expression, Operation) and expression.operator == "+"
    return is_sum and [evident_kind(operand) for operand in operands_of(expression)].count(TEXT) == 1
