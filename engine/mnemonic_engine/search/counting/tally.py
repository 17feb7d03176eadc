"""Counts the matches that a batch adds and removes, by playing its changes on bit lists.

Each edge that comes or goes is a seed. But it is often cheaper to *count anew*: the added matches are those at the
batch's end, less those at its start, plus the removed ones. Then only the dying edges are seeds.
"""

from collections.abc import Callable
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from mnemonic_engine.index.records import LOW_HALF
from mnemonic_engine.index.tiers import NEVER, Tiers
from mnemonic_engine.index.timeline import Timeline
from mnemonic_engine.native.structs import Longs

from ..plans import DST, DST_HALF, IS_REVERSED, PLACE, SRC, SRC_HALF, WEIGHT, SearchPlan
from ..workers import Workers
from .assembly import Assembly
from .bit_lists import BitLists
from .evaluation import KEY_BITS, SEED_WORDS
from .formulas import Arc, Formulas
from .lives import ALWAYS, Lives, read_lives
from .sweep import Sweep

MOST_EDGES = 1 << KEY_BITS - 1  # so that their ends' numbers fit in a key
TRIAL_WORK = 2_000_000
_REPLAN_GROWTH = 2


class Tally(NamedTuple):
    added: int
    dead_ids: Longs  # an edge is here once for each of its seed positions
    dead_counts: Longs

    def removed_by(self, ids: Longs) -> int:
        return _total(self.dead_counts[np.isin(self.dead_ids, ids)])


class _Seeds(NamedTuple):
    rows: Longs
    ids: Longs


def has_formula(plan: SearchPlan) -> bool:
    """Whether the pattern is a simple graph, and asks only that each edge passes a filter and vertices differ."""
    pairs = {frozenset(edge[:2]) for edge in plan.edges if edge.src != edge.dst}
    is_plain = plan.is_injective and not (plan.conditions or plan.grouped or plan.plan.is_timed)
    return is_plain and len(pairs) == len(plan.edges) > 2


class Counter:
    """Keeps one pattern's formulas while the graph stays much the same.

    It gives None if more than `most_edges` pass the filters, or if a term passes 2**63 - 1.
    """

    def __init__(self, plan: SearchPlan, workers: Workers, most_edges: int) -> None:
        self._plan, self._workers, self._most_edges = plan, workers, most_edges
        self._relations = [(forward, backward) for forward, backward, _ in plan.plan.half_edges.tolist()]
        self._arcs = [Arc(edge[SRC], edge[DST], edge[SRC_HALF]) for edge in plan.plan.edges.tolist()]
        self._reversed = [Arc(edge[DST], edge[SRC], edge[DST_HALF]) for edge in plan.plan.edges.tolist()]
        self._formulas: Formulas | None = None
        self._given_up_at = 0.0  # the work in which counting anew last failed to finish

    def count_live(self, tiers: Tiers, pause: Callable[[], None]) -> int | None:
        """The matches among all the edges that the tiers show."""
        if (edges := self._read(tiers, None)) is None:
            return None
        if not len(edges.ids):
            return 0
        lists = self._lists(edges)
        counts = Sweep(self._workers, lists, [self._roots(lists, NEVER)], self._assembly, pause).counts()
        return None if counts is None else _total(counts[0])

    def count_changes(
        self, tiers: Tiers, timeline: Timeline, pause: Callable[[], None], *, adds: bool, removes: bool
    ) -> Tally | None:
        """Of the batch. What is not asked for may be left out."""
        if (edges := self._read(tiers, timeline)) is None:
            return None
        if not len(edges.ids):
            return Tally(0, edges.ids, edges.ids)
        lists, none = self._lists(edges), _Seeds(np.zeros((0, SEED_WORDS), np.int64), edges.ids[:0])
        born, dying = np.count_nonzero(edges.births != ALWAYS), np.count_nonzero(edges.deaths != NEVER)
        dead = self._seeds(lists, edges, edges.deaths) if removes else none

        def anew() -> Sweep:
            dead_rows = dead.rows if removes else self._seeds(lists, edges, edges.deaths).rows
            groups = [dead_rows, self._roots(lists, NEVER), self._roots(lists, ALWAYS)]
            return Sweep(self._workers, lists, groups, self._assembly, pause)

        # Seeds in all positions find about that many times their share of the matches, and two counts find all twice.
        if adds and (born - (0 if removes else dying)) * len(self._arcs) > 2 * len(edges.ids) - born:
            sweep = anew()
        else:
            groups = [dead.rows, (self._seeds(lists, edges, edges.births) if adds else none).rows]
            sweep = Sweep(self._workers, lists, groups, self._assembly, pause)
            if adds and not sweep.go_on(TRIAL_WORK) and (patience := sweep.work_left / 2) > 2 * self._given_up_at:
                sweep, self._given_up_at = (other, 0) if (other := anew()).go_on(patience) else (sweep, patience)
        if (counts := sweep.counts()) is None:
            return None
        removed, added, *at_start = map(_total, counts)
        return Tally(added + sum(removed - count for count in at_start), dead.ids, counts[0][: len(dead.ids)])

    def _read(self, tiers: Tiers, timeline: Timeline | None) -> Lives | None:
        with self._workers.cursor() as cursor:
            return read_lives(cursor, tiers, chain(*self._relations), timeline, self._most_edges)

    def _lists(self, edges: Lives) -> BitLists:
        lists, old, plan = BitLists(edges, self._relations), self._formulas, self._plan.plan
        sizes = [sum(density.pairs for density in made.densities) for made in (lists, old or lists)]
        if not old or lists.has_parallel > old.has_parallel or max(sizes) > _REPLAN_GROWTH * min(sizes):
            known = self._arcs + self._reversed, plan.must_differ.tolist(), self._plan.symmetric, lists.densities
            self._formulas = formulas = Formulas(*known, has_parallel=bool(lists.has_parallel))
            self._assembly = assembly = Assembly(plan.vertex_count)
            self._through = cache(lambda arc, weight: assembly.add(formulas.through(arc, weight), is_for_seeds=True))
        return lists

    def _roots(self, lists: BitLists, moment: int) -> Longs:
        assert self._formulas
        anchors = lists.anchors(self._formulas.root.relation)
        address = self._assembly.add(self._formulas.at_root, is_for_seeds=True)
        return np.column_stack(np.broadcast_arrays(moment, address, anchors, anchors))

    def _seeds(self, lists: BitLists, edges: Lives, moments: Longs) -> _Seeds:
        """Of the edges whose births, or else whose deaths, are within the batch."""
        rows, ids = [np.zeros((0, SEED_WORDS), np.int64)], [edges.ids[:0]]
        is_seed = (moments != ALWAYS) & (moments != NEVER)
        for position, key in zip(*self._plan.counting_positions, strict=True):
            passing = edges.passing(key)
            if len(some := passing.start + np.flatnonzero(is_seed[passing])):
                self._workers.checkpoint()
                address = self._through(self._arcs[position[PLACE]], int(position[WEIGHT]))
                ends = (lists.src[some], lists.dst[some])[:: -1 if position[IS_REVERSED] else 1]
                rows.append(np.column_stack(np.broadcast_arrays(moments[some], address, *ends)))
                ids.append(edges.ids[some])
        return _Seeds(np.concatenate(rows), np.concatenate(ids))


def _total(counts: Longs) -> int:
    return (int((counts >> 32).sum()) << 32) + int((counts & LOW_HALF).sum())
