"""`ORDER BY`, `SKIP` and `LIMIT`, in bounded memory.

Only the rows that can still be among the first are kept. If those are too many, they are sorted in runs, which wait in
mapped files and are merged at the end. Rows that tie are ordered by their columns, so that the result does not depend
on the order in which the search finds them.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_engine.native.structs import Longs
from mnemonic_store._base.snapshot import join_tables
from mnemonic_store._execution.rows import ColumnRows, Rows
from mnemonic_store._graph.graph import Graph
from mnemonic_store._patterns.ast import Leaf, Ordering, Pattern
from mnemonic_store._storage.mapped_tables import mapped

from .sortable import as_binary

FEWEST_TO_CUT = 1 << 12  # rows that are gathered before those past the limit are dropped
_BLOCKS_IN_RUN = 64
_KEY, _EXPANSION = "\0key ", "\0expansion"  # no pattern can name a column so


def ordered(
    graph: Graph, pieces: Iterable[Rows], stage: int, table_of: Callable[[Rows], pa.Table]
) -> Iterator[pa.Table]:
    """The rows that a pattern's Ordering keeps, in its order, as `table_of` makes them."""
    sorter: _Sorter | None = None
    seen = 0
    for rows in pieces:
        ordering = cast(Ordering, rows.pattern.stages[stage])
        end = None if ordering.limit is None else ordering.skip + ordering.limit
        if ordering.keys and end != 0:
            sorter = sorter or _Sorter(graph, [descends for _, descends in ordering.keys], end)
            sorter.add(rows, [rows.array(key) for key in ordering.values], table_of)
            continue
        if len(places := np.arange(rows.count)[_kept(ordering, seen)]):
            yield table_of(rows.take(places))
        if end is not None and (seen + rows.count) >= end:
            return
        seen += rows.count
    for table in sorter.merged() if sorter else ():
        if len(kept := table[_kept(ordering, seen)]):
            yield kept.drop_columns([name for name in kept.column_names if name.startswith(_KEY)])
        seen += len(table)


def reordered(
    graph: Graph, pieces: Iterable[Rows], stage: int, needed: Callable[[Pattern], list[Leaf]]
) -> Iterator[Rows]:
    """The same for a later stage to take. `needed` says which fields of an expansion's rows are yet to be read."""
    expansions: dict[Pattern, int] = {}

    def table_of(rows: Rows) -> pa.Table:
        number = np.full(rows.count, expansions.setdefault(rows.pattern, len(expansions)))
        return pa.table({repr(leaf): rows.leaf(leaf) for leaf in needed(rows.pattern)} | {_EXPANSION: number})

    for table in ordered(graph, pieces, stage, table_of):
        numbers = table[_EXPANSION].to_numpy()
        for start, end in pairwise([*np.flatnonzero(np.diff(numbers, prepend=-1)).tolist(), len(table)]):
            pattern = list(expansions)[numbers[start]]
            columns = {leaf: table[repr(leaf)][start:end].combine_chunks() for leaf in needed(pattern)}
            yield ColumnRows(pattern, graph.catalog, columns, end - start)


def _kept(ordering: Ordering, seen: int) -> slice:
    """Of the rows that follow `seen` others."""
    end = None if ordering.limit is None else max(0, ordering.skip + ordering.limit - seen)
    return slice(max(0, ordering.skip - seen), end)


class _Sorter:
    def __init__(self, graph: Graph, descends: Sequence[bool], wanted: int | None) -> None:
        self._graph, self._descends, self._wanted = graph, descends, wanted
        self._held: list[pa.Table] = []
        self._count = self._bytes = 0  # of those
        self._runs: list[pa.Table] = []
        self._last: pa.Scalar | None = None  # the first key of the last row that is wanted so far

    def add(self, rows: Rows, keys: list[pa.Array], table_of: Callable[[Rows], pa.Table]) -> None:
        keys = [as_binary(key) if pa.types.is_list(key.type) else key for key in keys]
        if self._last is not None and self._last.is_valid and self._last.type == keys[0].type:
            is_beyond = (pc.less if self._descends[0] else pc.greater)(keys[0], self._last)
            places = np.flatnonzero(~np.asarray(is_beyond.fill_null(not self._descends[0])))
            rows, keys = rows.take(places), [key.take(places) for key in keys]
        if not rows.count:
            return
        own = table_of(rows)
        names = [*(f"{_KEY}{number}" for number in range(len(keys))), *own.column_names]
        self._held.append(table := pa.table([*keys, *own.columns], names))
        self._count, self._bytes = self._count + len(table), self._bytes + table.nbytes
        room = self._graph.budget.snapshot
        if self._bytes > room or (self._wanted is not None and self._count > 2 * self._wanted + FEWEST_TO_CUT):
            table = self._cut()
            if table.nbytes > room // 2:
                self._runs.append(mapped(self._graph.overflow, table))
            else:
                self._held, self._count, self._bytes = [table], len(table), table.nbytes

    def merged(self) -> Iterator[pa.Table]:
        """Reads the runs' blocks in the order of their first rows. No row before an unread block's first is to come."""
        runs = [*self._runs, self._cut()] if self._held else self._runs
        if len(runs) < 2:
            yield from runs
            return
        size = max(map(len, runs)) // max(_BLOCKS_IN_RUN, 2 * len(runs)) + 1
        blocks = [run[start : start + size] for run in runs for start in range(0, len(run), size)]
        blocks = [blocks[number] for number in self._order(join_tables([block[:1] for block in blocks]))]
        pool, step = blocks[0][:0], max(_BLOCKS_IN_RUN // 2, len(runs))
        for start in range(0, len(blocks), step):
            bound = [block[:1] for block in blocks[start + step : start + step + 1]]
            pool = join_tables([pool, *blocks[start : start + step], *bound])
            order = self._order(pool)
            end = int(np.argmax(order)) if bound else len(order)
            yield pool.take(order[:end])
            pool = pool.take(order[end + 1 :])

    def _cut(self) -> pa.Table:
        """Those that are held and wanted, in order."""
        table, self._held, self._count, self._bytes = join_tables(self._held), [], 0, 0
        table = table.take(self._order(table)[: self._wanted])
        if len(table) == self._wanted:
            self._last = table[0][-1]
        return table

    def _order(self, table: pa.Table) -> Longs:
        """A missing value is the greatest."""
        columns, directions = [], []
        for number, column in enumerate(table.combine_chunks().columns):
            key = as_binary(column.combine_chunks()) if pa.types.is_list(column.type) else column
            parts = [key.is_null()] * (key.null_count > 0) + [key] * (key.null_count < len(key))
            descends = number < len(self._descends) and self._descends[number]
            columns += parts
            directions += ["descending" if descends else "ascending"] * len(parts)
        keys = pa.table(columns, list(map(str, range(len(columns)))))
        return np.asarray(pc.sort_indices(keys, list(zip(keys.column_names, directions, strict=True)))).astype(np.int64)
