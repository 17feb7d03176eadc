"""A grouping's rows in every state of a batch: each is as before its next change or, if it has none, as it is now."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.segments import sorted_order
from mnemonic_store._base.snapshot import join_tables
from mnemonic_store._execution.history import History
from mnemonic_store._execution.rows import ColumnRows, Flags, Rows, Transitions
from mnemonic_store._patterns.ast import Leaf
from mnemonic_store._storage.mapped_tables import mapped

from .groups.operator import GroupOperator

_PLACE, _CAUSE, _IS_MARKED, _IS_LIVE = "place", "cause", "is marked", "is live"


class Versions:
    def __init__(self, groups: GroupOperator, fields: Sequence[Leaf], history: History) -> None:
        """It keeps no `history`: a view that later batches pass by would hold that batch's edges and sections."""
        self._groups, self._fields, self._graph = groups, fields, history.graph
        self._first_event, self._states = history.first_event, history.last + 1
        self._waiting: list[pa.Table] = []
        self._waiting_bytes = 0
        self._runs: list[pa.Table] = []  # of successive events, each sorted by group and event

    def note(self, numbers: Longs, changed: Transitions, are_marked: Flags) -> None:
        places = self._places(numbers, changed.events - self._first_event)
        own = {_PLACE: places, _CAUSE: changed.causes, _IS_MARKED: are_marked}
        self._waiting.append(pa.table(own | self._columns(changed.before, changed.was)))
        self._waiting_bytes += self._waiting[-1].nbytes
        if self._waiting_bytes > self._graph.budget.snapshot:
            self._runs.append(mapped(self._graph.overflow, self._sorted()))

    def marked(self) -> Iterator[tuple[Longs, Longs, Longs]]:
        """The groups of the marked changes, with their events and causes."""
        for run in self._all_runs():
            if len(marked := run.select([_PLACE, _CAUSE]).filter(run[_IS_MARKED])):
                yield *np.divmod(marked[_PLACE].to_numpy(), self._states), marked[_CAUSE].to_numpy()

    def at(self, numbers: Longs, states: Longs) -> tuple[Rows, Flags]:
        """These groups in these states, and whether each has a match there."""
        wanted = np.arange(len(numbers))
        tables, found = [], []
        for run in self._all_runs():
            known, places = run[_PLACE].to_numpy(), self._places(numbers[wanted], states[wanted])
            nexts = np.searchsorted(known, places).clip(max=len(known) - 1)
            is_there = (known[nexts] >= places) & (known[nexts] < self._places(numbers[wanted] + 1, 0))
            tables.append(run.drop_columns([_PLACE, _CAUSE, _IS_MARKED]).take(nexts[is_there]))
            found.append(wanted[is_there])
            wanted = wanted[~is_there]
        tables.append(pa.table(self._columns(*self._groups.read(numbers[wanted]))))
        order = np.empty(len(numbers), np.int64)
        order[np.concatenate([*found, wanted])] = np.arange(len(numbers))
        table = join_tables(tables).take(order)
        columns = {field: table[repr(field)].combine_chunks() for field in self._fields}
        rows = ColumnRows(self._groups.pattern, self._graph.catalog, columns, len(numbers))
        return rows, table[_IS_LIVE].to_numpy()

    def _places(self, numbers: Longs, events: Longs | int) -> Longs:
        return numbers * self._states + events

    def _columns(self, rows: Rows, are_live: Flags) -> dict[str, object]:
        return {_IS_LIVE: are_live} | {repr(field): rows.leaf(field) for field in self._fields}

    def _all_runs(self) -> list[pa.Table]:
        if self._waiting:
            self._runs.append(self._sorted())
        return self._runs

    def _sorted(self) -> pa.Table:
        table, self._waiting, self._waiting_bytes = join_tables(self._waiting), [], 0
        return table.take(sorted_order(table[_PLACE].to_numpy())).combine_chunks()
