"""Makes jobs for the engine from a query and a set of seeds, and chooses what they read.

A pattern whose matches span a short time needs only the edges around its seeds. Where those are few, they are sorted
into a section of their own, straight from the log: expiring seeds would otherwise touch every frame of the oldest run.

DEBI is made for each job, from the very edges that the job could read. So it has nothing to keep up to date, and a job
whose search would be cheaper goes without it.
"""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from mnemonic_engine.expressions.programs import Program
from mnemonic_engine.index.records import ENDS, ID, LABEL, LOW_HALF, TIME, members_of
from mnemonic_engine.index.sections import ALL_EDGES
from mnemonic_engine.index.tiers import Tiers, TombstoneView
from mnemonic_engine.index.timeline import Timeline
from mnemonic_engine.native.structs import Ints, Longs
from mnemonic_engine.primitives.dictionary import Dictionary
from mnemonic_engine.search.corridors import Corridors
from mnemonic_engine.search.debi import Candidates, Debi
from mnemonic_engine.search.path_scout import PathShape
from mnemonic_engine.search.plans import END_MEMBER, FIRST_MEMBER, IS_REVERSED, PLACE, UNBOUNDED, mask_of
from mnemonic_engine.search.query_tree import EDGE_COST, STEP_COST, QueryTree
from mnemonic_engine.search.state import ADDED, EXPIRED, FIRST_BOUND, LIVE, Job, Seeds
from mnemonic_engine.search.workers import Found, Quota
from mnemonic_store._graph.graph import Graph
from mnemonic_store._graph.record_builder import RecordBuilder
from mnemonic_store._planner.assembler import Input
from mnemonic_store._planner.plan import PathPlaces, QueryPlan

from .effort import indexing
from .path_pass import PathPass

FEWEST_SEEDS_TO_SORT_FOR = 2048
SEEDS_IN_PERIOD = 2048
_EDGES_TO_SORT_PER_SEED = 24
_FEWEST_EDGES_FOR_THREADS = 1 << 16
_TIME_BINS = 64
_UNITS = 512
# DEBI may read the index for about so many nanoseconds: a part of what the search would take.
ALLOWANCE_PER_SEED, _ALLOWANCE_PER_VISIT = 100, 0.5
_FADING = 0.9  # of the visits remembered, with each job. A job that DEBI has made cheap says nothing about them.
_SEEDS_PER_SAMPLE = 32
_SWITCH = "MNEMONIC_STORE_DEBI"  # for measuring what DEBI buys


class SeedSet:
    def __init__(
        self, change_kind: int, builder: RecordBuilder, records: Longs, events: Longs, timeline: Timeline
    ) -> None:
        self.change_kind, self.builder, self.records = change_kind, builder, records
        self.are_coming, self.is_update = change_kind == ADDED, False  # see `update_history`
        self.members = members_of(records, len(builder.bits))
        self.counts: list[int] = np.diff(self.members.bounds).tolist()
        self.seeds = Seeds(change_kind=change_kind, records=records, width=records.shape[1], count=len(records))
        self.seeds.events, self.seeds.timeline = events, timeline
        self.passes: dict[PathShape, PathPass] = {}

    @cached_property
    def times(self) -> Longs:
        return self.records[:, TIME].copy()

    @cached_property
    def ends(self) -> Longs:
        return self.records[:, ENDS].copy()

    @cached_property
    def span(self) -> tuple[int, int]:
        return int(self.times.min()), int(self.times.max())

    @cached_property
    def clusters(self) -> list[tuple[tuple[int, int], Longs]]:
        """The spans in which many of the seeds lie, as one for each of several sensors, with those seeds' times."""
        bins = (self.times - self.span[0]) // ((self.span[1] - self.span[0]) // _TIME_BINS + 1)
        is_dense = np.bincount(bins) * 4 * _TIME_BINS > len(bins)
        clusters = []
        for start, end in np.flatnonzero(np.diff(is_dense, prepend=False, append=False)).reshape(-1, 2):
            times = self.times[(bins >= start) & (bins < end)]
            first, last = np.quantile(times, [0.05, 0.95], method="nearest").tolist()  # without the stragglers
            margin = (last - first) // 8
            clusters.append(((max(first - margin, int(times.min())), min(last + margin, int(times.max()))), times))
        return clusters

    @cached_property
    def lateness(self) -> int:
        """The most by which an edge that a seed can see is later than the seed."""
        return int((self.seeds.timeline.clocks[self.seeds.events] - self.times).max())


