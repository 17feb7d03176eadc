"""Takes the live matches through a query's stages, once."""

from collections.abc import Iterable, Iterator
from functools import cached_property, partial

import numpy as np

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.search.workers import Quota
from mnemonic_store._execution.finder import Finder, rows_of, weights_of
from mnemonic_store._execution.history import History
from mnemonic_store._execution.one_off import search_once
from mnemonic_store._execution.rows import SignedRows
from mnemonic_store._graph.graph import Graph
from mnemonic_store._patterns.ast import Grouping, Ordering
from mnemonic_store._planner.horizons import gates_of
from mnemonic_store._planner.spec import QuerySpec

from .changing_matches import ChangingMatches
from .groups.operator import GroupOperator
from .groups.ordering import reordered
from .stages import fields_read, passing
from .subqueries.searched import SearchedSubquery

Pieces = Iterable[SignedRows]


class LiveChain:
    def __init__(self, graph: Graph, spec: QuerySpec) -> None:
        self._graph, self._spec, self._history = graph, spec, History.at_rest(graph)

    def matches(self) -> Pieces:
        graph, history = self._graph, self._history
        for query in self._spec.plan(salt="once"):
            gates = gates_of(query.pattern, self._spec.options.lateness)
            changing = ChangingMatches(Finder(graph, query), gates)
            for matches in rows_of(graph, query.pattern, search_once(graph, query, Quota(None))):
                signed = SignedRows.gained(matches, history.first_event)._replace(counts=weights_of(query, matches))
                yield signed.where(np.less(*changing.lifetimes(history, matches))) if gates else signed

    def groups(self, groups: GroupOperator) -> Pieces:
        """Those that meet its conditions."""
        return (self._meeting(groups, numbers) for numbers in groups.live())

    def through(self, pieces: Pieces, stages: range) -> Pieces:
        for number in stages:
            match self._spec.pattern.stages[number]:
                case Grouping():
                    pieces = self._grouped(pieces, number)
                case Ordering():
                    pieces = self._ordered(pieces, number)
                case _:
                    pieces = self._passing(pieces, number)
        return (signed for signed in pieces if signed.rows.count)

    def fill(self, groups: GroupOperator, pieces: Pieces) -> GroupOperator:
        for signed in pieces:
            if signed.rows.count:
                groups.add(signed)
                groups.apply(ends_event=False)
        groups.apply()
        return groups

    @cached_property
    def _subqueries(self) -> list[SearchedSubquery]:
        numbers = range(len(self._spec.pattern.subqueries))
        return [SearchedSubquery(self._graph, self._spec, number, is_standing=False) for number in numbers]

    def _passing(self, pieces: Pieces, stage: int) -> Iterator[SignedRows]:
        for events, counts, causes, rows in pieces:
            states = np.zeros(rows.count, np.int64)
            places, rows = passing(self._history, rows, states, range(stage, stage + 1), self._subqueries)
            yield SignedRows(events[places], counts[places], causes[places], rows)

    def _grouped(self, pieces: Pieces, stage: int) -> Iterator[SignedRows]:
        pattern = self._spec.pattern
        number = sum(isinstance(earlier, Grouping) for earlier in pattern.stages[:stage])
        groups = GroupOperator(self._graph, pattern, number, {}, only_grows=True)
        if pattern.groupings[number].aggregates:
            yield from self.groups(self.fill(groups, pieces))
            return
        for signed in pieces:  # a distinct row is final at once, so a limit can stop the search
            if signed.rows.count:
                groups.add(signed)
                yield from (self._meeting(groups, numbers[~changed.was]) for numbers, changed in groups.drain())

    def _ordered(self, pieces: Pieces, stage: int) -> Iterator[SignedRows]:
        needed = partial(fields_read, catalog=self._graph.catalog, start=stage + 1)
        for rows in reordered(self._graph, (signed.rows for signed in pieces if signed.rows.count), stage, needed):
            yield SignedRows.gained(rows, self._history.first_event)

    def _meeting(self, groups: GroupOperator, numbers: Longs) -> SignedRows:
        rows, _ = groups.read(numbers)
        return SignedRows.gained(rows.where(rows.holds(groups.layout.grouping.conditions)), self._history.first_event)
