"""A row for each match, straight from the search. That can count matches without listing them."""

from collections.abc import Generator, Iterator
from contextlib import closing
from functools import cached_property
from typing import cast

from mnemonic_engine.search.state import ADDED, LIVE
from mnemonic_engine.search.workers import Found, Quota
from mnemonic_store._execution.counts import Counts
from mnemonic_store._execution.history import History
from mnemonic_store._execution.projection import Projection
from mnemonic_store._execution.searcher import SeedSet
from mnemonic_store._patterns.ast import Pattern
from mnemonic_store._planner.plan import QueryPlan

from .cues import Cues
from .staged import Staged
from .view import REASONS, ResultPart, Searchers


class Matches(Staged):
    @property
    def cues(self) -> Cues:
        return Cues(self.queries, settles=bool(self._evidence))

    @cached_property
    def _counts(self) -> dict[QueryPlan, Counts]:
        return {query: Counts(self.graph, query) for query in self.queries}

    def live_rows(self, quota: Quota) -> Iterator[ResultPart]:
        if self._evidence:
            self._evidence.rest()
        for query in self.spec.plan(salt="once"):
            if not quota.is_met:
                yield from self._parts(query.pattern, LIVE, Counts(self.graph, query).live(quota))

    def follow(self, seeds: SeedSet, searchers: Searchers, quota: Quota) -> Iterator[ResultPart]:
        if seeds.is_update:
            yield from super().follow(seeds, searchers, quota)
        elif seeds.change_kind == ADDED or self._reports_removals:
            if self._evidence:
                self._evidence.follow(seeds.seeds.timeline)
            for query in self.queries:
                found = self._counts[query].changed_by(seeds, searchers(query), quota, removes=self._reports_removals)
                yield from self._parts(query.pattern, seeds.change_kind, found)

    def settle(self, history: History, quota: Quota) -> Iterator[ResultPart]:
        return iter(())

    def rebuild(self) -> None:
        vars(self).pop("_counts", None)
        super().rebuild()

    def _parts(self, pattern: Pattern, change_kind: int, results: Iterator[Found]) -> Iterator[ResultPart]:
        with closing(cast(Generator[Found], results)):
            for count, matches in results:
                table, reason = None, REASONS.get(change_kind)
                if matches is not None:
                    rows = Projection(pattern, matches, self.graph.catalog, self.graph.log)
                    table = self._table(rows, rows.events, is_added=not reason)
                yield ResultPart(reason, count, table)
