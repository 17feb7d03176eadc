"""Makes a subquery a join: of the outer rows with the matches of a pattern that knows nothing of them.

The keys are the shared vertices, and the values that a condition requires to be equal. Any other condition that reads
the outer row is tested on each pair of an outer row and a match. But whether some edge is above an outer value, or
below it, is decided by the greatest or the least, and that needs no pairs.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from mnemonic_store._patterns.ast import (
    Aggregate,
    Anchor,
    Edge,
    EdgeField,
    Expression,
    GroupField,
    Item,
    Leaf,
    ListOf,
    Literal,
    Operation,
    OuterField,
    Pattern,
    Selection,
    SubqueryField,
    VertexField,
    leaves_of,
    operands_of,
    walk,
)
from mnemonic_store._patterns.rewrite import MIRRORED, Field, homes_of, with_fields

_EXTREMES = {">": "max", ">=": "max", "<": "min", "<=": "min"}
_MAKES_LISTS = ("list", "split")


@dataclass(frozen=True)
class SubqueryPlan:
    number: int
    pattern: Pattern  # its stages are a Selection that reads no outer value, and a Grouping by the keys
    vertices: tuple[int, ...]  # of that pattern, which are the first keys
    outer_keys: tuple[int, ...]  # the outer value for each key
    pair_tests: tuple[tuple[Expression, ...], ...]  # by expansion
    paired_values: tuple[int, ...]  # the outer values that those and the aggregates read
    anchor: Anchor | None
    is_existence: bool
    decisive: tuple[Expression, ...]  # of its aggregates alone: while these stay the same, so do the query's rows
    test_of_extreme: Operation | None = None  # of its group and the outer row: whether the subquery has a match
    fixed_bound: int | None = None  # the outer value in that test, unless it may change while its row lives

    @property
    def fields(self) -> list[Leaf]:
        return [SubqueryField(self.number, number) for number in range(len(self.pattern.groupings[0].aggregates))]

    @property
    def thresholds(self) -> list[float] | None:
        """The numbers that it is compared with, if it is a count and nothing else about it is decisive."""
        found = [number for value in self.decisive for number in _thresholds(value)]
        is_count = self.pattern.groupings[0].aggregates == (Aggregate("count", None),)
        return [number for number in found if number is not None] if is_count and None not in found else None

    @property
    def counted(self) -> Pattern:
        """The pattern for a search that need not list its matches. For existence it need not count them either."""

        def keys_alone(expansion: Pattern) -> Pattern:
            return replace(expansion, stages=(expansion.stages[0], replace(expansion.groupings[0], aggregates=())))

        return each_expansion(self.pattern, keys_alone) if self.is_existence else self.pattern

    @property
    def listed(self) -> Pattern:
        return each_expansion(self.pattern, lambda expansion: replace(expansion, stages=()))

    @property
    def group_fields(self) -> list[GroupField]:
        """The keys, and then the aggregates."""
        return [GroupField(number) for number in range(len(self.outer_keys) + len(self.fields))]


def plan_subquery(outer: Pattern, number: int) -> SubqueryPlan:
    subquery = outer.subqueries[number]
    inner, vertices = subquery.pattern, tuple(vertex for vertex, _ in subquery.shared)
    equal = {} if inner.shorter else dict(_equalities(outer, number))
    keys = (*(VertexField(vertex, "name") for vertex in vertices), *(value for value, _ in equal.values()))
    present = [Operation("not", (Operation("is null", (value,)),)) for value, _ in equal.values()]

    def keyed(expansion: Pattern) -> Pattern:
        own = Selection((*(test for test in _conditions(expansion) if not _outer_fields(test)), *present))
        stages = own, replace(expansion.groupings[0], keys=keys)
        return replace(expansion, stages=stages, window=None if subquery.anchor else outer.window)

    tests = tuple(
        tuple(test for test in _conditions(expansion) if _outer_fields(test) and test not in equal)
        for expansion in inner.expansions
    )
    read = [*(test for some in tests for test in some), *(v for one in inner.expansions for v in one.stages[-1].values)]
    plan = SubqueryPlan(
        number,
        each_expansion(inner, keyed),
        vertices,
        (*(field.number for _, field in subquery.shared), *(field.number for _, field in equal.values())),
        tests,
        tuple(sorted({field.number for value in read for field in _outer_fields(value)})),
        subquery.anchor,
        subquery.is_existence,
        tuple(dict.fromkeys(part for expansion in outer.expansions for part in _decisive(expansion, number))),
    )
    return _by_extreme(outer, plan) or plan


def _by_extreme(outer: Pattern, plan: SubqueryPlan) -> SubqueryPlan | None:
    """Only for a plain field, since an aggregate's column may round what a calculation gives."""
    if not plan.is_existence or len(plan.pattern.edges) > 1:
        return None
    match plan.pair_tests:
        case ((Operation(operator, (EdgeField() as value, OuterField() as bound)),),) if operator in _EXTREMES:
            pass
        case ((Operation(operator, (OuterField() as bound, EdgeField() as value)),),) if operator in _EXTREMES:
            operator = MIRRORED[operator]
        case _:
            return None
    grouping = replace(plan.pattern.groupings[0], aggregates=(Aggregate(_EXTREMES[operator], value),))
    return replace(
        plan,
        pattern=replace(plan.pattern, stages=(plan.pattern.stages[0], grouping)),
        pair_tests=((),),
        paired_values=(),
        is_existence=False,
        decisive=tuple(plan.fields) if plan.decisive else (),
        test_of_extreme=Operation(operator, (plan.group_fields[-1], bound)),
        fixed_bound=None if None in _outer_forms(outer, plan.number, bound) else bound.number,
    )


