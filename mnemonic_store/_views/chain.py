"""Keeps a standing query's stages up to date.

Groupings cut the stages into segments. Each segment takes the rows of the one before, as they were before each event
and as they are after it, and tests both. What passes goes on as signed rows: to the next grouping, or to the output.
Only groupings store anything. Every other value is worked out anew for the state in which it is needed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.search import state as seed_kinds
from mnemonic_store._execution.finder import Finder, rows_of, weights_of
from mnemonic_store._execution.history import History
from mnemonic_store._execution.projection import identified
from mnemonic_store._execution.rows import CHANGED, DELETED, EXPIRED, Rows, SignedRows, Transitions, extended
from mnemonic_store._execution.searcher import SeedSet
from mnemonic_store._graph.graph import Graph
from mnemonic_store._patterns.ast import Grouping, Leaf, Subquery, leaves_of
from mnemonic_store._planner.horizons import gates_of
from mnemonic_store._planner.plan import QueryPlan
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._planner.subqueries import bounded, for_outer_rows, plan_subquery

from .changing_matches import ChangingMatches
from .cues import Cues, awaited_by
from .groups.fields import NoRows
from .groups.operator import GroupOperator
from .live_chain import LiveChain, Pieces
from .outer_rows import Identified, changed_groups, changed_matches
from .stages import fields_read, passing
from .subqueries.kept import KeptSubquery, can_be_kept
from .subqueries.searched import SearchedSubquery
from .view import Searchers

_CAUSES = {seed_kinds.ADDED: CHANGED, seed_kinds.DELETED: DELETED, seed_kinds.EXPIRED: EXPIRED}
# Rows that come and rows that go in the same stretch of events, with their identities.
Outcome = list[tuple[Longs, SignedRows]]


class Chain:
    def __init__(self, graph: Graph, spec: QuerySpec) -> None:
        self._graph, self._spec, pattern = graph, spec, spec.pattern
        cuts = [number for number, stage in enumerate(pattern.stages) if isinstance(stage, Grouping)]
        # A segment starts with the grouping whose rows it takes, since it tests that one's conditions.
        self._segments = [range(start, end) for start, end in pairwise([0, *cuts, len(pattern.stages)])]
        self.gives_removals = True
        self.groupings: list[GroupOperator] = []
        self._inner_chains: list[Chain] = []
        self._subqueries = list(map(self._subquery, range(len(pattern.subqueries))))
        # Otherwise a match counts just while its edges live, and the search reports that from each seed directly.
        self._has_lifetimes = bool(self._subqueries_in(0)) or any(stage.anchor for stage in pattern.subqueries)
        if self._has_lifetimes:
            spec = replace(spec, pattern=bounded(pattern, graph.manifest.longest_span))
        self._own_queries = spec.plan()

    @property
    def queries(self) -> list[QueryPlan]:
        inner: list[Chain | SearchedSubquery] = [*self._inner_chains, *self._searched]
        return [*(query for one in inner for query in one.queries), *self._own_queries]

    @property
    def cues(self) -> Cues:
        anchored = [query for one in self._searched if one.plan.anchor for query in one.queries]
        awaited = [pair for query in self._own_queries for pair in awaited_by(query, self._spec.options.lateness)]
        return Cues([query for query in self.queries if query not in anchored], anchored, awaited)

    @property
    def all_groupings(self) -> list[GroupOperator]:
        """With those of its subqueries."""
        return [*self.groupings, *(groups for chain in self._inner_chains for groups in chain.groupings)]

    @property
    def nbytes(self) -> int:
        return sum(groups.nbytes for groups in self.all_groupings) + sum(one.nbytes for one in self._searched)

    def restore(self, saved: Iterator[dict[str, Any]]) -> None:
        """In the order of `all_groupings`."""
        self.groupings = [self._grouping(number, next(saved)) for number in range(len(self._segments) - 1)]
        for chain in self._inner_chains:
            chain.restore(saved)

    def succeed(self, old: "Chain") -> None:
        """Takes over the groups of a chain with the same stages."""
        self.groupings = old.groupings
        for chain, older in zip(self._inner_chains, old._inner_chains, strict=True):
            chain.succeed(older)

    def build(self) -> None:
        """From the live edges."""
        live, self.groupings = LiveChain(self._graph, self._spec), []
        for number in range(len(self._segments) - 1):
            self.groupings.append(live.fill(self._grouping(number, {}), self._live_rows(live, number)))
        for chain in self._inner_chains:
            chain.build()

    def live_rows(self) -> Pieces:
        return self._live_rows(LiveChain(self._graph, self._spec), len(self._segments) - 1)

    def follow(self, seeds: SeedSet, searchers: Searchers) -> Iterator[Outcome]:
        for chain in self._inner_chains:
            yield from chain.follow(seeds, searchers)
        cause = CHANGED if seeds.is_update else _CAUSES[seeds.change_kind]
        for query in self._own_queries if not self._has_lifetimes and (seeds.are_coming or self._needs_deaths) else ():
            results = searchers(query).list_all(seeds, query.search_plan.listing_positions)
            conditions = [test for number in self._segments[0] for test in query.pattern.stages[number].values]
            for found in rows_of(self._graph, query.pattern, results):
                if not (matches := found.where(found.holds(conditions))).count:
                    continue
                counts = weights_of(query, matches) * (1 if seeds.are_coming else -1)
                signed = SignedRows(matches.events, counts, np.full(matches.count, cause), matches)
                if self.groupings:
                    self.groupings[0].add(signed)
                else:
                    yield [(matches.identities, signed)]

    def settle(self, history: History) -> Iterator[Outcome]:
        for subquery in self._subqueries:
            subquery.begin_batch(history)
        for number in range(len(self._segments)):
            for identities, changed in self._changes(history, number):
                if history.is_update:
                    changed = changed._replace(causes=np.full_like(changed.causes, CHANGED))
                lost, gained = (self._side(history, number, changed, is_after) for is_after in (False, True))
                if number == len(self.groupings):
                    yield self._net(identities, changed, lost[0], *gained)
                    continue
                for (places, rows), sign in ((lost, -1), (gained, 1)):
                    if rows.count:
                        self.groupings[number].add(_signed(changed, places, rows, sign))

    def end_batch(self) -> None:
        for groups in self.all_groupings:
            groups.end_batch()

    def rows_now(self, history: History, expansion: int, identities: Longs, *, are_live: bool) -> Rows:
        """Rows of the output, in a history at rest that has been settled."""
        if self.groupings:
            rows: Rows = self.groupings[-1].read(identities[0])[0]
        else:
            rows = identified(self._graph, self._own_queries[expansion].pattern, 0, identities)
        if not are_live:
            return self._without_subqueries(rows)
        return passing(history, rows, np.zeros(rows.count, np.int64), self._segments[-1], self._subqueries)[1]

    def take_missed_deadlines(self) -> bool:
        """Whether any were missed since this was last asked."""
        has_missed = any(changing.has_missed_deadline for changing in self._changing)
        for changing in self._changing:
            changing.has_missed_deadline = False
        return has_missed

    @property
    def _needs_deaths(self) -> bool:
        return self.gives_removals or bool(self.groupings)

    @cached_property
    def _changing(self) -> list[ChangingMatches]:
        queries, lateness = self._own_queries if self._has_lifetimes else [], self._spec.options.lateness
        return [ChangingMatches(Finder(self._graph, query), gates_of(query.pattern, lateness)) for query in queries]

    @property
    def _searched(self) -> list[SearchedSubquery]:
        return [subquery for subquery in self._subqueries if isinstance(subquery, SearchedSubquery)]

    def _subquery(self, number: int) -> KeptSubquery | SearchedSubquery:
        graph, spec, plan = self._graph, self._spec, plan_subquery(self._spec.pattern, number)
        if can_be_kept(plan):
            kept = QuerySpec(for_outer_rows(spec.pattern, plan), spec.semantics, lists=spec.lists)
            self._inner_chains.append(inner := Chain(graph, kept))
            return KeptSubquery(plan, spec.pattern, lambda: inner.groupings[0])
        return SearchedSubquery(graph, spec, number, is_standing=True)

    def _subqueries_in(self, segment: int) -> Sequence[KeptSubquery | SearchedSubquery]:
        stages = (self._spec.pattern.stages[number] for number in self._segments[segment])
        return [self._subqueries[stage.number] for stage in stages if isinstance(stage, Subquery)]

    def _grouping(self, number: int, saved: dict[str, Any]) -> GroupOperator:
        return GroupOperator(self._graph, self._spec.pattern, number, saved)

    def _live_rows(self, live: LiveChain, segment: int) -> Pieces:
        if not segment:
            return live.through(live.matches(), self._segments[0])
        return live.through(live.groups(self.groupings[segment - 1]), self._segments[segment][1:])

    def _changes(self, history: History, segment: int) -> Iterator[Identified]:
        subqueries = self._subqueries_in(segment)
        if not segment:
            for changing in self._changing:
                yield from changed_matches(history, changing, subqueries, with_deaths=self._needs_deaths)
        elif subqueries:
            groups = self.groupings[segment - 1]
            tested = (leaf for test in groups.layout.grouping.conditions for leaf in leaves_of(test))
            fields = fields_read(self._spec.pattern, self._graph.catalog, self._segments[segment].start + 1)
            fields += {leaf for leaf in tested if isinstance(leaf, Leaf)}.difference(fields)
            yield from changed_groups(history, groups, fields, subqueries)
        else:
            yield from ((numbers[None], changed) for numbers, changed in self.groupings[segment - 1].drain())

    def _side(self, history: History, segment: int, changed: Transitions, is_after: bool) -> tuple[Longs, Rows]:
        """The rows that pass before or after their events, and their places."""
        rows, is_row = (changed.after, changed.is_) if is_after else (changed.before, changed.was)
        places = np.flatnonzero(is_row)
        states = changed.events[places] - history.first_event + is_after
        kept, rows = passing(history, rows.where(is_row), states, self._segments[segment], self._subqueries)
        return places[kept], rows

    def _net(self, identities: Longs, changed: Transitions, were: Longs, are: Longs, rows: Rows) -> Outcome:
        """A row that goes shows its own values as they are after the event."""
        passes = np.zeros((2, len(changed.events)), bool)
        passes[0, were] = passes[1, are] = True
        is_new, gone, outcome = ~passes[0, are], were[~passes[1, were]], []
        if is_new.any():
            outcome.append((identities[:, are[is_new]], _signed(changed, are, rows, 1).where(is_new)))
        if len(gone):
            left = self._without_subqueries(changed.after.take(gone))
            outcome.append((identities[:, gone], _signed(changed, gone, left, -1)))
        return outcome

    def _without_subqueries(self, rows: Rows) -> Rows:
        """With their values missing."""
        kinds = NoRows(rows.pattern, self._graph.catalog)
        fields = (field for subquery in self._subqueries_in(-1) for field in subquery.plan.fields)
        return extended(rows, {field: pa.nulls(rows.count, kinds.raw_type(field)) for field in fields})


def _signed(changed: Transitions, places: Longs, rows: Rows, sign: int) -> SignedRows:
    return SignedRows(changed.events[places], np.full(len(places), sign), changed.causes[places], rows)
