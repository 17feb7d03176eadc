"""Collects what the searches find into snapshots."""

from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator, Mapping

from mnemonic_engine.search.workers import Quota
from mnemonic_store._base.errors import LimitError
from mnemonic_store._base.snapshot import Changes, Snapshot
from mnemonic_store._graph.graph import Graph
from mnemonic_store._storage.manifest import Definition

from .view import Answer, Piece

MOST_MATCHES = 2**63 - 1
_PIECE_BYTES, _COLUMN_BYTES = 100, 200  # of their Python objects


def too_many(what: str) -> LimitError:
    return LimitError(f"{what} has more than 2^63 - 1 matches, the most that can be counted: make its pattern narrower")


def pieces_of(name: str, pieces: Iterator[Piece]) -> Iterator[tuple[str, Piece]]:
    """Gives a standing query's name to its pieces, and to an overflow."""
    try:
        yield from ((name, piece) for piece in pieces)
    except OverflowError:
        raise too_many(f"the query {name!r}") from None
    finally:
        if isinstance(pieces, Generator):
            pieces.close()


class _Quotas(dict[str, Quota]):
    """Each is made when first needed, since the caller may register a query between two snapshots."""

    def __init__(self, definitions: Mapping[str, Definition], cap: int | None) -> None:
        self._definitions, self._cap, self._made_for = definitions, cap, dict[str, Definition]()

    def __getitem__(self, name: str) -> Quota:
        definition = self._definitions[name]
        if name not in self or self._made_for[name] is not definition:
            caps = [cap for cap in (self._cap, 0 if definition.count else definition.limit) if cap is not None]
            self[name], self._made_for[name] = Quota(min(caps, default=None)), definition
        return super().__getitem__(name)


class Collector:
    """`count` and `limit` apply to every query, on top of its own definition."""

    def __init__(
        self, graph: Graph, queries: Iterable[tuple[str, Definition, Answer]], count: bool, limit: int | None
    ) -> None:
        self._graph, self._queries = graph, queries
        self._pieces: dict[str, list[Piece]] = defaultdict(list)
        self.size = 0  # in bytes
        self.quotas = _Quotas(graph.ledger.queries, 0 if count else limit)

    def __bool__(self) -> bool:
        return bool(self._pieces)

    def renew_quotas(self) -> None:
        self.quotas.clear()

    def add(self, name: str, piece: Piece) -> None:
        definition = self._graph.ledger.queries[name]
        if piece.reason:
            definition.removed += piece.rows
        else:
            definition.added += piece.rows
        if max(definition.added, definition.removed) > MOST_MATCHES:
            raise too_many(f"the query {name!r}")
        self._pieces[name].append(piece)
        self.size += _PIECE_BYTES
        if piece.table is not None:
            self.size += piece.table.get_total_buffer_size() + _COLUMN_BYTES * piece.table.num_columns

    def take(self) -> Snapshot:
        changes = {name: _changes(answer, self._pieces.pop(name, [])) for name, _, answer in self._queries}
        self.size = 0
        return Snapshot(self._graph.ledger.time, changes)


def _changes(answer: Answer, pieces: list[Piece]) -> Changes:
    added = [piece.table for piece in pieces if piece.table is not None and not piece.reason]
    removed = [(piece.reason, piece.table) for piece in pieces if piece.table is not None and piece.reason]
    lost = sum(piece.rows for piece in pieces if piece.reason)
    return Changes(added, removed, (sum(piece.rows for piece in pieces) - lost, lost), answer.empty_table)
