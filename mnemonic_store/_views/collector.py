"""Collects what the searches find into snapshots."""

from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator, Mapping

from mnemonic_engine.search.workers import Quota
from mnemonic_store._base.errors import LimitError
from mnemonic_store._base.snapshot import Changes, Snapshot
from mnemonic_store._graph.graph import Graph
from mnemonic_store._storage.manifest import Definition

from .view import ResultPart, View

MOST_MATCHES = 2**63 - 1
_PIECE_BYTES, _COLUMN_BYTES = 100, 200  # of their Python objects


def too_many(what: str) -> LimitError:
    return LimitError(f"{what} has more than 2^63 - 1 matches, the most that can be counted: make its pattern narrower")


def parts_of(name: str, parts: Iterator[ResultPart]) -> Iterator[tuple[str, ResultPart]]:
    """Gives a standing query's name to its pieces, and to an overflow."""
    try:
        yield from ((name, part) for part in parts)
    except OverflowError:
        raise too_many(f"the query {name!r}") from None
    finally:
        if isinstance(parts, Generator):
            parts.close()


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
        self, graph: Graph, queries: Iterable[tuple[str, Definition, View]], count: bool, limit: int | None
    ) -> None:
        self._graph, self._queries = graph, queries
        self._pieces: dict[str, list[ResultPart]] = defaultdict(list)
        self.size = 0  # in bytes
        self.quotas = _Quotas(graph.manifest.queries, 0 if count else limit)

    def __bool__(self) -> bool:
        return bool(self._pieces)

    def renew_quotas(self) -> None:
        self.quotas.clear()

    def add(self, name: str, part: ResultPart) -> None:
        definition = self._graph.manifest.queries[name]
        if part.reason:
            definition.removed += part.rows
        else:
            definition.added += part.rows
        if max(definition.added, definition.removed) > MOST_MATCHES:
            raise too_many(f"the query {name!r}")
        self._pieces[name].append(part)
        self.size += _PIECE_BYTES
        if part.table is not None:
            self.size += part.table.get_total_buffer_size() + _COLUMN_BYTES * part.table.num_columns

    def take(self) -> Snapshot:
        changes = {name: _changes(view, self._pieces.pop(name, [])) for name, _, view in self._queries}
        self.size = 0
        return Snapshot(self._graph.manifest.time, changes)


def _changes(view: View, parts: list[ResultPart]) -> Changes:
    added = [part.table for part in parts if part.table is not None and not part.reason]
    removed = [(part.reason, part.table) for part in parts if part.table is not None and part.reason]
    lost = sum(part.rows for part in parts if part.reason)
    return Changes(added, removed, (sum(part.rows for part in parts) - lost, lost), view.empty_table)
