"""Makes jobs for the engine from a query and a set of seeds, and chooses what they read.

A pattern whose matches span a short time needs only the edges around its seeds. Where those are few, they are sorted
into a section of their own, straight from the log: expiring seeds would otherwise touch every frame of the oldest run.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from mnemonic_engine.index.records import ENDS, TIME, members_of
from mnemonic_engine.index.sections import ALL_EDGES, Arena, build_sections
from mnemonic_engine.index.tiers import Deletions, Tiers
from mnemonic_engine.index.timeline import Timeline
from mnemonic_engine.native.structs import Ints, Longs
from mnemonic_engine.primitives.dictionary import Names
from mnemonic_engine.search.plans import END_MEMBER, FIRST_MEMBER, PLACE, UNBOUNDED
from mnemonic_engine.search.seed_filter import Screen
from mnemonic_engine.search.state import ADDED, EXPIRED, Job, Seeds
from mnemonic_engine.search.workers import Found, Quota
from mnemonic_store._graph.graph import Graph
from mnemonic_store._graph.record_builder import Matcher
from mnemonic_store._planner.assembler import Input
from mnemonic_store._planner.plan import Query

FEWEST_SEEDS_TO_SORT_FOR = 2048
SEEDS_IN_PERIOD = 2048
_EDGES_TO_SORT_PER_SEED = 24
_UNITS = 512


class SeedSet:
    def __init__(self, fate: int, matcher: Matcher, records: Longs, events: Longs, timeline: Timeline) -> None:
        self.fate, self.matcher, self.records = fate, matcher, records
        self.members = members_of(records, len(matcher.bits))
        self.counts: list[int] = np.diff(self.members.bounds).tolist()
        self.seeds = Seeds(
            fate=fate, records=records, width=records.shape[1], count=len(records), events=events, timeline=timeline
        )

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
    def lateness(self) -> int:
        """The most by which an edge that a seed can see is later than the seed."""
        return int((self.seeds.timeline.clocks[self.seeds.events] - self.times).max())


class _Cast(NamedTuple):
    """Roles, with each one's filter and seeds."""

    roles: Longs
    bits: list[int]
    seeds: list[Ints]


