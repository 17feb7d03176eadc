"""The pass that all lengths of a path share. It rules seeds out for each length, and gives cycles their corridors."""

from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from mnemonic_engine.index.records import EARLIEST, ENDS, TIME
from mnemonic_engine.index.tiers import Tiers
from mnemonic_engine.native.structs import Ints, Longs
from mnemonic_engine.primitives.buffer import raise_if_refused
from mnemonic_engine.search.corridors import WAY, Corridors
from mnemonic_engine.search.path_scout import ALL_HOPS, Scout, scout_seeds
from mnemonic_engine.search.plans import IS_REVERSED, PLACE
from mnemonic_engine.search.state import EXPIRED, Job, Seeds
from mnemonic_engine.search.workers import WORK_AT_ONCE
from mnemonic_store._graph.graph import Graph
from mnemonic_store._planner.plan import PathPlaces

_SEEDS_FOR_A_THREAD = 256


class PathPass:
    """For one set of seeds. Each is scouted when it is first asked about, for each way that it can run on the path."""

    def __init__(self, graph: Graph, seeds: Seeds) -> None:
        self._graph, self._seeds = graph, seeds
        self._is_known = np.zeros(2 * seeds.count, bool)
        self._hops, self._starts = np.full(2 * seeds.count, ALL_HOPS), np.full(2 * seeds.count, -1)
        self._corridors = np.zeros(0, np.int64)

    def unknown(self, path: PathPlaces, positions: Longs, seeds: Sequence[Ints]) -> list[Ints]:
        """By seed position, like `passing`."""
        return [
            some[~self._is_known[way::2].take(some)] if hops else some[:0]
            for some, (hops, way) in zip(seeds, _needs(path, positions), strict=True)
        ]

    def passing(self, path: PathPlaces, positions: Longs, seeds: Sequence[Ints]) -> list[Ints]:
        return [
            some[self._hops[way::2][some] & hops == hops]
            for some, (hops, way) in zip(seeds, _needs(path, positions), strict=True)
        ]

    def corridors(self, path: PathPlaces) -> Corridors | None:
        return Corridors(rows=path.rows, starts=self._starts, words=self._corridors) if len(self._corridors) else None

    def scout(self, path: PathPlaces, positions: Longs, seeds: Sequence[Ints], job: Job, tiers: Tiers) -> None:
        """The `job` for these seeds says how lists are cut by time."""
        is_asked = np.zeros_like(self._is_known)
        for some, (_, way) in zip(seeds, _needs(path, positions), strict=True):
            is_asked[way::2][some] = True
        asked, graph = np.flatnonzero(is_asked), self._graph
        threads = min(graph.workers.threads, 1 + len(asked) // _SEEDS_FOR_A_THREAD)
        sights, findings = self._sights(asked, path.shape.reach), np.full((2, len(asked)), -1)
        owners = np.arange(len(asked)) * threads // len(asked)  # seeds that are near in time need the same lists
        with ExitStack() as cleanup:
            scouts, room = [], (graph.budget.search_cache // 16 - len(self._corridors)) // threads
            for number in range(threads):
                cursor = cleanup.enter_context(graph.workers.cursor())
                cleanup.enter_context(cursor.reading(tiers, path.shape.half_edges))
                scouts.append(scout := Scout(path.shape, cursor, sights, findings, room))
                scout.period, scout.look_back, scout.look_ahead = job.period, job.look_back, job.look_ahead
                scout.next_seed, scout.end_seed = owners.searchsorted([number, number + 1])
            while busy := list(filter(_seeds_left, scouts)):
                graph.workers.checkpoint()
                graph.workers.map(_go_on, busy)
                _share_out(scouts, owners)
        corridors = [self._corridors, *(scout.corridors.to_array() for scout in scouts)]
        self._hops[asked], starts = findings
        self._starts[asked] = np.where(starts < 0, starts, starts + np.cumsum(list(map(len, corridors)))[owners])
        self._corridors = np.concatenate(corridors)
        graph.statistics["scouted"] += sum(scout.work for scout in scouts)
        self._is_known |= is_asked

    def _sights(self, asked: Longs, reach: int) -> Longs:
        """The seeds as a scout takes them. It sees all edges within the times that each does."""
        seeds, numbers = self._seeds, asked >> 1
        times, ends = seeds.records[numbers, TIME], seeds.records[numbers, ENDS]
        clocks = seeds.timeline.clocks[seeds.events[numbers]]
        horizons = times if seeds.change_kind == EXPIRED else np.maximum(clocks - seeds.timeline.window, EARLIEST)
        ends = np.where(asked & 1, ends << 32 | ends >> 32, ends)
        return np.column_stack([times, ends, np.maximum(horizons, times - reach), np.minimum(clocks, times + reach)])


def _needs(path: PathPlaces, positions: Longs) -> list[tuple[int, int]]:
    """For each seed position: the hops that it needs, and the way that its seeds run."""
    places, are_reversed = positions[:, PLACE], positions[:, IS_REVERSED]
    return list(zip(path.hops[places].tolist(), path.rows[places, are_reversed, WAY].tolist(), strict=True))


def _seeds_left(scout: Scout) -> int:
    return scout.end_seed - scout.next_seed


def _share_out(scouts: list[Scout], owners: Longs) -> None:
    """Each that has finished takes the later half of the most seeds that another has left."""
    for number, scout in enumerate(scouts):
        if not _seeds_left(scout):
            busiest = max(scouts, key=_seeds_left)
            middle, end = busiest.end_seed - _seeds_left(busiest) // 2, busiest.end_seed
            busiest.end_seed, scout.next_seed, scout.end_seed, owners[middle:end] = middle, middle, end, number


def _go_on(scout: Scout) -> None:
    scout_seeds(scout, WORK_AT_ONCE)
    scout.cursor.raise_failure()
    raise_if_refused(scout.corridors, scout.keys)
