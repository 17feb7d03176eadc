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
        shares = np.array_split(asked, min(graph.workers.threads, 1 + len(asked) // _SEEDS_FOR_A_THREAD))
        with ExitStack() as cleanup:
            scouts, room = [], (graph.budget.search_cache // 16 - len(self._corridors)) // len(shares)
            for share in shares:
                cursor = cleanup.enter_context(graph.workers.cursor())
                cleanup.enter_context(cursor.reading(tiers, path.shape.half_edges))
                scouts.append(scout := Scout(path.shape, cursor, self._sights(share, path.shape.reach), room))
                scout.period, scout.look_back, scout.look_ahead = job.period, job.look_back, job.look_ahead
            while busy := [scout for scout in scouts if scout.done < scout.seed_count]:
                graph.workers.checkpoint()
                graph.workers.map(_go_on, busy)
        for share, scout in zip(shares, scouts, strict=True):
            self._hops[share], starts = scout.hops, scout.corridor_starts
            self._starts[share] = np.where(starts < 0, starts, starts + len(self._corridors))
            self._corridors = np.append(self._corridors, scout.corridors.to_array())
            graph.statistics["scouted"] += scout.work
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


def _go_on(scout: Scout) -> None:
    scout_seeds(scout, WORK_AT_ONCE)
    scout.cursor.raise_failure()
    raise_if_refused(scout.corridors, scout.keys)
