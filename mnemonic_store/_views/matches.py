"""A row for each match."""

from collections.abc import Generator, Iterator
from contextlib import closing
from typing import cast

import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.search.state import ADDED, LIVE
from mnemonic_engine.search.workers import Found, Quota
from mnemonic_store._execution.one_off import search_once
from mnemonic_store._execution.projection import Projection
from mnemonic_store._execution.searcher import SeedSet
from mnemonic_store._patterns.ast import Pattern

from .view import REASONS, ResultPart, Searchers, View


class Matches(View):
    def empty_table(self) -> pa.Table:
        return self._table(self.spec.pattern, None)

    def live_rows(self, quota: Quota) -> Iterator[ResultPart]:
        for query in self.spec.plan(salt="once"):
            if not quota.is_met:
                yield from self._parts(query.pattern, LIVE, search_once(self.graph, query, quota))

    def follow(self, seeds: SeedSet, searchers: Searchers, quota: Quota) -> Iterator[ResultPart]:
        if seeds.change_kind == ADDED or (self.definition and self.definition.report == "all"):
            for query in self.queries:
                plan = query.search_plan
                positions = plan.counting_positions if quota.rows == 0 else plan.listing_positions
                yield from self._parts(
                    query.pattern, seeds.change_kind, searchers(query).search(seeds, positions, quota)
                )

    def _parts(self, pattern: Pattern, change_kind: int, results: Iterator[Found]) -> Iterator[ResultPart]:
        with closing(cast(Generator[Found], results)):
            for count, matches in results:
                table = None if matches is None else self._table(pattern, matches)
                yield ResultPart(REASONS.get(change_kind), count, table)

    def _table(self, pattern: Pattern, matches: Longs | None) -> pa.Table:
        return Projection(pattern, matches, self.graph.catalog, self.graph.log).table()
