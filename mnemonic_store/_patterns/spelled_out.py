"""A query with each name replaced by what it stands for, so that checks need know nothing of stages and subqueries."""

from dataclasses import replace

from .ast import (
    Aggregate,
    Column,
    EdgeField,
    Expression,
    GroupField,
    Literal,
    Operation,
    OuterField,
    Path,
    Pattern,
    Subquery,
    SubqueryField,
    VertexField,
    operands_of,
    with_operands,
)
from .signatures import DISTINCT


def spelled_out(pattern: Pattern) -> Pattern:
    """It has the vertices, edges and conditions of all stages and subqueries, and every other expression as a column.

    An aggregate is an `Operation` there. It is for reading, not for searching. The longest expansion of a pattern's
    paths has every expression that the shorter ones have, so only that one is spelled out.
    """
    return _Speller(pattern).whole


def as_operation(aggregate: Aggregate) -> Operation:
    if aggregate.value is None:
        return Operation(aggregate.function, ())
    value = Operation(DISTINCT, (aggregate.value,)) if aggregate.is_distinct else aggregate.value
    return Operation(
        aggregate.function, (value,) if aggregate.fraction is None else (value, Literal(aggregate.fraction))
    )


class _Speller:
    def __init__(self, pattern: Pattern) -> None:
        self._query = pattern
        self.whole = replace(pattern, vertices=(), edges=(), paths=(), conditions=(), columns=(), stages=(), shorter=())
        self._firsts: dict[int | None, tuple[int, int]] = {}  # by subquery: the numbers of its first vertex and edge
        self._add(pattern, None)

    def _add(self, pattern: Pattern, subquery: Subquery | None) -> None:
        whole = self.whole
        vertices, edges = self._firsts[subquery.number if subquery else None] = len(whole.vertices), len(whole.edges)
        self.whole = replace(
            whole,
            vertices=whole.vertices + pattern.vertices,
            edges=whole.edges + tuple(replace(e, src=e.src + vertices, dst=e.dst + vertices) for e in pattern.edges),
            paths=whole.paths + tuple(Path(p.name, tuple(e + edges for e in p.edges), ()) for p in pattern.paths),
            within_has_unit=whole.within_has_unit or pattern.within_has_unit,
        )
        conditions, values = list(pattern.conditions), [column.value for column in pattern.columns]
        for stage in pattern.stages:
            if isinstance(stage, Subquery):
                self._add(stage.pattern, stage)
            else:
                conditions += getattr(stage, "conditions", ())
                values += [*stage.values, *map(as_operation, getattr(stage, "aggregates", ()))]
        self.whole = replace(
            self.whole,
            conditions=(*self.whole.conditions, *(self._spelled(condition, subquery) for condition in conditions)),
            columns=(*self.whole.columns, *(Column("", self._spelled(value, subquery)) for value in values)),
        )

    def _spelled(self, expression: Expression, subquery: Subquery | None) -> Expression:
        vertices, edges = self._firsts[subquery.number if subquery else None]
        match expression:
            case VertexField(vertex, name):
                return VertexField(vertex + vertices, name)
            case EdgeField(edge, name):
                return EdgeField(edge + edges, name)
            case OuterField(number) if subquery:
                return self._spelled(subquery.outer[number], None)
            case GroupField() | SubqueryField():
                meaning = self._query.meaning_of(expression)
                home = self._query.subqueries[expression.subquery] if isinstance(expression, SubqueryField) else None
                return self._spelled(as_operation(meaning) if isinstance(meaning, Aggregate) else meaning, home)
        return with_operands(expression, [self._spelled(operand, subquery) for operand in operands_of(expression)])
