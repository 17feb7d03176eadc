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

from .view import REASONS, Answer, Piece, Searchers


class Matches(Answer):
    def empty_table(self) -> pa.Table:
        return self._table(self.question.pattern, None)

    def live_rows(self, quota: Quota) -> Iterator[Piece]:
        for query in self.question.plan(salt="once"):
            if not quota.is_met:
                yield from self._pieces(query.pattern, LIVE, search_once(self.graph, query, quota))

    def follow(self, seeds: SeedSet, searchers: Searchers, quota: Quota) -> Iterator[Piece]:
        if seeds.fate == ADDED or (self.definition and self.definition.report == "all"):
            for query in self.queries:
                roles = query.outline.counting_roles if quota.rows == 0 else query.outline.listing_roles
                yield from self._pieces(query.pattern, seeds.fate, searchers(query).search(seeds, roles, quota))

    def _pieces(self, pattern: Pattern, fate: int, results: Iterator[Found]) -> Iterator[Piece]:
        with closing(cast(Generator[Found], results)):
            for count, matches in results:
                yield Piece(REASONS.get(fate), count, None if matches is None else self._table(pattern, matches))

    def _table(self, pattern: Pattern, matches: Longs | None) -> pa.Table:
        return Projection(pattern, matches, self.graph.catalog, self.graph.log).table()
