"""A subquery that sees all live edges and reads only keys of the outer row. It is a grouping, kept like any other."""

from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_engine.native.structs import Longs
from mnemonic_store._base.snapshot import join_tables
from mnemonic_store._execution.history import History
from mnemonic_store._execution.rows import ColumnRows, Flags, Rows, Transitions
from mnemonic_store._patterns.ast import Leaf, Pattern, Subquery
from mnemonic_store._planner.subqueries import SubqueryPlan

from ..groups.operator import GroupOperator
from ..versions import Versions
from .inner_changes import InnerChanges, SubqueryView
from .probes import Pairs


def can_be_kept(plan: SubqueryPlan) -> bool:
    """A list would have to be written out at each change of it."""
    has_lists = any(aggregate.function == "collect" for aggregate in plan.pattern.groupings[0].aggregates)
    return not (plan.anchor or plan.paired_values or has_lists)


class KeptSubquery(SubqueryView):
    def __init__(self, plan: SubqueryPlan, outer: Pattern, groups: Callable[[], GroupOperator]) -> None:
        """Its `groups` are those of a chain for the pattern that `for_outer_rows` gives."""
        self.plan, self._outer, self._groups = plan, outer, groups
        self._keys = plan.group_fields[: len(plan.outer_keys)]
        self._aggregates = [] if plan.is_existence else plan.group_fields[len(plan.outer_keys) :]

    def begin_batch(self, history: History) -> None:
        groups = self._groups()
        self._versions = Versions(groups, self._aggregates, history)
        for numbers, changed in groups.drain():
            self._versions.note(numbers, changed, self._are_decisive(changed))

    def values(self, history: History, stage: Subquery, rows: Rows, states: Longs) -> dict[Leaf, pa.Array]:
        numbers = self._groups().find([rows.raw(stage.outer[number]) for number in self.plan.outer_keys])
        return dict(zip(self.plan.fields, self._columns(*self._versions.at(numbers, states)), strict=True))

    def changes(self, history: History) -> Iterator[InnerChanges]:
        for numbers, events, causes in self._versions.marked():
            rows, _ = self._groups().read(numbers)
            yield InnerChanges(events, causes, [rows.leaf(key) for key in self._keys])

    def _ranges(self, changes: InnerChanges, stage: Subquery, rows: Rows) -> tuple[Longs, Longs, Longs, Longs]:
        """An extreme that moves concerns only the rows whose bounds it passes. A latest time moves with each edge."""
        test, bound = self.plan.test_of_extreme, self.plan.fixed_bound
        if not test or bound is None or len((bounds := rows.values(stage.outer[bound])).parts) != 1:
            return super()._ranges(changes, stage, rows)
        ranks = pc.rank(*bounds.parts.values(), "ascending" if ">" in test.operator else "descending")
        keyed = self._by_key(stage, rows, np.asarray(ranks).astype(np.int64))
        known, *ranges = keyed.ranges(changes.keys)
        numbers, events = self._groups().find(changes.keys)[known], changes.events[known]
        extremes, _ = self._versions.at(np.tile(numbers, 2), np.concatenate([events, events + 1]))
        passed, failed = (np.tile(side, 2) for side in ranges)  # a key's rows that pass the test come first
        while len(unsure := np.flatnonzero(passed < failed)):
            middles = (passed[unsure] + failed[unsure]) // 2
            holds = Pairs(extremes, unsure, lambda _: bounds, keyed.order[middles]).holds([test])
            passed[unsure[holds]], failed[unsure[~holds]] = middles[holds] + 1, middles[~holds]
        starts, ends = np.sort(passed.reshape(2, -1), axis=0)
        return keyed.order, known, starts, ends

    def _columns(self, groups: Rows, are_live: Flags) -> list[pa.Array]:
        return [groups.leaf(field) for field in self._aggregates] or [pa.array(are_live.astype(np.int64))]

    def _are_decisive(self, changed: Transitions) -> Flags:
        """Most changes of a count on a hub leave it on the same side of its threshold, and concern no outer row."""
        count, names = len(changed.events), list(map(repr, self.plan.fields))
        sides = (self._columns(changed.before, changed.was), self._columns(changed.after, changed.is_))
        both = join_tables([pa.table(columns, names) for columns in sides])
        columns = {field: both[repr(field)].combine_chunks() for field in self.plan.fields}
        rows, differ = ColumnRows(self._outer, changed.after.catalog, columns, 2 * count), np.zeros(count, bool)
        for value in map(rows.raw, self.plan.decisive):
            before, after = value[:count], value[count:]
            if pa.types.is_list(value.type):
                return np.ones(count, bool)
            if value.null_count < len(value):
                is_either_missing = pc.xor(before.is_valid(), after.is_valid())
                differ |= np.asarray(pc.coalesce(pc.not_equal(before, after), is_either_missing))
        return differ
