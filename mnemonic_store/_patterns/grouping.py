"""Distinct rows and groups: what their keys are, and what may be asked of them afterwards.

While a pattern is read, its expressions stay in terms of the match, and `GroupField(n)` is the n-th aggregate.
Only when all keys are known are they put in terms of the group.
"""

from collections.abc import Iterable, Sequence

from .ast import (
    Aggregate,
    Column,
    EdgeField,
    Expression,
    GroupField,
    Grouping,
    ListOf,
    VertexField,
    leaves_of,
    operands_of,
    with_operands,
)
from .errors import SyntaxProblem
from .paths import VERTICES
from .unsupported import unsupported

Placed = tuple[Expression, int]  # an expression, and where it is written


def has_aggregate(expression: Expression) -> bool:
    return any(isinstance(leaf, GroupField) for leaf in leaves_of(expression))


class Groups:
    def __init__(self) -> None:
        self.keys: dict[Expression, None] | None = None  # in order; None while there is a row for each match
        self.conditions: list[Expression] = []
        self._aggregates: dict[Aggregate, int] = {}
        self._totalled = False

    def aggregate(self, aggregate: Aggregate, at: int) -> GroupField:
        if self.keys is not None:
            raise unsupported("an aggregate over groups or distinct rows", at)
        if aggregate.value is not None and has_aggregate(aggregate.value):
            raise unsupported("an aggregate inside an aggregate", at)
        return GroupField(self._aggregates.setdefault(aggregate, len(self._aggregates)))

    def pass_on(self, values: Sequence[Placed], *, is_distinct: bool) -> None:
        """Takes the values of one WITH or RETURN."""
        plain = dict.fromkeys(value for value, _ in values if not has_aggregate(value))
        if self._totalled:
            if is_distinct and not all(_follows_from(key, plain) for key in self.keys or ()):
                raise unsupported("DISTINCT that drops a key of the groups", values[0][1])
        elif is_distinct or self._aggregates:
            self.keys, self._totalled = plain, bool(self._aggregates)
            for value, at in values:
                if not _follows_from(value, plain):
                    raise SyntaxProblem(
                        "beside its aggregate, this uses a value that can differ within a group: "
                        "list that value too, which makes it a key, or move it inside the aggregate",
                        at,
                    )

    def finish(self, columns: Sequence[Column]) -> tuple[tuple[Column, ...], Grouping | None]:
        if self.keys is None:
            return tuple(columns), None
        # What follows from the keys, such as a key vertex's label, can be one more key: it splits no group.
        used = [*self.conditions, *(column.value for column in columns)]
        keys = dict.fromkeys([*self.keys, *(part for value in used for part in _parts_of_match(value))])
        numbers = {key: number for number, key in enumerate(keys)}

        def of_group(value: Expression) -> Expression:
            if isinstance(value, GroupField):
                return GroupField(len(keys) + value.number)
            if has_aggregate(value):
                return with_operands(value, [of_group(operand) for operand in operands_of(value)])
            return value if _is_constant(value) else GroupField(numbers[value])

        grouping = Grouping(tuple(keys), tuple(self._aggregates), tuple(map(of_group, self.conditions)))
        return tuple(Column(column.name, of_group(column.value)) for column in columns), grouping


def _is_constant(expression: Expression) -> bool:
    return not any(isinstance(leaf, EdgeField | VertexField) for leaf in leaves_of(expression))


def _parts_of_match(expression: Expression) -> Iterable[Expression]:
    """The largest parts that need a match, and no aggregate."""
    if has_aggregate(expression):
        return [part for operand in operands_of(expression) for part in _parts_of_match(operand)]
    return [] if _is_constant(expression) else [expression]


def _follows_from(value: Expression, keys: dict[Expression, None]) -> bool:
    """Whether matches that agree on the keys agree on this value."""
    if value in keys:
        return True
    match value:
        case VertexField(vertex):
            return VertexField(vertex, "name") in keys
        case EdgeField(edge):
            return edge < 0 or EdgeField(edge, "id") in keys or ListOf((EdgeField(edge, "id"),)) in keys
        case ListOf((EdgeField(_, name),)) if name == VERTICES:
            return False  # an undirected path can run along the same edges either way
    return all(_follows_from(operand, keys) for operand in operands_of(value))
