"""Rewrites a pattern so that its groups remember what is behind them, and its subqueries list their edges."""

from dataclasses import replace

from mnemonic_store._patterns.ast import (
    Aggregate,
    EdgeField,
    Expression,
    GroupField,
    Grouping,
    Leaf,
    Literal,
    Operation,
    Ordering,
    Pattern,
    Selection,
    Stage,
    Subquery,
    SubqueryField,
    leaves_of,
)
from mnemonic_store._patterns.rewrite import with_names_as_text
from mnemonic_store._planner.subqueries import each_expansion

from ..groups.encoding import MEMBERS, NUMBER, TUPLES


def keeping_members(pattern: Pattern) -> Pattern:
    """Each grouping gets more aggregates: what its rows asked each subquery, its groups' numbers, and their members."""
    return each_expansion(pattern, lambda expansion: _keeping_members(expansion, pattern.expansions.index(expansion)))


def listing_members(pattern: Pattern, number: int, most: int) -> Pattern:
    """This subquery gives how many edges its matches have and so many of the newest, and nothing else."""

    def listing(inner: Pattern) -> Pattern:
        return replace(inner, stages=(*inner.stages[:-1], Grouping((), (_members(ids_of(inner), most),))))

    def of_stage(stage: Stage) -> Stage:
        if not isinstance(stage, Subquery) or stage.number != number:
            return stage
        return replace(stage, pattern=each_expansion(stage.pattern, listing), is_existence=False)

    return each_expansion(pattern, lambda one: replace(one, stages=tuple(map(of_stage, one.stages))))


def subqueries_by_segment(expansion: Pattern) -> list[list[Subquery]]:
    """Those before each grouping, and those after the last. An absence has no edges, and is left out."""
    tests = [test for stage in expansion.stages if isinstance(stage, Selection) for test in stage.conditions]
    segments: list[list[Subquery]] = [[]]
    for stage in expansion.stages:
        if isinstance(stage, Grouping):
            segments.append([])
        elif isinstance(stage, Subquery):
            exists = Operation(">", (SubqueryField(stage.number), Literal(0)))
            if not (stage.is_existence and Operation("not", (exists,)) in tests):
                segments[-1].append(stage)
    return segments


def fields_asked(subquery: Subquery) -> list[Leaf]:
    """What it reads of the outer row."""
    leaves = (
        leaf for value in subquery.outer for form in (value, with_names_as_text(value)) for leaf in leaves_of(form)
    )
    return list(dict.fromkeys(leaf for leaf in leaves if isinstance(leaf, Leaf)))


def ids_of(expansion: Pattern) -> tuple[Expression, ...]:
    return tuple(EdgeField(edge, "id") for edge in range(len(expansion.edges)))


def number_of(expansion: Pattern, grouping: int) -> GroupField:
    """In a pattern that keeps its members."""
    own = expansion.groupings[grouping]
    return GroupField(len(own.keys) + len(own.aggregates) - 2, grouping)


def _members(values: tuple[Expression, ...], most: int = 0) -> Aggregate:
    return Aggregate(MEMBERS, Operation("list", (Literal(most), *values)), is_distinct=True)


def _keeping_members(expansion: Pattern, place: int) -> Pattern:
    """`place` is the expansion's among its pattern's."""
    stages: list[Stage] = []
    members, segments = ids_of(expansion), subqueries_by_segment(expansion)
    for stage in expansion.stages:
        if isinstance(stage, Grouping):
            number = sum(isinstance(earlier, Grouping) for earlier in stages)
            asked = (Operation(TUPLES, (Literal(place), *fields_asked(one))) for one in segments[number])
            added = (*(Aggregate(TUPLES, one, is_distinct=True) for one in asked), Aggregate(NUMBER, None))
            stages.append(replace(stage, aggregates=(*stage.aggregates, *added, _members(members))))
            members = (GroupField(len(stage.keys) + len(stage.aggregates) + len(added) - 1, number),)
        else:
            stages.append(stage)
    if (expansion.subqueries and expansion.groupings) or any(isinstance(stage, Ordering) for stage in stages):
        # Such rows are copied with only the fields that a later stage reads.
        read = [*members, *(value for one in segments[-1] for value in (*one.outer, SubqueryField(one.number)))]
        stages.append(Selection((Operation("or", (Literal(True), *(Operation("is null", (one,)) for one in read))),)))
    return replace(expansion, stages=tuple(stages))
