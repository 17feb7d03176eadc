"""Adds up the steps of inner matches along the probes, which gives each probe its aggregates.

A sweep may start from a tally: the aggregates, by key, of the matches in some span of time. It moves the tally to
another span as it goes.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.word_map import WordMap
from mnemonic_store._base import arrays
from mnemonic_store._base.snapshot import join_tables
from mnemonic_store._execution.rows import Flags, SignedRows
from mnemonic_store._graph.graph import Graph
from mnemonic_store._planner.subqueries import SubqueryPlan

from ..groups.operator import GroupOperator
from .probes import Items, Probes, Steps


class CountSweep:
    """For `count(*)` alone, which needs the steps in no order. As a tally, its keys must be one or two vertices."""

    nbytes = 0  # its table is charged to the graph's overflow

    def __init__(self, graph: Graph, plan: SubqueryPlan, *, is_tally: bool) -> None:
        self._plan, self._most_pairs = plan, graph.budget.scan_size
        self._tally = WordMap(graph.overflow.zeros) if is_tally else None

    def change(self, found: Iterable[Items]) -> None:
        for items in found:
            self._retally(items)

    def sweep(self, probes: Probes, found: Iterable[Items]) -> pa.Table:
        rises = np.zeros(probes.count + 1, np.int64)

        def counts() -> Longs:
            totals = np.append(0, rises[:-1].cumsum())
            return totals[1:] - totals[probes.key_starts][probes.key_numbers]

        def are_met() -> Flags:
            return counts() > 0

        if self._tally:
            rises[probes.key_starts] = self._tally.get(_packed(probes.keys))
        # A tally is corrected by steps down, so until the end no count says that a probe is met.
        stops_early = self._plan.is_existence and not self._tally
        for items in found:
            for steps in probes.steps(items, self._most_pairs, are_met if stops_early else None):
                np.add.at(rises, steps.probes, steps.counts)
            self._retally(items)
        return pa.table([arrays.from_words(counts(), arrays.INTEGER)], ["0"])

    def _retally(self, items: Items) -> None:
        if self._tally:
            self._tally.add(_packed(items.keys), items.to_tally - items.tallied)


class AggregateSweep:
    """Takes the steps through a grouping by the keys, with the probes as its events."""

    def __init__(self, graph: Graph, plan: SubqueryPlan, *, is_tally: bool) -> None:
        self._plan, self._most_pairs, self._is_tally = plan, graph.budget.scan_size, is_tally
        self._groups = GroupOperator(graph, plan.pattern, 0, {})

    @property
    def nbytes(self) -> int:
        return self._groups.nbytes

    def change(self, found: Iterable[Items]) -> None:
        for items in found:
            self._add(_tally_steps(items, np.ones(items.matches.count, bool), 0))
        self._groups.apply()

    def sweep(self, probes: Probes, found: Iterable[Items]) -> pa.Table:
        for items in found:
            for steps in probes.steps(items, self._most_pairs, None):
                self._add(steps if self._is_tally else steps.where(steps.probes < probes.count))
            if self._is_tally:
                self._add(_tally_steps(items, ~probes.have_keys(items), probes.count))
        self._groups.probe(np.arange(probes.count), [key.take(probes.key_numbers) for key in probes.keys])
        fields, tables = self._plan.group_fields[len(self._plan.outer_keys) :], []
        for _, changed in self._groups.drain():
            if (rows := changed.after.where(changed.events < probes.count)).count:
                tables.append(pa.table({str(number): rows.leaf(field) for number, field in enumerate(fields)}))
        self._groups.end_batch()
        return join_tables(tables)

    def _add(self, steps: Steps) -> None:
        if len(steps.places):
            rows = steps.rows.take(steps.places)
            self._groups.add(SignedRows(steps.probes, steps.counts, np.zeros_like(steps.probes), rows))


Sweep = CountSweep | AggregateSweep


def _tally_steps(items: Items, among: Flags, event: int) -> Steps:
    counts = (items.to_tally - items.tallied) * among
    places = np.flatnonzero(counts)
    return Steps(np.full(len(places), event), counts[places], items.matches, places)


def _packed(vertices: Sequence[pa.Array]) -> Longs:
    return arrays.to_words(vertices[0]) << 32 | arrays.to_words(vertices[-1])
