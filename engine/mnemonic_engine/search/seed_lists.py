"""Before a search from many seeds, reads the lists at their ends together, since it will ask for nearly all of them."""

from collections import defaultdict
from weakref import WeakKeyDictionary

import numpy as np

from mnemonic_engine.index.excerpts import Wanted, read_excerpt
from mnemonic_engine.index.records import EARLIEST, ENDS, LATEST, LOW_HALF, TIME
from mnemonic_engine.index.sections import IN, OUT
from mnemonic_engine.index.tiers import INCLUDED_WORDS, NO_FILTER, Excerpt, Tiers
from mnemonic_engine.native.structs import Longs

from .plans import DST, DST_HALF, END_MEMBER, FIRST_MEMBER, IS_REVERSED, PLACE, SRC, SRC_HALF
from .state import Job
from .workers import Workers

FEWEST_VERTICES = 1024
FEWEST_SECTIONS = 4
# The last job's excerpts, with their vertices. Queries over the same edges often want the same.
_last: WeakKeyDictionary[Tiers, dict[Wanted, tuple[Longs, Excerpt | None]]] = WeakKeyDictionary()


def with_seed_lists(tiers: Tiers, job: Job, workers: Workers, room: int) -> Tiers:
    """Shows the same edges as `tiers`, with excerpts of about `room` bytes at most."""
    if tiers.section_count < FEWEST_SECTIONS or len(job.members) < FEWEST_VERTICES:
        return tiers
    lists = {wanted: vertices for wanted, vertices in _lists_at_ends(job).items() if len(vertices) >= FEWEST_VERTICES}
    _last[tiers] = read = {
        wanted: known
        for wanted, known in _last.pop(tiers, {}).items()
        if np.array_equal(known[0], lists.get(wanted, ()))
    }
    for wanted in lists.keys() - read.keys():
        read[wanted] = lists[wanted], read_excerpt(tiers, wanted, lists[wanted], room // len(lists), workers.map)
    return tiers.with_excerpts([excerpt for _, excerpt in read.values() if excerpt])


def _lists_at_ends(job: Job) -> dict[Wanted, Longs]:
    edges, half_edges, records = job.plan.edges.tolist(), job.plan.half_edges.tolist(), job.seeds.records
    times = EARLIEST, LATEST
    if job.period:
        first, last = (int(time) // job.period for time in (records[:, TIME].min(), records[:, TIME].max()))
        times = first * job.period - job.look_back, (last + 1) * job.period - 1 + job.look_ahead
    found = defaultdict(list)
    for position in job.seed_positions.tolist():
        ends, edge = (
            records[:, ENDS][job.members[position[FIRST_MEMBER] : position[END_MEMBER]]],
            edges[position[PLACE]],
        )
        places = (edge[DST], edge[SRC]) if position[IS_REVERSED] else (edge[SRC], edge[DST])
        bound = dict(zip(places, (ends >> 32, ends & LOW_HALF), strict=True))
        for other in edges:
            for near, far, half in ((SRC, DST, SRC_HALF), (DST, SRC, DST_HALF)):
                filters = half_edges[other[half]]
                for direction in (OUT, IN):
                    if other[near] in bound and other[far] not in bound and filters[direction] != NO_FILTER:
                        wanted = Wanted(filters[direction], direction, filters[INCLUDED_WORDS], *times)
                        found[wanted].append(bound[other[near]])
    return {wanted: _distinct(parts) for wanted, parts in found.items()}


def _distinct(parts: list[Longs]) -> Longs:
    vertices = np.concatenate(parts, dtype=np.int32, casting="unsafe")
    vertices.sort()
    return vertices[np.diff(vertices, prepend=-1) != 0].astype(np.int64)
