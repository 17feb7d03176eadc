"""Makes jobs for the engine from a query and a set of seeds, and chooses what they read.

A pattern whose matches span a short time needs only the edges around its seeds. Where those are few, they are sorted
into a section of their own, straight from the log: expiring seeds would otherwise touch every frame of the oldest run.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from mnemonic_engine.jobs import ADDED, EXPIRED, Job, Seeds, Timeline
from mnemonic_engine.names import Names
from mnemonic_engine.plans import END_MEMBER, FIRST_MEMBER, UNBOUNDED
from mnemonic_engine.records import TIME, Members, members_of
from mnemonic_engine.sections import ALL_EDGES, Arena, build_sections
from mnemonic_engine.structs import Ints, Longs
from mnemonic_engine.tiers import Deletions, Tiers
from mnemonic_engine.workers import Found, Quota

from ._graph import Graph
from ._planning.assembler import Input
from ._planning.matcher import Matcher
from ._planning.query import Query

FEWEST_SEEDS_TO_SORT_FOR = 2048
_EDGES_TO_SORT_PER_SEED = 8
_SEEDS_IN_PERIOD = 2048
_UNITS = 512


class SeedSet:
    def __init__(self, fate: int, matcher: Matcher, records: Longs, events: Longs, timeline: Timeline) -> None:
        self.matcher, self.records, self.members = matcher, records, members_of(records, len(matcher.bits))
        self.counts = np.diff(self.members.bounds)
        self.seeds = Seeds(
            fate=fate, records=records, width=records.shape[1], count=len(records), events=events, timeline=timeline
        )

    @cached_property
    def times(self) -> Longs:
        return self.records[:, TIME].copy()

    @cached_property
    def span(self) -> tuple[int, int]:
        return int(self.times.min()), int(self.times.max())

    @cached_property
    def lateness(self) -> int:
        """The most by which an edge that a seed can see is later than the seed."""
        return int((self.seeds.timeline.clocks[self.seeds.events] - self.times).max())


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
        bits = np.array([seeds.matcher.bits[key] for key in roles[1]])
        count = int(seeds.counts[bits].max())
        if not count:
            return
        self.graph.statistics["seeds"] += int(seeds.counts[bits].sum())
        reach, fate = self.query.outline.reach, seeds.seeds.fate
        back, ahead = (
            0 if fate == EXPIRED else reach,
            min(reach, seeds.lateness) if fate == ADDED and reach < UNBOUNDED else reach,
        )
        for members, tiers in self._surroundings(seeds, count, back, ahead):
            job = self._job(seeds, members, roles[0], bits)
            if reach < UNBOUNDED:
                job.period = max(reach, (seeds.span[1] - seeds.span[0] + 1) * min(_SEEDS_IN_PERIOD, count) // count, 1)
                job.look_back, job.look_ahead = back, ahead
            inputs = cast(dict[Input, int], self.query.assembler.inputs)
            program = self.query.assembler.program([self.graph.catalog.vertex_column(name) for _, name in inputs])
            program.carried_texts = self.texts
            yield from self.graph.workers.search(job, tiers, program, quota)

    def _job(self, seeds: SeedSet, members: Members, roles: Longs, bits: Longs) -> Job:
        has_seeds = members.bounds[bits] < members.bounds[bits + 1]
        roles, bits = (
            roles[has_seeds] if has_seeds.any() else roles.copy(),
            bits[has_seeds] if has_seeds.any() else bits,
        )
        roles[:, FIRST_MEMBER], roles[:, END_MEMBER] = members.bounds[bits], members.bounds[bits + 1]
        carried = [seeds.matcher.layout.carried[bit] for bit in bits.tolist()]
        stride = max(map(len, carried))
        units = min(_UNITS, 1 + int((roles[:, END_MEMBER] - roles[:, FIRST_MEMBER]).max()))
        job = Job(
            plan=self.query.outline.plan, seeds=seeds.seeds, roles=roles, role_count=len(roles), members=members.slots
        )
        job.unit_size, job.next_unit = max(1, len(seeds.records) // units), np.zeros(1, np.int64)
        if stride:
            job.carried = np.array([words + (0,) * (stride - len(words)) for words in carried])
            job.carried_stride = stride
        if self.states is not None:
            job.has_states, job.states = True, self.states
        return job

    def _surroundings(self, seeds: SeedSet, count: int, back: int, ahead: int) -> Iterator[tuple[Members, Tiers]]:
        if len(self.query.outline.edges) == 1:
            yield seeds.members, Tiers([], self.deletions, self.floor)
            return
        if self.query.outline.reach < UNBOUNDED and count >= FEWEST_SEEDS_TO_SORT_FOR:
            affordable = min(_EDGES_TO_SORT_PER_SEED * count, 4 * self.graph.budget.scan_size)
            for first, last in _spans(seeds):
                start, end = max(first - back, self.floor), last + ahead
                if self.graph.log.estimate(start, end) > affordable:
                    continue
                if (first, last) == seeds.span:
                    yield seeds.members, self._sorted_afresh(start, end)
                else:
                    is_near = (seeds.times >= first) & (seeds.times <= last)
                    yield _among(seeds.members, is_near), self._sorted_afresh(start, end)
                    yield _among(seeds.members, ~is_near), self.tiers()
                return
        yield seeds.members, self.tiers()

    def _sorted_afresh(self, start: int, end: int) -> Tiers:
        graph, matcher = self.graph, Matcher(self.query.filters.values())
        records = matcher.records(graph.log.between(start, end), graph.catalog, self.texts)
        arena, slots = Arena(records=records, width=records.shape[1]), np.arange(len(records), dtype=np.int32)
        bits, base = [bit for key, bit in matcher.bits.items() if key != ALL_EDGES], ALL_EDGES in matcher.bits
        sections = build_sections(arena, slots, matcher.layout, bits, graph.catalog.vertices.count, base=base)
        return Tiers(sections, self.deletions, self.floor)


def _spans(seeds: SeedSet) -> Iterator[tuple[int, int]]:
    """The times of all the seeds, and then of all but the stragglers."""
    yield seeds.span
    first, last = np.quantile(seeds.times, [0.05, 0.95], method="nearest").tolist()
    yield max(first - (last - first) // 8, seeds.span[0]), min(last + (last - first) // 8, seeds.span[1])


def _among(members: Members, is_chosen: np.typing.NDArray[np.bool_]) -> Members:
    kept = is_chosen[members.slots]
    return Members(np.concatenate([[0], np.cumsum(kept)])[members.bounds], members.slots[kept])
