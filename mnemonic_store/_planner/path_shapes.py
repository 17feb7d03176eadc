"""Finds the line or ring of edges in each length of a path, and what they have in common, for one pass over all."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mnemonic_engine.index.tiers import NO_FILTER, half_edge_table
from mnemonic_engine.search.corridors import PLACES, WAY
from mnemonic_engine.search.path_scout import AHEAD, BEHIND, ENDS, GOES_ON, SIDE_BITS, USE_BITS, PathShape
from mnemonic_store._patterns.ast import Literal

from .plan import Filter, PathPlaces, QueryPlan

# With fewer, the search's own intersections and its filter of seeds do as well.
FEWEST_LENGTHS, FEWEST_EDGES_OF_CYCLE = 3, 5
_MOST_FILTERS = 2  # the pass takes any of them at any place, which says too little if they are many
# The work that a seed is worth. The search may be quick by conditions which the pass does not know.
_FOR_A_CYCLE, _FOR_A_CYCLE_WITH_CONDITIONS, _FOR_EACH_LENGTH = 1 << 16, 1 << 11, 64
_HalfEdge = tuple[Filter | None, Filter | None]  # for outgoing edges and for incoming ones


class _Line(NamedTuple):
    """Pattern edges in a row. In a ring, the last vertex is the first."""

    query: QueryPlan
    edges: list[int]
    vertices: list[int]

    @property
    def is_closed(self) -> bool:
        return self.vertices[0] == self.vertices[-1]

    @property
    def steps(self) -> list[tuple[int, int]]:
        """The least and the most time from each edge to the next."""
        bounds = self.query.search_plan.time_bounds
        return [(-int(bounds[later, edge]), int(bounds[edge, later])) for edge, later in pairwise(self.edges)]

    @property
    def is_ordered(self) -> bool:
        return min(self.steps)[0] >= 0

    def is_against(self, place: int) -> bool:
        return self.query.search_plan.edges[self.edges[place]].src != self.vertices[place]

    def half_edges(self, places: slice) -> Iterator[_HalfEdge]:
        """Along the line."""
        for place in range(len(self.edges))[places]:
            _, _, *keys, _ = self.query.search_plan.edges[self.edges[place]]
            forward, backward = map(self.query.filters.get, keys)
            yield (backward, forward) if self.is_against(place) else (forward, backward)


def share_a_pass(queries: Iterable[QueryPlan]) -> None:
    """Gives the plans of a pattern's expansions their `path`, where a pass pays."""
    lines = [line for line in map(_line_in, queries) if line]
    for alike in ([line for line in lines if line.is_closed == is_closed] for is_closed in (False, True)):
        is_ordered_cycle = any(
            line.is_closed and line.is_ordered and len(line.edges) >= FEWEST_EDGES_OF_CYCLE for line in alike
        )
        if is_ordered_cycle or len(alike) >= FEWEST_LENGTHS:
            _share(alike)


def _line_in(query: QueryPlan) -> _Line | None:
    """The pattern without its branches, or all of it, or its longest path. Times rise along it if they can."""
    edges = query.search_plan.edges
    if any(Literal(False) in made.conditions for made in query.filters.values()):
        return None
    core = everything = set(range(len(edges)))
    for _ in edges:
        degrees = Counter(end for edge in core for end in edges[edge][:2])
        core = {edge for edge in core if min(degrees[end] for end in edges[edge][:2]) > 1}
    paths = sorted((set(path.edges) for path in query.pattern.paths), key=len, reverse=True)
    for some in (core, everything, *paths):
        if 1 < len(some) < SIDE_BITS - 1 and (lines := list(_lines_of(query, some))):
            return min(lines, key=lambda line: (not line.is_ordered, line.is_against(0)))
    return None