class _Placement(NamedTuple):
    """Seed positions, with each one's filter and seeds."""

    positions: Longs
    bits: list[int]
    seeds: list[Ints]
    corridors: Corridors | None = None
    candidate_masks: Ints | None = None

    def where(self, is_kept: NDArray[np.bool_]) -> "_Placement":
        return self._replace(seeds=[some[is_kept[some]] for some in self.seeds])

    def pruned(self, left: list[Candidates], debi: Debi) -> "_Placement":
        seeds = [np.sort(some.left) if some.is_reordered else some.left for some in left]
        is_of_use = debi.candidates and any(map(len, seeds))
        return self._replace(seeds=seeds, candidate_masks=debi.candidate_masks() if is_of_use else None)


@dataclass
class Searcher:
    """Searches for one query, in a graph whose live edges have been fixed by `horizon` and `deletions`."""

    graph: Graph
    query: QueryPlan
    horizon: int
    deletions: TombstoneView
    tiers: Callable[[], Tiers]  # is not called if the seeds' surroundings suffice
    texts: Dictionary
    passing: Mapping[int, float]  # by filter, where it is known: about how many live edges pass it

    def search(
        self,
        seeds: SeedSet,
        seed_positions: tuple[Longs, list[int]],
        quota: Quota,
        among: NDArray[np.bool_] | None = None,
    ) -> Iterator[Found]:
        bits = [seeds.builder.bits[key] for key in seed_positions[1]]
        played = [number for number, bit in enumerate(bits) if seeds.counts[bit]]
        if not (played := [number for number in played if self._is_in_time(seeds, seed_positions[0][number, PLACE])]):
            return
        bits = [bits[number] for number in played]
        whole = _Placement(seed_positions[0][played], bits, [seeds.members.of(bit) for bit in bits])
        whole = whole if among is None else whole.where(among)
        self.graph.statistics["seeds"] += sum(map(len, whole.seeds))
        program = self._program()
        if (path := self.query.path) and path.is_shared:
            whole = self._scouted(seeds, whole, path)
            if not any(map(len, whole.seeds)):
                return
        parts = self._with_tiers(seeds, whole, prunes=os.environ.get(_SWITCH) != "off")
        for part, tiers in indexing(self.graph, parts):
            job = self._job(seeds, self._scouted(seeds, part, path, tiers) if path and not path.is_shared else part)
            yield from self.query.run(self.graph.workers, job, self.graph.index.for_job(tiers, job), program, quota)

    def list_all(
        self, seeds: SeedSet, seed_positions: tuple[Longs, list[int]], among: NDArray[np.bool_] | None = None
    ) -> Iterator[Found]:
        if not self.query.is_only_a_filter:
            yield from self.search(seeds, seed_positions, Quota(None), among)
            return
        plan, (src, dst) = self.query.search_plan, self.query.search_plan.edges[0][:2]
        for position, key in zip(*seed_positions, strict=True):
            members = seeds.members.of(seeds.builder.bits[key])
            members = members if among is None else members[among[members]]
            ends = seeds.records[members, ENDS]
            if position[IS_REVERSED] or dst in plan.must_differ[src]:
                members = members[ends >> 32 != ends & LOW_HALF]
            if len(members):
                self.graph.statistics["seeds"] += len(members)
                records = seeds.records[:, :LABEL].take(members, axis=0)
                vertices = {src: records[:, ENDS] >> 32, dst: records[:, ENDS] & LOW_HALF}
                vertices = {src: vertices[dst], dst: vertices[src]} if position[IS_REVERSED] else vertices
                events, weights = seeds.seeds.timeline.first_event + seeds.seeds.events[members], np.ones_like(members)
                columns = [events, *map(vertices.get, sorted(vertices)), records[:, ID], records[:, TIME], weights]
                yield Found(len(members), np.array(columns, np.int64))

    def search_at(self, bound: Mapping[int, Longs], span: tuple[int, int], timeline: Timeline) -> Iterator[Found]:
        """The matches within a span of time in which some pattern vertices take these vertices, row by row."""
        search_plan, columns = self.query.search_plan, [bound[vertex] for vertex in sorted(bound)]
        count, positions = len(columns[0]), search_plan.bound_position.copy()
        records = np.column_stack([np.full((count, FIRST_BOUND), span[0]), *columns])
        seeds = Seeds(change_kind=LIVE, records=records, width=records.shape[1], count=count, timeline=timeline)
        seeds.events, positions[:, END_MEMBER] = np.zeros(count, np.int64), count
        job = Job(plan=search_plan.plan, seeds=seeds, seed_positions=positions, seed_position_count=1)
        job.members, job.bound_vertices = np.arange(count, dtype=np.int32), mask_of(bound)
        job.unit_size, job.next_unit = 1 + count // _UNITS, np.zeros(1, np.int64)
        job.period, job.look_ahead = 1, span[1] - span[0]
        return self.query.run(self.graph.workers, job, self.tiers(), self._program(), Quota(None))

    @property
    def _reach(self) -> int:
        """The longest time that a match can span."""
        window = self.query.pattern.window
        reach = self.query.path.shape.reach if self.query.path else self.query.search_plan.reach
        return min(reach, UNBOUNDED if window is None else window)

    def _program(self) -> Program:
        inputs = cast(dict[Input, int], self.query.assembler.inputs)
        program = self.query.assembler.program([self.graph.catalog.vertex_column(name) for _, name in inputs])
        program.included_texts = self.texts
        return program

    def _is_in_time(self, seeds: SeedSet, place: int) -> bool:
        """False if this pattern edge must come after one that has expired, or before one that is yet to come."""
        time_bounds = self.query.search_plan.time_bounds
        if seeds.change_kind == EXPIRED:
            return min(time_bounds[place].tolist()) >= 0
        lead = -min(time_bounds[:, place].tolist())
        return seeds.change_kind != ADDED or lead <= 0 or lead <= seeds.lateness

    def _sight(self, seeds: SeedSet) -> tuple[int, int]:
        """How far back and ahead in time a seed's matches can reach."""
        reach, kind = self._reach, seeds.change_kind
        return 0 if kind == EXPIRED else reach, min(reach, seeds.lateness) if kind == ADDED else reach

    def _scouted(self, seeds: SeedSet, whole: _Placement, path: PathPlaces, tiers: Tiers | None = None) -> _Placement:
        """Without the seeds that the pass rules out. Other lengths share it, unless it reads the given `tiers`."""
        passes = {} if tiers else seeds.passes
        if not (known := passes.get(path.shape)):
            known = passes[path.shape] = PathPass(self.graph, seeds.seeds)
        new = whole._replace(seeds=known.unknown(path, whole.positions, whole.seeds))
        if any(map(len, new.seeds)):
            for part, some in [(new, tiers)] if tiers else self._with_tiers(seeds, new, prunes=False):
                known.scout(path, part.positions, part.seeds, self._job(seeds, part), some)
        return whole._replace(seeds=known.passing(path, whole.positions, whole.seeds), corridors=known.corridors(path))

    def _job(self, seeds: SeedSet, part: _Placement) -> Job:
        positions, sizes, search_plan = part.positions.copy(), list(map(len, part.seeds)), self.query.search_plan
        positions[:, END_MEMBER] = np.cumsum(sizes)
        positions[:, FIRST_MEMBER] = positions[:, END_MEMBER] - sizes
        job = Job(plan=search_plan.plan, seeds=seeds.seeds, seed_positions=positions, seed_position_count=len(sizes))
        job.members, job.next_unit = np.concatenate(part.seeds), np.zeros(1, np.int64)
        job.unit_size = max(1, len(seeds.records) // min(_UNITS, 1 + max(sizes)))
        included = [seeds.builder.layout.included[bit] for bit in part.bits]
        if stride := max(map(len, included)):
            job.included = np.array([words + (0,) * (stride - len(words)) for words in included])
            job.included_stride = stride
        if part.corridors:
            job.has_corridors, job.corridors = True, part.corridors
        if part.candidate_masks is not None:
            job.candidate_masks, job.cell_mask = part.candidate_masks, len(part.candidate_masks) - 1
        if self._reach < UNBOUNDED:
            periods = max(1, max(sizes) // SEEDS_IN_PERIOD)
            job.period = max(self._reach, (seeds.span[1] - seeds.span[0]) // periods + 1)
            job.look_back, job.look_ahead = self._sight(seeds)
        return job

    def _with_tiers(self, seeds: SeedSet, whole: _Placement, *, prunes: bool) -> Iterator[tuple[_Placement, Tiers]]:
        if len(self.query.search_plan.edges) == 1:
            yield whole, Tiers([], self.deletions, self.horizon)
            return
        rest, count = whole, max(map(len, whole.seeds))
        for first, last in self._spans_to_sort(seeds, count):
            if (first, last) == seeds.span:
                yield from self._sorted_afresh(seeds, whole, seeds.span, prunes)
                return
            is_near = (seeds.times >= first) & (seeds.times <= last)
            yield from self._sorted_afresh(seeds, rest.where(is_near), (first, last), prunes)
            rest = rest.where(~is_near)
        if any(map(len, rest.seeds)):
            yield from self._in_the_index(seeds, rest) if prunes else [(rest, self.tiers())]

    def _in_the_index(self, seeds: SeedSet, whole: _Placement) -> Iterator[tuple[_Placement, Tiers]]:
        """The last searches tell what this one would cost without DEBI. At first, a sample of the seeds does."""
        workers, visits, kind, parts = self.graph.workers, self.query.visits_per_seed, seeds.change_kind, [whole]
        if kind not in visits and sum(map(len, whole.seeds)) > _SEEDS_PER_SAMPLE:
            parts = [
                whole._replace(seeds=[some[::_SEEDS_PER_SAMPLE] for some in whole.seeds]),
                whole._replace(seeds=[np.delete(some, slice(None, None, _SEEDS_PER_SAMPLE)) for some in whole.seeds]),
            ]
        for part in parts:
            before, count = workers.visited, sum(map(len, part.seeds))
            left = self._pruned(seeds, part, count * _ALLOWANCE_PER_VISIT * visits.get(kind, 0))
            if any(map(len, left.seeds)):
                yield left, self.tiers()
            visited = workers.visited - before
            visits[kind] = max(visited / max(count, 1), _FADING * visits.get(kind, 0))

    def _pruned(self, seeds: SeedSet, part: _Placement, allowance_for_visits: float) -> _Placement:
        """The query tree grows while that costs little beside the search from the seeds that are left."""
        graph, query = self.graph, self.query
        allowance = allowance_for_visits + ALLOWANCE_PER_SEED * sum(map(len, part.seeds))
        if allowance <= STEP_COST:
            return part
        live = graph.manifest.edges.live
        sizes = {edge: sum(self.passing.get(key, live) for key in query.keys_at(edge)) for edge in query.tree_edges}
        if STEP_COST + EDGE_COST * min(sizes.values(), default=allowance) > allowance:
            return part
        debi, tiers = Debi(query.search_plan, graph.catalog.vertices.count), self.tiers()
        left = self._as_candidates(seeds, part)
        tree, worth = QueryTree(debi, sizes, self._around(seeds, seeds.span), 4 * graph.budget.scan_size), allowance
        with graph.workers.cursor() as cursor:
            while tree.grow(cursor, tiers, min(allowance - tree.cost, worth)):
                graph.workers.checkpoint()
                for some in left:
                    debi.prune(some)
                count = sum(some.count for some in left)
                worth = count and allowance_for_visits + ALLOWANCE_PER_SEED * count
        graph.statistics["frontier_visited"] += tree.edges_read
        return part.pruned(left, debi)

    def _as_candidates(self, seeds: SeedSet, part: _Placement) -> list[Candidates]:
        edges, known = self.query.search_plan.edges, (seeds.times, seeds.ends)
        return [
            Candidates(place, edges[place][:2][:: -1 if is_reversed else 1], *known, some, self._sight(seeds))
            for (place, is_reversed, *_), some in zip(part.positions.tolist(), part.seeds, strict=True)
        ]

    def _spans_to_sort(self, seeds: SeedSet, count: int) -> Iterator[tuple[int, int]]:
        """The times of all the seeds, or else of each cluster of them, if few edges lie around those."""
        if self._reach == UNBOUNDED or count < FEWEST_SEEDS_TO_SORT_FOR:
            return

        def is_affordable(span: tuple[int, int], times: Longs) -> bool:
            most = min(
                _EDGES_TO_SORT_PER_SEED * count * len(times) // len(seeds.times), 4 * self.graph.budget.scan_size
            )
            return self.graph.log.has_few_between(*self._around(seeds, span), most)

        if is_affordable(seeds.span, seeds.times):
            yield seeds.span
        else:
            yield from (span for span, times in seeds.clusters if is_affordable(span, times))

    def _around(self, seeds: SeedSet, span: tuple[int, int]) -> tuple[int, int]:
        back, ahead = self._sight(seeds)
        return max(span[0] - back, self.horizon), span[1] + ahead

    def _sorted_afresh(
        self, seeds: SeedSet, part: _Placement, span: tuple[int, int], prunes: bool
    ) -> Iterator[tuple[_Placement, Tiers]]:
        graph, builder = self.graph, RecordBuilder(self.query.filters.values())
        edges, masks = graph.log.between(*self._around(seeds, span)), None
        search_plan, vertex_count = self.query.search_plan, graph.catalog.vertices.count
        if prunes:
            graph.statistics["frontier_visited"] += len(edges)
            are_all = builder.bits.keys() == {ALL_EDGES}
            masks = np.broadcast_to(1, (len(edges), 1)) if are_all else builder.masks(edges, graph.catalog)
            ends = edges.core("src") << 32 | edges.core("dst")
            debi, left = Debi(search_plan, vertex_count), self._as_candidates(seeds, part)
            debi.add_edges(range(len(search_plan.edges)), edges.core("time"), ends, masks, builder.bits)
            spread = graph.workers.map if len(edges) >= _FEWEST_EDGES_FOR_THREADS else map
            list(spread(debi.prune, left))
            debi.narrow_to(left, spread)
            part, rows = part.pruned(left, debi), debi.rows(len(edges))
            edges, masks = edges.some(rows), masks[rows]
        if any(map(len, part.seeds)):
            records = builder.records(edges, graph.catalog, self.texts, masks)
            yield part, Tiers(builder.sections(records, vertex_count), self.deletions, self.horizon)
