"""Adds up the steps of inner matches along the probes, which gives each probe its aggregates."""

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_store._base import arrays
from mnemonic_store._base.snapshot import join_tables
from mnemonic_store._execution.rows import Flags, SignedRows
from mnemonic_store._planner.subqueries import SubqueryPlan

from ..groups.operator import GroupOperator
from .probes import Items, Probes, Steps


class CountSweep:
    """For `count(*)` alone, which needs the steps in no order. A tally gives each key's count to start from."""

    def __init__(self, plan: SubqueryPlan, probes: Probes, tally: GroupOperator | None) -> None:
        self._plan, self._probes, self._tally = plan, probes, tally
        self._steps = np.zeros(probes.count + 1, np.int64)
        if tally:
            self._steps[probes.key_starts] = tally.read(tally.find(probes.keys))[0].words(plan.group_fields[-1])

    def take(self, items: Items, most_pairs: int) -> None:
        # A tally is corrected by steps down, so until the end no count says that a probe is met.
        are_met = self._are_met if self._plan.is_existence and not self._tally else None
        for steps in self._probes.steps(items, most_pairs, are_met):
            np.add.at(self._steps, steps.probes, steps.counts)
        if self._tally:
            add_changes(self._tally, items, np.subtract(items.to_tally, items.tallied))

    def finish(self) -> pa.Table:
        if self._tally:
            self._tally.apply()
        return pa.table([arrays.from_words(self._counts(), arrays.INTEGER)], ["0"])

    def _are_met(self) -> Flags:
        return self._counts() > 0

    def _counts(self) -> Longs:
        totals = np.append(0, self._steps[:-1].cumsum())
        return totals[1:] - totals[self._probes.key_starts][self._probes.key_numbers]


class AggregateSweep:
    """Takes the steps through a grouping by the keys, with the probes as its events."""

    def __init__(self, plan: SubqueryPlan, probes: Probes, groups: GroupOperator, *, is_tally: bool) -> None:
        self._plan, self._probes, self._groups, self._is_tally = plan, probes, groups, is_tally

    def take(self, items: Items, most_pairs: int) -> None:
        for steps in self._probes.steps(items, most_pairs, None):
            if not self._is_tally:
                is_seen = steps.probes < self._probes.count
                steps = Steps(steps.probes[is_seen], steps.counts[is_seen], steps.rows, steps.places[is_seen])
            if len(steps.places):
                rows = steps.rows.take(steps.places)
                self._groups.add(SignedRows(steps.probes, steps.counts, np.zeros_like(steps.probes), rows))

    def finish(self) -> pa.Table:
        probes, fields, tables = self._probes, self._plan.group_fields[len(self._plan.outer_keys) :], []
        self._groups.probe(np.arange(probes.count), [key.take(probes.key_numbers) for key in probes.keys])
        for _, changed in self._groups.drain():
            if (rows := changed.after.where(changed.events < probes.count)).count:
                tables.append(pa.table({str(number): rows.leaf(field) for number, field in enumerate(fields)}))
        self._groups.end_batch()
        return join_tables(tables)


def add_changes(groups: GroupOperator, items: Items, counts: Longs) -> None:
    signed = SignedRows.gained(items.matches, 0)._replace(counts=counts).where(counts != 0)
    if signed.rows.count:
        groups.add(signed)
