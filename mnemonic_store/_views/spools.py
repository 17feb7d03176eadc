"""Rows, known by the words that identify them, which wait until all their like have come. Many wait in files."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.segments import sorted_order
from mnemonic_store._base.snapshot import join_tables
from mnemonic_store._graph.graph import Graph
from mnemonic_store._storage.mapped_tables import mapped

_RANK = 0  # the first word of an entry


class _Spool:
    """An entry is a rank, some notes and an identity. Entries of one identity have one rank, and leave together."""

    def __init__(self, graph: Graph, notes: int) -> None:
        self._graph, self._first_of_identity = graph, 1 + notes
        self._waiting: list[Longs] = []
        self._waiting_bytes = 0
        self._runs: list[Longs] = []

    def add(self, *words: Longs) -> None:
        self._waiting.append(np.vstack(words))
        self._waiting_bytes += self._waiting[-1].nbytes
        if self._waiting_bytes > self._graph.budget.snapshot:
            run = self._sorted()
            self._runs.append(self._graph.overflow.mapped(run.shape, np.int64))
            self._runs[-1][:] = run

    def drain(self) -> Iterator[tuple[Longs, Longs]]:
        """Entries in the order of their ranks, and where each identity starts. Its entries are in the order added."""
        runs, self._runs = self._runs + ([self._sorted()] if self._waiting else []), []
        while runs:
            step = self._graph.budget.scan_size // len(runs)
            bound = min(run[_RANK, min(step, run.shape[1] - 1)] for run in runs)
            cuts = [np.hsplit(run, [np.searchsorted(run[_RANK], bound, "right")]) for run in runs]
            yield self._by_identity(cuts[0][0] if len(cuts) == 1 else _by_rank([taken for taken, _ in cuts]))
            runs = [rest for _, rest in cuts if rest.shape[1]]

    def _sorted(self) -> Longs:
        waiting, self._waiting, self._waiting_bytes = self._waiting, [], 0
        return _by_rank(waiting)

    def _by_identity(self, entries: Longs) -> tuple[Longs, Longs]:
        is_first = np.append(True, entries[_RANK, 1:] != entries[_RANK, :-1])
        if not is_first.all():
            entries = entries.take(sorted_order(is_first.cumsum(), *entries[self._first_of_identity :]), axis=1)
            identities = entries[self._first_of_identity :]
            is_first[1:] |= (identities[:, 1:] != identities[:, :-1]).any(axis=0)
        return entries, np.flatnonzero(is_first)


class Suspects:
    """Rows that some event of a batch may have changed. They come in any order and repeatedly."""

    def __init__(self, graph: Graph, events: int) -> None:
        self._spool, self._shift = _Spool(graph, notes=1), 62 - events.bit_length()

    def add(self, events: Longs, causes: Longs, identities: Longs, places: Longs) -> None:
        """`identities` has a row for each word. `places` follow from them, and order the rows of one event."""
        self._spool.add(events << self._shift | places & ((1 << self._shift) - 1), causes, identities)

    def drain(self) -> Iterator[tuple[Longs, Longs, Longs]]:
        """Events, causes and identities: in the order of the events, and each row once for each."""
        for entries, starts in self._spool.drain():
            if len(starts) == entries.shape[1]:
                yield entries[_RANK] >> self._shift, entries[1], entries[2:]
            else:
                yield (
                    entries[_RANK, starts] >> self._shift,
                    np.maximum.reduceat(entries[1], starts),
                    entries[2:, starts],
                )


class Net(NamedTuple):
    gained: Longs  # identities
    lost: Longs
    causes: Longs  # of the lost
    shown: pa.Table | None  # the lost, as they were first lost


class Held:
    """The rows that come and go in the steps of one event. Most of them end as they began."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self._spool = graph, _Spool(graph, notes=3)
        self._tables: list[pa.Table] = []
        self._in_files = self._rows = 0

    def add(self, sign: int, causes: Longs, identities: Longs, shown: pa.Table | None) -> None:
        signs, places = np.full(len(causes), sign), self._rows + np.arange(len(causes))
        self._spool.add(identities.sum(axis=0), signs, causes * (sign < 0), places, identities)
        if shown is not None:
            self._tables.append(shown)
            self._rows += len(shown)
            recent = self._tables[self._in_files :]
            if sum(table.nbytes for table in recent) > self._graph.budget.snapshot:
                self._tables[self._in_files :] = [mapped(self._graph.overflow, join_tables(recent).combine_chunks())]
                self._in_files += 1

    def drain(self) -> Iterator[Net]:
        ends = np.cumsum([len(table) for table in self._tables])
        for (_, signs, causes, places, *words), starts in self._spool.drain():
            totals, identities = np.add.reduceat(signs, starts), np.array(words)
            firsts = np.minimum.reduceat(np.where(signs < 0, places, self._rows), starts)
            lost = np.flatnonzero(totals < 0)
            lost, shown = lost[np.argsort(firsts[lost], kind="stable")], None
            if self._tables and len(lost):
                parts = np.split(firsts[lost], np.searchsorted(firsts[lost], ends[:-1]))
                takes = zip(self._tables, parts, ends, strict=True)
                shown = join_tables([table.take(part - end + len(table)) for table, part, end in takes if len(part)])
            worst = np.maximum.reduceat(causes, starts)[lost]
            yield Net(identities[:, starts[totals > 0]], identities[:, starts[lost]], worst, shown)


def _by_rank(parts: list[Longs]) -> Longs:
    entries = np.hstack(parts)
    return entries.take(np.argsort(entries[_RANK], kind="stable"), axis=1)
