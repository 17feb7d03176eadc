"""Collects what the searches find into snapshots."""

from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from typing import NamedTuple, cast

import pyarrow as pa

from mnemonic_engine.jobs import DELETED, EXPIRED
from mnemonic_engine.workers import Found, Quota

from ._errors import LimitError
from ._graph import Graph
from ._ledger import Definition
from ._patterns.tree import Pattern
from ._planning.projection import Projection
from ._planning.query import Query
from ._snapshot import Changes, Snapshot

MOST_MATCHES = 2**63 - 1
_REASONS = {DELETED: "deleted", EXPIRED: "expired"}


class Piece(NamedTuple):
    query: str
    reason: str | None  # of a removal
    matches: int
    table: pa.Table | None  # those of them that are listed


def too_many(what: str) -> LimitError:
    return LimitError(f"{what} has more than 2^63 - 1 matches, the most that can be counted: make its pattern narrower")


def pieces_of(graph: Graph, name: str, pattern: Pattern, fate: int, results: Iterator[Found]) -> Iterator[Piece]:
    """Rows are made at once, since the edges and names behind them may be gone after the batch."""
    try:
        with closing(cast(Generator[Found], results)):
            for count, matches in results:
                projection = None if matches is None else Projection(pattern, matches, graph.catalog, graph.log)
                yield Piece(name, _REASONS.get(fate), count, projection and projection.table(with_events=True))
    except OverflowError:
        raise too_many(f"the query {name!r}") from None


class Collector:
    """`count` and `limit` apply to every query, on top of its own definition."""

    def __init__(
        self, graph: Graph, queries: Iterable[tuple[str, Definition, Query]], count: bool, limit: int | None
    ) -> None:
        self._graph, self._queries, self._cap = graph, queries, 0 if count else limit
        self._pieces: dict[str, list[Piece]] = defaultdict(list)
        self.size = 0  # in bytes
        self.quotas: dict[str, Quota] = {}
        self.renew_quotas()

    def __bool__(self) -> bool:
        return bool(self._pieces)

    def renew_quotas(self) -> None:
        for name, definition, _ in self._queries:
            caps = [cap for cap in (self._cap, 0 if definition.count else definition.limit) if cap is not None]
            self.quotas[name] = Quota(min(caps, default=None))

    def add(self, piece: Piece) -> None:
        definition = self._graph.ledger.queries[piece.query]
        if piece.reason:
            definition.removed += piece.matches
        else:
            definition.added += piece.matches
        if max(definition.added, definition.removed) > MOST_MATCHES:
            raise too_many(f"the query {piece.query!r}")
        self._pieces[piece.query].append(piece)
        self.size += 100 + (
            0 if piece.table is None else piece.table.get_total_buffer_size() + 200 * piece.table.num_columns
        )

    def take(self) -> Snapshot:
        changes = {name: self._changes(query.pattern, self._pieces.pop(name, [])) for name, _, query in self._queries}
        self.size = 0
        return Snapshot(self._graph.ledger.time, changes)

    def _changes(self, pattern: Pattern, pieces: list[Piece]) -> Changes:
        added = [piece.table for piece in pieces if piece.table is not None and not piece.reason]
        removed = [(piece.reason, piece.table) for piece in pieces if piece.table is not None and piece.reason]
        gained, total = (
            sum(piece.matches for piece in pieces if not piece.reason),
            sum(piece.matches for piece in pieces),
        )
        catalog, log = self._graph.catalog, self._graph.log
        return Changes(
            added,
            removed,
            (gained, total - gained),
            lambda: Projection(pattern, None, catalog, log).table(with_events=True),
        )