def _lines_of(query: QueryPlan, edges: set[int]) -> Iterator[_Line]:
    """The ways to go along all these edges, if they do not fork."""
    ends = {edge: query.search_plan.edges[edge][:2] for edge in sorted(edges)}
    if max(Counter(end for pair in ends.values() for end in pair).values()) > 2:
        return
    for first, start in ((edge, end) for edge, pair in ends.items() for end in pair):
        line, onward = _Line(query, [], [start]), [first]
        while onward:
            line.edges.append(onward[0])
            line.vertices.append(sum(ends[onward[0]]) - line.vertices[-1])
            onward = [edge for edge, pair in ends.items() if line.vertices[-1] in pair and edge not in line.edges]
        if len(line.edges) == len(edges):
            yield line


def _share(lines: Sequence[_Line]) -> None:
    is_closed, is_ordered = lines[0].is_closed, all(line.is_ordered for line in lines)
    inner = _widest(lines, slice(None) if is_closed else slice(1, -1))
    if len(inner) > _MOST_FILTERS:
        return
    uses = defaultdict[_HalfEdge, int](int)
    for side, last in ((AHEAD, slice(-1, None)), (BEHIND, slice(1))):
        for use, half_edges in ((GOES_ON, inner), (ENDS, [] if is_closed else _widest(lines, last))):
            for outgoing, incoming in half_edges:
                uses[(incoming, outgoing) if side else (outgoing, incoming)] |= use << USE_BITS * side
    reach = max(line.query.search_plan.reach for line in lines)
    least, most = zip(*(step for line in lines for step in line.steps), strict=True)
    is_all = len(inner) == 1 and (is_ordered or -max(least) == min(most) == reach)
    is_all &= all(len(line.edges) == len(line.query.pattern.edges) and not line.query.has_joins for line in lines)
    for_a_cycle = _FOR_A_CYCLE if is_all else _FOR_A_CYCLE_WITH_CONDITIONS
    shape = PathShape(
        is_closed=is_closed,
        is_injective=lines[0].query.search_plan.is_injective,
        is_ordered=is_ordered,
        least_step=min(least) if is_ordered else 0,
        most_step=max(most) if is_ordered else reach,
        reach=reach,
        most_hops=max(len(line.edges) for line in lines) - 1,
        half_edges=half_edge_table([(_key(outgoing), _key(incoming), 0) for outgoing, incoming in uses]),
        uses=np.array(list(uses.values()), np.int64),
        half_edge_count=len(uses),
        allowance=for_a_cycle if is_closed else _FOR_EACH_LENGTH * len(lines),
    )
    for line in lines:
        line.query.filters |= {made.key: made for half_edge in uses for made in half_edge if made}
        line.query.path = _places(line, shape, len(lines) > 1)


def _key(made: Filter | None) -> int:
    return made.key if made else NO_FILTER


def _widest(lines: Sequence[_Line], places: slice) -> list[_HalfEdge]:
    """Of the half-edges at these places, some that have all the edges of the others."""

    def covers(wide: Filter | None, narrow: Filter | None) -> bool:
        return not narrow or bool(wide and wide.position == narrow.position and wide.conditions <= narrow.conditions)

    kept: list[_HalfEdge] = []
    for half_edge in dict.fromkeys(half_edge for line in lines for half_edge in line.half_edges(places)):
        if not any(all(map(covers, other, half_edge)) for other in kept):
            kept = [*(other for other in kept if not all(map(covers, half_edge, other))), half_edge]
    return kept


def _places(line: _Line, shape: PathShape, is_shared: bool) -> PathPlaces:
    count, plan = len(line.edges), line.query.search_plan
    hops = np.zeros(len(plan.edges), np.int64)
    rows = np.zeros((len(plan.edges), 2, PLACES + len(plan.must_differ)), np.int64)
    for place, edge in enumerate(line.edges):
        hops[edge] = 1 << count - 1 if line.is_closed else 1 << count - 1 - place | 1 << SIDE_BITS + place
        rows[edge, :, WAY] = line.is_against(place), not line.is_against(place)
        for ahead in range(1, count - 1) if line.is_closed else ():
            vertex = line.vertices[(place + 1 + ahead) % count]
            rows[edge, :, PLACES + vertex] = 1 << ahead | 1 << SIDE_BITS + count - 1 - ahead
    return PathPlaces(shape, is_shared, hops, rows)
