"""Counts the matches that a batch adds and removes, by playing its changes on bit lists.

Each edge that comes or goes is a seed at its own moment, by the rule of `visibility`. But where a batch brings much of
the graph, the added matches are those at its end, less those at its start, and the removed ones.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from mnemonic_engine.index.full_scan import FOUND_ENDS, FOUND_ENTRY, scan_edges
from mnemonic_engine.index.records import ID, LOW_HALF, TIME
from mnemonic_engine.index.tiers import DEATH, INCLUDED, NEVER, NO_FILTER, Tiers
from mnemonic_engine.index.timeline import Timeline
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.saturating import TOO_MANY

from ..plans import DST_HALF, IS_REVERSED, PLACE, SRC_HALF, WEIGHT, SearchPlan
from ..workers import WORK_AT_ONCE, Workers
from .assembly import Assembly
from .bit_lists import ALWAYS, BitLists, Lives
from .evaluation import KEY_BITS, SEED_MOMENT, Evaluation, evaluate
from .formulas import Arc, Formulas

MOST_EDGES = 1 << KEY_BITS - 1  # so that their ends' numbers fit in a key
_DELETION, _BIRTH = 1 << 30, 1 << 31  # a moment is an event and, below that, the order within it: expiries come first
_REPLAN_GROWTH = 2
_WORK_ALONE = 400_000  # no more is worth a second copy of the lists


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
        self._arcs = [Arc(edge[0], edge[1], edge[SRC_HALF]) for edge in plan.plan.edges.tolist()]
        self._reversed = [Arc(edge[1], edge[0], edge[DST_HALF]) for edge in plan.plan.edges.tolist()]
        self._formulas: Formulas | None = None
        self.work = 0

    def count_live(self, tiers: Tiers) -> int | None:
        """The matches among all the edges that the tiers show."""
        if not (read := self._read(tiers, None)):
            return None
        edges, passing = read
        if not len(edges.ids):
            return 0
        lists = self._lists(edges, passing)
        counts = self._evaluate(lists, [self._roots(lists, NEVER)])
        return None if counts is None else _total(counts[0])

    def count_changes(self, tiers: Tiers, timeline: Timeline, *, adds: bool, removes: bool) -> Tally | None:
        """Of the batch. What is not asked for may be left out."""
        if not (read := self._read(tiers, timeline)):
            return None
        edges, passing = read
        if not len(edges.ids):
            return Tally(0, edges.ids, edges.ids)
        lists, born, dying = self._lists(edges, passing), edges.births != ALWAYS, edges.deaths != NEVER
        spared = np.count_nonzero(born) - (0 if removes else np.count_nonzero(dying))
        counts_anew = adds and spared * len(self._arcs) > len(born) + np.count_nonzero(~born)
        dead = self._seeds(lists, edges, passing, edges.deaths, dying & (removes or counts_anew))
        if counts_anew:
            groups = [self._roots(lists, NEVER), self._roots(lists, ALWAYS)]
        else:
            groups = [self._seeds(lists, edges, passing, edges.births, born & adds).rows]
        if (counts := self._evaluate(lists, [dead.rows, *groups])) is None:
            return None
        added = _total(counts[1]) + (_total(counts[0]) - _total(counts[2]) if counts_anew else 0)
        return Tally(added, dead.ids, counts[0])

    def _read(self, tiers: Tiers, timeline: Timeline | None) -> tuple[Lives, dict[int, Longs]] | None:
        """The edges but for self-loops, which no match has, and for each filter those that pass it."""
        keys = sorted({key for keys in self._relations for key in keys} - {NO_FILTER})
        parts, ends_of_keys, count = [np.zeros((0, FOUND_ENTRY + INCLUDED), np.int64)], [], 0
        with self._workers.cursor() as cursor:
            for key in keys:
                for part in scan_edges(cursor, tiers, key):
                    if (count := count + len(part)) > self._most_edges:
                        return None
                    parts.append(part)
                ends_of_keys.append(count)
        found = np.concatenate(parts)
        ids, firsts, edge_of = np.unique(found[:, FOUND_ENTRY + ID], return_index=True, return_inverse=True)
        ends, times, places = (found[firsts, word] for word in (FOUND_ENDS, FOUND_ENTRY + TIME, FOUND_ENTRY + DEATH))
        births, deaths = np.full(len(ids), ALWAYS), np.full(len(ids), NEVER)
        if timeline:
            births, deaths = _moments(timeline, ids, times, places)
        edges = Lives(ends >> 32, ends & LOW_HALF, ids, births, deaths)
        is_kept = (edges.src != edges.dst) & (births < deaths)
        numbers, passing = is_kept.cumsum() - 1, np.split(edge_of, ends_of_keys[:-1])
        kept = Lives(*(column[is_kept] for column in edges))
        return kept, {key: numbers[some[is_kept[some]]] for key, some in zip(keys, passing, strict=True)}

    def _lists(self, edges: Lives, passing: dict[int, Longs]) -> BitLists:
        lists, old, plan = BitLists(edges, passing, self._relations), self._formulas, self._plan.plan
        sizes = [sum(density.pairs for density in made.densities) for made in (lists, old or lists)]
        if not old or lists.has_parallel > old.has_parallel or max(sizes) > _REPLAN_GROWTH * min(sizes):
            known = self._arcs + self._reversed, plan.must_differ.tolist(), self._plan.symmetric, lists.densities
            self._formulas = formulas = Formulas(*known, has_parallel=bool(lists.has_parallel))
            self._assembly = assembly = Assembly()
            self._through = cache(lambda arc, weight: assembly.add(formulas.through(arc, weight), is_for_seeds=True))
        return lists

    def _roots(self, lists: BitLists, moment: int) -> Longs:
        assert self._formulas
        anchors = lists.anchors(self._formulas.root.relation)
        address = self._assembly.add(self._formulas.at_root, is_for_seeds=True)
        return np.column_stack(np.broadcast_arrays(moment, address, anchors, anchors))

    def _seeds(
        self, lists: BitLists, edges: Lives, passing: dict[int, Longs], moments: Longs, is_seed: np.ndarray
    ) -> _Seeds:
        rows, ids = [np.zeros((0, 4), np.int64)], [edges.ids[:0]]
        for position, key in zip(*self._plan.counting_positions, strict=True):
            if len(some := passing[key][is_seed[passing[key]]]):
                address = self._through(self._arcs[position[PLACE]], int(position[WEIGHT]))
                ends = (
                    (lists.dst[some], lists.src[some]) if position[IS_REVERSED] else (lists.src[some], lists.dst[some])
                )
                rows.append(np.column_stack(np.broadcast_arrays(moments[some], address, *ends)))
                ids.append(edges.ids[some])
        return _Seeds(np.concatenate(rows), np.concatenate(ids))

    def _evaluate(self, lists: BitLists, groups: list[Longs]) -> list[Longs] | None:
        """The count of each seed, group by group."""
        seeds, code = np.concatenate(groups), np.array(self._assembly.code, np.int64)
        order = np.argsort(seeds[:, SEED_MOMENT], kind="stable")
        seeds, counts, next_seed = seeds[order], np.zeros(len(seeds), np.int64), np.zeros(1, np.int64)
        sizes, threads = (len(self._assembly.spreads), self._plan.plan.vertex_count), self._workers.threads

        def begin() -> Evaluation:
            state = Evaluation(lists, code, *sizes)
            state.seeds, state.seed_count, state.next_seed, state.counts = seeds, len(seeds), next_seed, counts
            return state

        states = [begin()]
        busy = [] if evaluate(states[0], _WORK_ALONE) else states
        states += [begin() for _ in range(threads - 1) if busy]
        while busy:
            self._workers.checkpoint()
            are_done = self._workers.map(lambda state: evaluate(state, WORK_AT_ONCE), busy)
            busy = [state for state, is_done in zip(busy, are_done, strict=True) if not is_done]
        self.work += sum(state.work for state in states)
        counts[order] = counts.copy()
        return None if TOO_MANY in counts else np.split(counts, np.cumsum([len(group) for group in groups[:-1]]))


def _moments(timeline: Timeline, ids: Longs, times: Longs, places: Longs) -> tuple[Longs, Longs]:
    """The births and deaths of edges, given their sorted ids and their places among the batch's deletions."""
    events = np.searchsorted(timeline.ids, ids, "right") - 1
    births, deaths = np.where(events < 0, ALWAYS, events << 32 | _BIRTH), np.full(len(ids), NEVER)
    expiring = np.flatnonzero(times < timeline.clocks[-1] - timeline.window)
    expiring = expiring[np.argsort(times[expiring], kind="stable")]
    events = np.searchsorted(timeline.clocks, times[expiring] + timeline.window, "right")
    deaths[expiring] = events << 32 | np.arange(len(expiring))
    deleted = np.flatnonzero(places != NEVER)
    events = np.searchsorted(timeline.deaths, places[deleted], "right") - 1
    deaths[deleted] = np.minimum(deaths[deleted], events << 32 | _DELETION + places[deleted])
    return births, deaths


def _total(counts: Longs) -> int:
    return (int((counts >> 32).sum()) << 32) + int((counts & LOW_HALF).sum())
