"""Follows the pattern on from one of a hub's neighbours, to learn at which times the edge to it can be of use.

It goes depth first along one line of the pattern for each further edge at that neighbour. It heeds filters and times,
and takes for possible whatever would cost too much to find out.
"""

from mnemonic_engine.index.cursor import ENTRY_WORDS, NEIGHBOUR_COUNT, NEIGHBOURS, gather, list_size
from mnemonic_engine.index.records import EARLIEST, LATEST, TIME
from mnemonic_engine.index.tiers import ANY
from mnemonic_engine.native.intrinsics import lowest_bit
from mnemonic_engine.native.jit import inline, routine
from mnemonic_engine.native.structs import Longs

from .plans import DST, DST_HALF, EDGE_WORDS, SRC, SRC_HALF, Plan
from .state import Search

Times = tuple[int, int]  # the earliest and the latest
# A step: the pattern edge that it took, the pattern vertex that it came to and its number of hops; the vertices that it
# came from and to; the times that its edge can have, and those that this leaves the hub's edge.
_EDGE, _PLACE, _HOPS, _NEAR, _FAR, _FIRST, _LAST, _EARLIEST, _LATEST, _STEP_WORDS = range(10)
_MOST_STEPS = 1024  # they wait in the search's scratch space


@inline
def _write_step(step: Longs, where: tuple[int, int, int, int, int], own: Times, at_hub: Times) -> None:
    step[_EDGE], step[_PLACE], step[_HOPS], step[_NEAR], step[_FAR] = where
    step[_FIRST], step[_LAST], step[_EARLIEST], step[_LATEST] = own[0], own[1], at_hub[0], at_hub[1]


@inline
def _bounded(plan: Plan, edge: int, times: Times, other: int, of_other: Times) -> Times:
    """What is left of an edge's times, given those of another."""
    count, bounds = plan.edge_count, plan.time_bounds
    return (
        max(times[0], of_other[0] - bounds[edge * count + other]),
        min(times[1], of_other[1] + bounds[other * count + edge]),
    )


@inline
def _other_end(plan: Plan, edge: int, vertex: int) -> int:
    return plan.edges[edge * EDGE_WORDS + SRC] + plan.edges[edge * EDGE_WORDS + DST] - vertex


@inline
def _follow(search: Search, edge: int, branch: int, times: Times, most: int) -> Times:
    """From the one step that waits. It stops as soon as it has found all the `times` possible."""
    plan, waiting, earliest, latest = search.plan, 1, LATEST, EARLIEST
    while waiting and (earliest > times[0] or latest < times[1]):
        waiting -= 1
        step = search.scratch[waiting * _STEP_WORDS :]
        last, place, hops, near, vertex = step[_EDGE], step[_PLACE], step[_HOPS], step[_NEAR], step[_FAR]
        own, at_hub = (step[_FIRST], step[_LAST]), (step[_EARLIEST], step[_LATEST])
        others = plan.edges_at[place] & ~(1 << last | 1 << edge) if hops else 1 << branch
        onward = lowest_bit(others) if others else last
        ends = plan.edges[onward * EDGE_WORDS :]
        half_edge, further = ends[SRC_HALF] if ends[SRC] == place else ends[DST_HALF], search.cursor.no_edges
        is_end = not others or hops + 1 == plan.edge_count or list_size(search.cursor, half_edge, vertex) > most
        if not is_end:
            further = gather(search.cursor, half_edge, vertex, ANY)
        count, far = further[NEIGHBOUR_COUNT], _other_end(plan, onward, place)
        if is_end or waiting + count > _MOST_STEPS:
            earliest, latest = min(earliest, at_hub[0]), max(latest, at_hub[1])
            continue
        taken = near if plan.must_differ[far] >> _other_end(plan, last, place) & 1 else ANY
        starts, most = further[NEIGHBOURS + count :], most - count
        for position in range(count):
            found = further[starts[position] + TIME], further[starts[position + 1] - further[ENTRY_WORDS] + TIME]
            found = _bounded(plan, onward, found, last, own)
            left, neighbour = _bounded(plan, edge, at_hub, onward, found), further[NEIGHBOURS + position]
            if found[0] <= found[1] and left[0] <= left[1] and neighbour != taken:
                _write_step(
                    search.scratch[waiting * _STEP_WORDS :], (onward, far, hops + 1, vertex, neighbour), found, left
                )
                waiting += 1
    return earliest, latest


@routine
def times_to_go_on(search: Search, edge: int, vertex: int, hub: int, neighbour: int, times: Times, most: int) -> Times:
    """Of these times, those that `edge` may have if it leads to `neighbour`. It reads about `most` entries a branch."""
    branches = search.plan.edges_at[vertex] ^ 1 << edge
    while branches and times[0] <= times[1]:
        _write_step(search.scratch, (edge, vertex, 0, hub, neighbour), times, times)
        times = _follow(search, edge, lowest_bit(branches), times, most)
        branches ^= 1 << lowest_bit(branches)
    return times