@dataclass
class Searcher:
    """Searches for one query, in a graph whose live edges have been fixed by `floor` and `deletions`."""

    graph: Graph
    query: Query
    floor: int
    deletions: Deletions
    tiers: Callable[[], Tiers]  # is not called if the seeds' surroundings suffice
    texts: Names
    states: Ints | None

    def search(self, seeds: SeedSet, roles: tuple[Longs, list[int]], quota: Quota) -> Iterator[Found]:
        bits = [seeds.matcher.bits[key] for key in roles[1]]
        played = [number for number, bit in enumerate(bits) if seeds.counts[bit]]
        if not (played := [number for number in played if self._is_in_time(seeds, roles[0][number, PLACE])]):
            return
        bits = [bits[number] for number in played]
        whole = _Cast(roles[0][played], bits, [seeds.members.of(bit) for bit in bits])
        self.graph.statistics["seeds"] += sum(map(len, whole.seeds))
        inputs = cast(dict[Input, int], self.query.assembler.inputs)
        program = self.query.assembler.program([self.graph.catalog.vertex_column(name) for _, name in inputs])
        program.carried_texts = self.texts
        for part, tiers in self._with_tiers(seeds, whole):
            yield from self.query.run(self.graph.workers, self._job(seeds, part), tiers, program, quota)

    def _is_in_time(self, seeds: SeedSet, place: int) -> bool:
        """False if this pattern edge must come after one that has expired, or before one that is yet to come."""
        gaps = self.query.outline.gaps
        if seeds.fate == EXPIRED:
            return min(gaps[place].tolist()) >= 0
        lead = -min(gaps[:, place].tolist())
        return seeds.fate != ADDED or lead <= 0 or lead <= seeds.lateness

    def _sight(self, seeds: SeedSet) -> tuple[int, int]:
        """How far back and ahead in time a seed's matches can reach."""
        reach = self.query.outline.reach
        return 0 if seeds.fate == EXPIRED else reach, min(reach, seeds.lateness) if seeds.fate == ADDED else reach

    def _job(self, seeds: SeedSet, part: _Cast) -> Job:
        roles, sizes, outline = part.roles.copy(), [len(some) for some in part.seeds], self.query.outline
        roles[:, END_MEMBER] = np.cumsum(sizes)
        roles[:, FIRST_MEMBER] = roles[:, END_MEMBER] - sizes
        job = Job(plan=outline.plan, seeds=seeds.seeds, roles=roles, role_count=len(roles))
        job.members, job.next_unit = np.concatenate(part.seeds), np.zeros(1, np.int64)
        job.unit_size = max(1, len(seeds.records) // min(_UNITS, 1 + max(sizes)))
        carried = [seeds.matcher.layout.carried[bit] for bit in part.bits]
        if stride := max(map(len, carried)):
            job.carried = np.array([words + (0,) * (stride - len(words)) for words in carried])
            job.carried_stride = stride
        if self.states is not None:
            job.has_states, job.states = True, self.states
        if outline.reach < UNBOUNDED:
            periods = max(1, max(sizes) // SEEDS_IN_PERIOD)
            job.period = max(outline.reach, (seeds.span[1] - seeds.span[0]) // periods + 1)
            job.look_back, job.look_ahead = self._sight(seeds)
        return job

    def _with_tiers(self, seeds: SeedSet, whole: _Cast) -> Iterator[tuple[_Cast, Tiers]]:
        if len(self.query.outline.edges) == 1:
            yield whole, Tiers([], self.deletions, self.floor)
        elif (span := self._span_to_sort(seeds, max(map(len, whole.seeds)))) is None:
            yield whole, self.tiers()
        elif span == seeds.span:
            yield from self._sorted_afresh(seeds, whole, span)
        else:
            is_near = (seeds.times >= span[0]) & (seeds.times <= span[1])
            yield from self._sorted_afresh(seeds, whole._replace(seeds=[s[is_near[s]] for s in whole.seeds]), span)
            yield whole._replace(seeds=[some[~is_near[some]] for some in whole.seeds]), self.tiers()

    def _span_to_sort(self, seeds: SeedSet, count: int) -> tuple[int, int] | None:
        """The times of all the seeds, or else of all but the stragglers, if few edges lie around those."""
        if self.query.outline.reach == UNBOUNDED or count < FEWEST_SEEDS_TO_SORT_FOR:
            return None
        affordable = min(_EDGES_TO_SORT_PER_SEED * count, 4 * self.graph.budget.scan_size)
        if self.graph.log.estimate(*self._around(seeds, seeds.span)) <= affordable:
            return seeds.span
        first, last = np.quantile(seeds.times, [0.05, 0.95], method="nearest").tolist()
        most = max(first - (last - first) // 8, seeds.span[0]), min(last + (last - first) // 8, seeds.span[1])
        return most if self.graph.log.estimate(*self._around(seeds, most)) <= affordable else None

    def _around(self, seeds: SeedSet, span: tuple[int, int]) -> tuple[int, int]:
        back, ahead = self._sight(seeds)
        return max(span[0] - back, self.floor), span[1] + ahead

    def _sorted_afresh(self, seeds: SeedSet, part: _Cast, span: tuple[int, int]) -> Iterator[tuple[_Cast, Tiers]]:
        graph, matcher = self.graph, Matcher(self.query.filters.values())
        records = matcher.records(graph.log.between(*self._around(seeds, span)), graph.catalog, self.texts)
        screen = Screen(self.query.outline, records, members_of(records, len(matcher.bits)), matcher.bits)
        known = seeds.times, seeds.ends, *self._sight(seeds)
        roles = range(len(part.roles))
        passing = list(
            graph.workers.map(lambda role: screen.passing(part.roles[role], part.seeds[role], *known), roles)
        )
        if any(map(len, passing)):
            arena, slots = Arena(records=records, width=records.shape[1]), np.arange(len(records), dtype=np.int32)
            bits, base = [bit for key, bit in matcher.bits.items() if key != ALL_EDGES], ALL_EDGES in matcher.bits
            sections = build_sections(arena, slots, matcher.layout, bits, graph.catalog.vertices.count, base=base)
            yield part._replace(seeds=passing), Tiers(sections, self.deletions, self.floor)
