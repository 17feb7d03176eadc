"""The stages after a match, as a query's clauses add them.

While a query is read, every expression stays in terms of the match, the subqueries and the aggregates, and a
`GroupField` counts only its grouping's aggregates. Once all keys are known, each is put in terms of the rows it meets.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace

from .ast import (
    Aggregate,
    Column,
    EdgeField,
    Expression,
    GroupField,
    Grouping,
    ListOf,
    Ordering,
    Pattern,
    Selection,
    Stage,
    Subquery,
    SubqueryField,
    VertexField,
    leaves_of,
    operands_of,
    with_operands,
)
from .errors import SyntaxProblem
from .paths import LONGEST_PATH, VERTICES, Place, split_off
from .spelled_out import as_operation

Placed = tuple[Expression, int]  # an expression, and where it is written
_MATCH = -1  # its position among the stages
_MOST_STAGES = 64


@dataclass(eq=False)
class _Groups:
    number: int
    keys: dict[Expression, bool] = field(default_factory=dict)  # in order, and whether each is only carried
    aggregates: list[Aggregate] = field(default_factory=list)

    def field_of(self, aggregate: Aggregate) -> GroupField:
        if aggregate not in self.aggregates:
            self.aggregates.append(aggregate)
        return GroupField(self.aggregates.index(aggregate), self.number)


class Stages:
    def __init__(self) -> None:
        self._stages: list[_Groups | Subquery | Ordering] = []
        self._conditions = defaultdict[int, list[Expression]](list)  # by the position that they follow
        self._groups: list[_Groups] = []
        self._next = _Groups(0)  # takes the aggregates of the clause that is being read
        self.subqueries: list[int] = []  # their positions

    def add(self, stage: _Groups | Subquery | Ordering, at: int) -> None:
        if len(self._stages) == _MOST_STAGES:
            raise SyntaxProblem(
                f"the query is over the limit of {_MOST_STAGES} subqueries, groupings and orderings: split it", at
            )
        if isinstance(stage, Subquery):
            self.subqueries.append(len(self._stages))
        self._stages.append(stage)

    def require(self, condition: Expression) -> None:
        """It is tested as early as gives the same rows."""
        cuts = [n for n, s in enumerate(self._stages) if isinstance(s, Ordering) and (s.skip or s.limit is not None)]
        self._conditions[max(self._position(condition), _MATCH, *cuts)].append(condition)

    def aggregate(self, aggregate: Aggregate, _: int) -> GroupField:
        return self._next.field_of(aggregate)

    def late_aggregate(self, aggregate: Aggregate, at: int) -> GroupField:
        """One that ORDER BY asks of the groups that its clause has made."""
        if aggregate.value and self._position(aggregate.value) >= self._stages.index(self._groups[-1]):
            raise SyntaxProblem("this totals the groups themselves: do that in a further WITH", at)
        return self._groups[-1].field_of(aggregate)

    def pass_on(self, values: Sequence[Placed], *, is_distinct: bool) -> bool:
        """Takes the values of one WITH or RETURN, and tells whether it has aggregates."""
        groups, last = self._next, self._groups[-1] if self._groups else None
        if not (is_distinct or groups.aggregates):
            return False
        plain = [value for value, _ in values if self._position(value) < len(self._stages)]
        for value, at in values:
            if not self._follows(value, plain):
                raise SyntaxProblem(
                    "beside its aggregate, this uses a value that can differ within a group: "
                    "list that value too, which makes it a key, or move it inside the aggregate",
                    at,
                )
        groups.keys = {value: self._is_carried(value, plain) for value in plain}
        if last and not groups.aggregates and all(self._position(v) <= self._stages.index(last) for v in plain):
            if last.aggregates and self._are_kept(last, plain):
                return False  # the rows are distinct already
            if not last.aggregates and self._stages[-1] is last:
                last.keys = groups.keys
                return False
        self.add(groups, values[0][1])
        self._groups.append(groups)
        self._next = _Groups(len(self._groups))
        return bool(groups.aggregates)

    def is_given_by(self, value: Expression, values: Collection[Expression]) -> bool:
        """Whether rows that agree on the `values` of the last grouping agree on this one."""
        found = (leaf for leaf in leaves_of(value) if isinstance(leaf, SubqueryField))
        looked_up = [leaf for leaf in found if all(self._follows(v, values) for v in self._subquery(leaf).outer)]
        return self._follows(value, [*values, *looked_up])

    def like(self, expression: Expression) -> Expression:
        """With its aggregates spelled out, so that its type shows."""
        if aggregate := self._aggregate(expression):
            expression = as_operation(aggregate)
        return with_operands(expression, list(map(self.like, operands_of(expression))))

    def count_of(self, expression: Expression) -> Expression | None:
        """For a `collect`, the `count` that is its size, and needs no list."""
        aggregate = self._aggregate(expression)
        if not aggregate or aggregate.function != "collect":
            return None
        if isinstance(expression, GroupField):
            return [*self._groups, self._next][expression.grouping].field_of(replace(aggregate, function="count"))
        assert isinstance(expression, SubqueryField)

        def with_count(pattern: Pattern) -> Pattern:
            grouping = pattern.groupings[0]
            count = replace(grouping.aggregates[expression.aggregate], function="count")
            stages = (*pattern.stages[:-1], replace(grouping, aggregates=(*grouping.aggregates, count)))
            return replace(pattern, stages=stages, shorter=tuple(map(with_count, pattern.shorter)))

        subquery = self._subquery(expression)
        self._stages[self.subqueries[subquery.number]] = replace(subquery, pattern=with_count(subquery.pattern))
        return SubqueryField(subquery.number, len(subquery.aggregates))

    def is_sorted_otherwise(self, expression: Expression) -> bool:
        """Whether it is a `collect`, which sorts its values, of rows that ORDER BY has put in another order."""
        aggregate = self._aggregate(expression)
        if not (isinstance(expression, GroupField) and aggregate and aggregate.function == "collect"):
            return False
        before = [stage for stage in self._stages[: self._position(expression)] if not isinstance(stage, Subquery)]
        keys = before[-1].keys if before and isinstance(before[-1], Ordering) else ()
        return keys not in ((), ((aggregate.value, False),))

    def finish(self, columns: Sequence[Column]) -> tuple[list[Expression], tuple[Stage, ...], tuple[Column, ...]]:
        """The conditions on the match, the stages, and the columns in terms of the last."""
        done: list[Stage] = []
        # A Selection stands for the columns. Each grouping serves the readers up to the next one, and that one too.
        readers: list[Stage] = [Selection(tuple(column.value for column in columns))]
        for position, stage in reversed(list(enumerate(self._stages))):
            conditions = Selection(tuple(self._conditions[position]))
            if isinstance(stage, _Groups):
                grouping, served = self._lowered(stage, position, conditions, readers)
                done, readers = [*served, *done], [grouping]
            else:
                readers = [stage, *[conditions] * bool(conditions.conditions), *readers]
        *stages, last = *readers, *done
        named = (Column(column.name, value) for column, value in zip(columns, last.values, strict=True))
        return self._conditions[_MATCH], tuple(stages), tuple(named)

    def _lowered(
        self, groups: _Groups, position: int, conditions: Selection, readers: Sequence[Stage]
    ) -> tuple[Grouping, list[Stage]]:
        keys = dict(groups.keys)

        def is_own(leaf: Expression) -> bool:
            return self._position(leaf) >= position

        def as_key(part: Expression) -> Expression:
            keys.setdefault(part, True)  # what follows from the keys can be one more: it splits no group
            return GroupField(~list(keys).index(part), groups.number)

        def renumbered(value: Expression) -> Expression:
            if isinstance(value, GroupField):
                return replace(value, number=~value.number if value.number < 0 else len(keys) + value.number)
            return with_operands(value, list(map(renumbered, operands_of(value))))

        # Keys have negative numbers until all are known.
        drafts = [stage.with_values(lambda value: split_off(value, is_own, as_key)) for stage in (conditions, *readers)]
        tests, *served = (stage.with_values(renumbered) for stage in drafts)
        carried = frozenset(number for number, is_carried in enumerate(keys.values()) if is_carried)
        return Grouping(tuple(keys), tuple(groups.aggregates), tuple(tests.values), carried), served

    def _subquery(self, field: SubqueryField) -> Subquery:
        subquery = self._stages[self.subqueries[field.subquery]]
        assert isinstance(subquery, Subquery)
        return subquery

    def _aggregate(self, field: Expression) -> Aggregate | None:
        if isinstance(field, SubqueryField) and field.subquery < len(self.subqueries):
            return self._subquery(field).aggregates[field.aggregate]
        if isinstance(field, GroupField):
            return [*self._groups, self._next][field.grouping].aggregates[field.number]
        return None

    def _position(self, expression: Expression) -> int:
        """Of the stage after which all of its leaves are known."""

        def of_leaf(leaf: Expression) -> int:
            if isinstance(leaf, GroupField):
                return [*self._stages, self._next].index([*self._groups, self._next][leaf.grouping])
            return self.subqueries[leaf.subquery] if isinstance(leaf, SubqueryField) else _MATCH

        return max(map(of_leaf, leaves_of(expression)))

    def _are_kept(self, groups: _Groups, keys: Collection[Expression]) -> bool:
        return all(is_carried or self._follows(key, keys) for key, is_carried in groups.keys.items())

    def _is_carried(self, value: Expression, keys: Iterable[Expression]) -> bool:
        """Whether it has an aggregate that comes with all the keys of its group."""
        position = self._position(value)
        has_aggregate = any(isinstance(leaf, GroupField) for leaf in leaves_of(value))
        return has_aggregate and self._follows(value, [key for key in keys if self._position(key) < position])

    def _follows(self, value: Expression, keys: Collection[Expression]) -> bool:
        """Whether rows that agree on the keys agree on this value."""
        if value in keys:
            return True
        if place := Place.of(value):
            name = "id" if isinstance(value, EdgeField) else VERTICES
            if place.offset > LONGEST_PATH or ListOf((EdgeField(place.path, name),)) in keys:
                return True
        match value:
            case VertexField(vertex):
                return VertexField(vertex, "name") in keys
            case EdgeField(edge):
                return EdgeField(edge, "id") in keys or ListOf((EdgeField(edge, "id"),)) in keys
            case ListOf((EdgeField(_, name),)) if name == VERTICES:
                return False  # an undirected path can run along the same edges either way
            case GroupField(_, grouping):
                return grouping == len(self._groups) or self._are_kept(self._groups[grouping], keys)
            case SubqueryField():
                return False
        return all(self._follows(operand, keys) for operand in operands_of(value))
