"""Tries many plans on one set of seeds in a single call, to learn which of them can have a match.

Starting a search from Python costs as much as searching from a hundred seeds, and a selective query has a few seeds in
most batches and a match in hardly any. A trial is the search itself, without the conditions that span edges. It ends at
the first match, or after a little work. So a plan that fails its trial surely has no match.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mnemonic_engine.index.cursor import has_failed
from mnemonic_engine.index.records import EARLIEST, LATEST, Members
from mnemonic_engine.index.tiers import Tiers
from mnemonic_engine.native.intrinsics import address, call_address
from mnemonic_engine.native.jit import LOADERS, inline, kernel
from mnemonic_engine.native.structs import Longs, Struct

from .backtrack import DONE, run_search
from .plans import END_MEMBER, FIRST_MEMBER, PLACE, SEED_POSITION_WORDS, Plan, SearchPlan
from .state import ADDED, EXPIRED, MOST_EDGES, MOST_VERTICES, VERTEX_COLUMNS, Job, Search, Seeds
from .workers import Workers

MOST_SEEDS = 256  # of one plan: with more, its own search costs little more than its trial
MOST_WORK = 8192  # for one plan


class Triage(Struct):
    plans: Sequence[Plan]
    positions: Longs  # the seed positions of all plans
    firsts: Longs  # by plan: its first position
    reaches: Longs  # by plan
    # The seeds at hand:
    earliest: int
    latest: int

    def __init__(self, search_plans: Sequence[SearchPlan], bits: dict[int, int]) -> None:
        """`bits` gives each filter's place among the members of any seeds."""
        shapes = [_shape_of(search_plan) for search_plan in search_plans]
        positions = [shape.listing_positions[0] for shape in shapes]
        super().__init__(plans=[shape.plan for shape in shapes], positions=np.concatenate(positions))
        self.firsts = np.cumsum([0, *map(len, positions)])
        self.reaches = np.array([shape.reach for shape in shapes], np.int64)
        self._bits = np.array([bits[key] for shape in shapes for key in shape.listing_positions[1]])
        bounds = [(shape.time_bounds, some[:, PLACE]) for shape, some in zip(shapes, positions, strict=True)]
        self._leads = np.concatenate([-bound.min(axis=0)[places] for bound, places in bounds])  # on a later edge
        self._can_be_oldest = np.concatenate([bound.min(axis=1)[places] >= 0 for bound, places in bounds])

    def place(self, members: Members, change_kind: int, lateness: int) -> Longs:
        """Gives each position its seeds, unless their times rule it out. Returns how many each plan has."""
        first, end = members.bounds[self._bits], members.bounds[self._bits + 1]
        if change_kind in (ADDED, EXPIRED):
            end = np.where(self._leads <= lateness if change_kind == ADDED else self._can_be_oldest, end, first)
        self.positions[:, FIRST_MEMBER], self.positions[:, END_MEMBER] = first, end
        return np.add.reduceat(end - first, self.firsts[:-1])

    def passing(
        self, numbers: Longs, workers: Workers, tiers: Tiers, seeds: Seeds, members: Members, span: tuple[int, int]
    ) -> NDArray[np.bool_]:
        """Which of these plans pass, from the seeds that were placed. Those lie in a `span` of time."""
        job = Job(seeds=seeds, members=members.slots, unit_size=seeds.count, next_unit=np.zeros(1, np.int64))
        (self.earliest, self.latest), verdicts = span, numbers.copy()
        compiled, _ = LOADERS[f"{run_search.__module__}.{run_search.__name__}"]()
        with workers.searching(job, tiers) as search:
            search.output = np.empty(VERTEX_COLUMNS + MOST_VERTICES + 2 * MOST_EDGES, np.int64)
            _try_plans(self, search, compiled.address, MOST_WORK, verdicts, len(verdicts))
        return verdicts > 0


def _shape_of(search_plan: SearchPlan) -> SearchPlan:
    edges = [edge._replace(included_words=0) for edge in search_plan.edges]
    return replace(search_plan, edges=edges, conditions=[], lookups=(), grouped=None)


@inline
def _begin(triage: Triage, search: Search, number: int) -> None:
    """As `workers.begin` and `Cursor.start` do for a search that lists one match."""
    job, cursor, first, reach = search.job, search.cursor, triage.firsts[number], triage.reaches[number]
    job.plan = search.plan = triage.plans[number]
    job.seed_positions, job.next_unit[0] = triage.positions[first * SEED_POSITION_WORDS :], 0
    job.seed_position_count = search.seed_position = triage.firsts[number + 1] - first
    search.depth = search.picks.depth = -1
    search.member = search.end_member = search.total = search.rows = search.is_counting = 0
    search.capacity, search.index_epoch, search.indexes.used = 1, search.index_epoch + 1, 0
    cursor.epoch += 1
    cursor.cells_used = cursor.uses = cursor.lists.used = 0
    cursor.scan.half_edges = job.plan.half_edges
    cursor.scan.from_time = max(triage.earliest - reach, EARLIEST)
    cursor.scan.to_time = min(triage.latest + reach, LATEST)


@kernel
def _try_plans(triage: Triage, search: Search, run: int, work: int, verdicts: Longs, count: int) -> None:
    """Replaces each plan's number by whether it passes. It calls the search by address, so as not to compile a copy."""
    for index in range(count):
        _begin(triage, search, verdicts[index])
        is_done = call_address(run, (address(search), work)) == DONE
        has_fault = has_failed(search.cursor) or search.stack.wanted or search.indexes.wanted
        verdicts[index] = 1 if search.total or search.rows or has_fault or not is_done else 0
