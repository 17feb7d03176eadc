"""What every subquery offers a standing query, and the join of its changes with the outer rows that they concern."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.segments import search_segments
from mnemonic_store._base.snapshot import join_tables
from mnemonic_store._execution.history import History
from mnemonic_store._execution.rows import ColumnRows, Flags, Rows
from mnemonic_store._patterns.ast import Leaf, Subquery
from mnemonic_store._planner.subqueries import SubqueryPlan

from .keyed_ranges import KeyedRanges, pairs_of
from .probes import Pairs


class InnerChanges(NamedTuple):
    """Events at which a subquery's value may have changed for the outer rows with some keys."""

    events: Longs  # counted from the batch's first
    causes: Longs
    keys: list[pa.Array]
    spans: tuple[Longs, Longs] | None = None  # and only for those whose anchor has one of these times


class SubqueryView(ABC):
    plan: SubqueryPlan

    @abstractmethod
    def begin_batch(self, history: History) -> None:
        """Comes before its values and its changes are asked for."""

    @abstractmethod
    def values(self, history: History, stage: Subquery, rows: Rows, states: Longs) -> dict[Leaf, pa.Array]:
        """Its aggregates for each row, as they are in that row's state."""

    @abstractmethod
    def changes(self, history: History) -> Iterator[InnerChanges]: ...

    def answers(self, history: History, stage: Subquery, rows: Rows, states: Longs) -> dict[Leaf, pa.Array]:
        """Its values as the query asks for them. A plan may have put an extreme in the place of existence."""
        values, plan = self.values(history, stage, rows, states), self.plan
        if not plan.test_of_extreme:
            return values
        ((field, extremes),), places = values.items(), np.arange(rows.count)
        groups = ColumnRows(plan.pattern, rows.catalog, {plan.group_fields[-1]: extremes}, rows.count)
        pairs = Pairs(groups, places, lambda outer: rows.values(stage.outer[outer.number]), places)
        return {field: pa.array(pairs.holds([plan.test_of_extreme]).astype(np.int64))}

    def concerned(self, changes: InnerChanges, stage: Subquery, rows: Rows, most: int) -> Iterator[tuple[Longs, Longs]]:
        """Pairs of a change and a row, as their places."""
        order, known, starts, ends = self._ranges(changes, stage, rows)
        return ((known[places], order[positions]) for places, positions in pairs_of(starts, ends, most))

    def in_doubt(self, history: History, changes: InnerChanges, stage: Subquery, rows: Rows, states: Longs) -> Flags:
        """The rows that these changes, which are all of the batch's, may decide. Each must be live in its state."""
        return np.ones(rows.count, bool)

    def _ranges(self, changes: InnerChanges, stage: Subquery, rows: Rows) -> tuple[Longs, Longs, Longs, Longs]:
        """An order of the rows; the places of the changes that have rows; and where each one's rows start and end."""
        plan = self.plan
        times = [rows.words(stage.outer[plan.anchor.time.number])] if plan.anchor else []
        keyed = self._by_key(stage, rows, *times)
        known, starts, ends = keyed.ranges(changes.keys)
        if changes.spans:
            in_order = times[0][keyed.order]
            starts = search_segments(in_order, starts, ends, changes.spans[0][known])
            ends = search_segments(in_order, starts, ends, changes.spans[1][known] + 1)
        return keyed.order, known, starts, ends

    def _by_key(self, stage: Subquery, rows: Rows, *within_key: Longs) -> KeyedRanges:
        keys = [rows.raw(stage.outer[number]) for number in self.plan.outer_keys]
        return KeyedRanges(keys, len(self.plan.vertices), *within_key)


def gathered(pieces: Iterable[InnerChanges], most: int) -> Iterator[tuple[InnerChanges, bool]]:
    """Joins them up to about `most`, and says whether that makes one piece of them all."""
    waiting: list[InnerChanges] = []
    is_all = True
    for changes in pieces:
        if sum(len(one.events) for one in waiting) > most:
            yield _joined(waiting), (is_all := False)
            waiting = []
        waiting.append(changes)
    if waiting:
        yield _joined(waiting), is_all


def _joined(pieces: list[InnerChanges]) -> InnerChanges:
    events, causes, keys, spans = zip(*pieces, strict=True)
    table = join_tables([pa.table(some, list(map(str, range(len(some))))) for some in keys])
    earliest, latest = zip(*spans, strict=True) if spans[0] else ((), ())
    columns = [column.combine_chunks() for column in table.columns]
    joined = (np.hstack(earliest), np.hstack(latest)) if earliest else None
    return InnerChanges(np.hstack(events), np.hstack(causes), columns, joined)