def for_outer_rows(outer: Pattern, plan: SubqueryPlan) -> Pattern:
    """The pattern whose groups are kept. A hub joins all its neighbours in pairs, of which few are ever asked about.

    So where an outer edge joins two shared vertices, it is made a part of the pattern. That changes no row's existence,
    since the row's own edge fits. It would change a count, and `WITHIN` would have to leave it out.
    """
    subquery = outer.subqueries[plan.number]
    shared = {subquery.outer[field.number]: vertex for vertex, field in subquery.shared}
    inner_of = {field.vertex: vertex for field, vertex in shared.items() if isinstance(field, VertexField)}
    ties = [n for n, edge in enumerate(outer.edges) if edge.src != edge.dst and {edge.src, edge.dst} <= inner_of.keys()]
    if not (ties and plan.is_existence and plan.pattern.within is None) or outer.shorter:
        return plan.counted
    edge = outer.edges[ties[0]]
    tie = Edge(None, inner_of[edge.src], inner_of[edge.dst], edge.directed, clause=-1)

    def tied(expansion: Pattern) -> Pattern:
        def renumber(field: Field) -> Field:
            if isinstance(field, EdgeField):
                return EdgeField(len(expansion.edges), field.name)
            return VertexField(inner_of[field.vertex], field.name)

        if any({edge.src, edge.dst} == {tie.src, tie.dst} for edge in expansion.edges):
            return expansion
        tests = (with_fields(test, renumber) for test in outer.conditions if ties[0] in homes_of(test, outer))
        return replace(expansion, edges=(*expansion.edges, tie), conditions=(*expansion.conditions, *tests))

    return each_expansion(plan.counted, tied)


def each_expansion(pattern: Pattern, change: Callable[[Pattern], Pattern]) -> Pattern:
    return replace(change(pattern), shorter=tuple(map(change, pattern.shorter)))


def bounded(pattern: Pattern, span: int | None) -> Pattern:
    """Says outright that no match spans more. A search that sees a whole batch would else find many that never were."""
    spans = [one for one in (span, pattern.within, pattern.window) if one is not None]
    return each_expansion(pattern, lambda expansion: replace(expansion, within=min(spans, default=None)))


def _conditions(expansion: Pattern) -> list[Expression]:
    return [test for stage in expansion.stages if isinstance(stage, Selection) for test in stage.conditions]


def _outer_fields(value: Expression) -> list[OuterField]:
    return [leaf for leaf in leaves_of(value) if isinstance(leaf, OuterField)]


def _equalities(outer: Pattern, number: int) -> Iterator[tuple[Expression, tuple[Expression, OuterField]]]:
    for test in _conditions(outer.subqueries[number].pattern):
        match test:
            case Operation("=", (OuterField() as field, value) | (value, OuterField() as field)):
                forms = {_form(value), *_outer_forms(outer, number, field)}
                if not _outer_fields(value) and len(forms) == 1 and None not in forms:
                    yield test, (value, field)


def _outer_forms(outer: Pattern, number: int, field: OuterField) -> set[str | None]:
    return {_form(_of_match(one, one.subqueries[number].outer[field.number])) for one in outer.expansions}


def _of_match(pattern: Pattern, value: Expression) -> Expression:
    """A group's key as the expression that it is."""
    key = pattern.meaning_of(value) if isinstance(value, GroupField) else None
    return _of_match(pattern, key) if isinstance(key, Expression) else value


def _form(value: Expression) -> str | None:
    """Two sides can be a key if they are held alike. A list cannot, nor a value that changes while its row lives."""
    for part in walk(value):
        if isinstance(part, GroupField | SubqueryField | ListOf) or getattr(part, "operator", "") in _MAKES_LISTS:
            return None
    match value:
        case VertexField(_, "name" as name) | EdgeField(_, "time" as name):
            return name
    return "value"


def _thresholds(value: Expression) -> list[float | None]:
    match value:
        case Operation("not" | "and" | "or", operands):
            return [number for operand in operands for number in _thresholds(operand)]
        case Operation("<" | "<=" | "=" | "<>" | ">=" | ">", (SubqueryField(), Literal(int() | float() as number))):
            return [number]
    return [None]


def _decisive(expansion: Pattern, number: int) -> Iterator[Expression]:
    def largest_parts(value: Expression) -> Iterator[Expression]:
        leaves = [leaf for leaf in leaves_of(value) if isinstance(leaf, Leaf | Item)]
        if leaves and all(isinstance(leaf, SubqueryField) and leaf.subquery == number for leaf in leaves):
            yield value
        else:
            for operand in operands_of(value):
                yield from largest_parts(operand)

    return (part for stage in expansion.stages for value in stage.values for part in largest_parts(value))
