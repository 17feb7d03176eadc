"""The evidence for rows that come of matches.

A match has its own edges. A group keeps the edges of its matches as one more aggregate, and a group of groups keeps
those groups. A subquery that follows the last grouping adds the edges of its matches: it is asked again, for the added
rows alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
import pyarrow as pa

from mnemonic_engine.index.timeline import Timeline
from mnemonic_engine.native.structs import Longs
from mnemonic_store._execution.history import History
from mnemonic_store._execution.rows import Rows
from mnemonic_store._graph.graph import Graph
from mnemonic_store._patterns.ast import (
    Aggregate,
    EdgeField,
    Expression,
    GroupField,
    Grouping,
    Literal,
    Operation,
    Ordering,
    Pattern,
    Selection,
    Stage,
    Subquery,
    SubqueryField,
)
from mnemonic_store._planner.plan import QueryPlan
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._planner.subqueries import each_expansion
from mnemonic_store._storage.manifest import Definition

from ..groups.encoding import MEMBERS, MOST_MEMBERS, NUMBER
from ..groups.operator import GroupOperator
from ..subqueries.searched import SearchedSubquery
from .columns import Behind, joined, union, with_evidence

LISTS_AT_ONCE = 1 << 12


class Evidence:
    def __init__(self, graph: Graph, spec: QuerySpec, definition: Definition) -> None:
        self._graph, self._definition = graph, definition
        self.spec = replace(spec, pattern=each_expansion(spec.pattern, _keeping_members))  # for the query's chain
        self._listing = replace(spec, pattern=each_expansion(spec.pattern, _listing_members))
        self._numbers = [stage.number for stage in _last_subqueries(spec.pattern)]
        self._first_event, self._clocks = 0, np.zeros(1, np.int64)  # by state, as in a History
        self._history: History | None = None
        self._subqueries: Sequence[SearchedSubquery] = []

    @property
    def queries(self) -> list[QueryPlan]:
        return [query for subquery in self._standing for query in subquery.queries]

    def follow(self, timeline: Timeline) -> None:
        """Rows are about to come straight from a search."""
        self._first_event, self._clocks = timeline.first_event, np.append(0, timeline.clocks)

    def settle(self, history: History) -> None:
        """Rows are about to come of a batch."""
        self._look_at(history, self._standing)
        for subquery in self._standing:
            subquery.begin_batch(history)

    def rest(self) -> None:
        """The live rows are about to come."""
        self._look_at(History.at_rest(self._graph), self._searches(is_standing=False))

    def end_batch(self) -> None:
        self._history, self._subqueries = None, []

    def attach(self, table: pa.Table, rows: Rows, events: Longs, groupings: Sequence[GroupOperator]) -> pa.Table:
        """`table` shows these added rows."""
        states = np.clip(events - self._first_event + 1, 0, len(self._clocks) - 1)
        pieces = []
        for places in _pieces(rows.count) if self._numbers else [np.arange(rows.count)]:
            some = rows.take(places) if len(places) < rows.count else rows
            pieces.append(union([self._own(some, states[places], groupings), *self._inner(some, states[places])]))
        return with_evidence(self._graph, self._definition, table, self._clocks[states], joined(pieces))

    @cached_property
    def _standing(self) -> list[SearchedSubquery]:
        return self._searches(is_standing=True)

    def _searches(self, *, is_standing: bool) -> list[SearchedSubquery]:
        return [SearchedSubquery(self._graph, self._listing, n, is_standing=is_standing) for n in self._numbers]

    def _look_at(self, history: History, subqueries: Sequence[SearchedSubquery]) -> None:
        self._history, self._subqueries = history, subqueries
        self._first_event, self._clocks = history.first_event, history.clocks

    def _own(self, rows: Rows, states: Longs, groupings: Sequence[GroupOperator]) -> Behind:
        if groupings:
            is_now = states == len(self._clocks) - 1
            until = np.where(is_now, np.iinfo(np.int64).max, self._first_event + states)
            return _behind_groups(groupings, rows.words(_number_of(rows.pattern, len(groupings) - 1)), until)
        ids = np.column_stack([rows.words(field) for field in _ids_of(rows.pattern)])
        count, size = ids.shape
        return Behind(
            np.full(count, size), np.repeat(np.arange(count), size), ids.ravel(), np.zeros(ids.size, np.int64)
        )

    def _inner(self, rows: Rows, states: Longs) -> Iterator[Behind]:
        for subquery in self._subqueries:
            assert self._history
            stage, places = rows.pattern.subqueries[subquery.plan.number], np.arange(rows.count)
            if stage.aggregates[0] == Aggregate("count", None):  # an absence has nothing to look for
                places = np.flatnonzero(rows.words(SubqueryField(stage.number)))
            if len(places):
                (lists,) = subquery.values(self._history, stage, rows.take(places), states[places]).values()
                items, starts = np.asarray(lists.flatten()), np.asarray(lists.offsets, np.int64)
                found = Behind.newest_first(items[starts[:-1]], np.diff(starts) - 1, np.delete(items, starts[:-1]))
                yield found.of_rows(places, rows.count)


def _behind_groups(groupings: Sequence[GroupOperator], groups: Longs, until: Longs) -> Behind:
    """Of the last grouping, as they were before these events."""
    *earlier, last = groupings
    totals = last.members(groups, until, np.zeros_like(groups))[0]
    sizes = totals if earlier else np.minimum(totals, MOST_MEMBERS)
    cuts = np.flatnonzero(np.diff(np.cumsum(sizes if earlier else sizes / MOST_MEMBERS) // LISTS_AT_ONCE)) + 1
    pieces = []
    for some in (slice(start, end) for start, end in pairwise([0, *cuts, len(groups)])):
        found = Behind.newest_first(totals[some], sizes[some], last.members(groups[some], until[some], sizes[some])[1])
        if earlier:
            lower = _behind_groups(earlier, found.ids, until[some][found.rows])
            found = union([lower.of_rows(found.rows, len(found.totals))], MOST_MEMBERS)
        pieces.append(found)
    return joined(pieces)


def _pieces(count: int) -> list[Longs]:
    return np.split(np.arange(count), range(LISTS_AT_ONCE, count, LISTS_AT_ONCE))


def _ids_of(expansion: Pattern) -> tuple[Expression, ...]:
    return tuple(EdgeField(edge, "id") for edge in range(len(expansion.edges)))


def _number_of(expansion: Pattern, grouping: int) -> GroupField:
    """In a pattern that keeps its members."""
    own = expansion.groupings[grouping]
    return GroupField(len(own.keys) + len(own.aggregates) - 2, grouping)


def _members(values: tuple[Expression, ...]) -> Aggregate:
    return Aggregate(MEMBERS, Operation("list", values), is_distinct=True)


def _last_subqueries(expansion: Pattern) -> list[Subquery]:
    last = max((place for place, stage in enumerate(expansion.stages) if isinstance(stage, Grouping)), default=0)
    return [stage for stage in expansion.stages[last:] if isinstance(stage, Subquery)]


def _keeping_members(expansion: Pattern) -> Pattern:
    """Each grouping gets two more aggregates: its groups' numbers, and their members."""
    stages: list[Stage] = []
    members = _ids_of(expansion)
    for stage in expansion.stages:
        if isinstance(stage, Grouping):
            number = sum(isinstance(earlier, Grouping) for earlier in stages)
            stages.append(replace(stage, aggregates=(*stage.aggregates, Aggregate(NUMBER, None), _members(members))))
            members = (GroupField(len(stage.keys) + len(stage.aggregates), number),)
        else:
            stages.append(stage)
    subqueries = _last_subqueries(expansion)
    if (subqueries and expansion.groupings) or any(isinstance(stage, Ordering) for stage in stages):
        # Such rows are copied with only the fields that a later stage reads.
        read = [*members, *(value for one in subqueries for value in (*one.outer, SubqueryField(one.number)))]
        stages.append(Selection((Operation("or", (Literal(True), *(Operation("is null", (one,)) for one in read))),)))
    return replace(expansion, stages=tuple(stages))


def _listing_members(expansion: Pattern) -> Pattern:
    """Each subquery gives the edges of its matches, and nothing else."""

    def listing(inner: Pattern) -> Pattern:
        return replace(inner, stages=(*inner.stages[:-1], Grouping((), (_members(_ids_of(inner)),))))

    change = partial(each_expansion, change=listing)
    stages = (
        replace(stage, pattern=change(stage.pattern), is_existence=False) if isinstance(stage, Subquery) else stage
        for stage in expansion.stages
    )
    return replace(expansion, stages=tuple(stages))
