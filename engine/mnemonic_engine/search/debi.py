"""DEBI: for each pattern edge, the *candidate edges* that may still fill it in some match.

They start as the edges that pass its filter. A candidate stays only if, for each adjacent pattern edge, the vertex
that the two share has a candidate within the pattern's bounds on their times. That is a semi-join, and one sweep in
time order decides it: a vertex's *state* is the latest candidate so far at that vertex. Candidates that have shrunk
are joined with their neighbours again, so a dead end is passed on through the whole pattern, in both directions.

What stays is a superset of what can match. Vertices that share a cell of a table vouch for each other, which only lets
more stay, and so no table need be as large as the graph.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import islice, permutations
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mnemonic_engine.index.records import LOW_HALF, has_bit
from mnemonic_engine.index.sections import ALL_EDGES
from mnemonic_engine.index.tiers import NO_FILTER
from mnemonic_engine.native.jit import inline, kernel
from mnemonic_engine.native.structs import Ints, Longs, Struct
from mnemonic_engine.primitives.packing import mix

from .plans import UNBOUNDED, SearchPlan, mask_of

MOST_CELLS = 1 << 22
FEWEST_TO_NARROW = 2048
_EDGES_TO_READ_PER_SEED = 40  # about the cost of searching from it
_CELLS_PER_EDGE = 8
_PAIR_FACTOR = 0x9E3779B
_LONGEST_WALK = 32
_MOST_MEETINGS = 6
_MOST_POSITIONS = 3
_SHRUNK = 2 / 3

Spread = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]  # a `map` that may use threads


class Candidates(Struct):
    """Some of a set of edges, for one pattern edge."""

    times: Longs  # by row
    ends: Longs
    rows: Ints  # the first `count` are left, in time order
    count: int

    def __init__(
        self,
        edge: int,
        vertices: Sequence[int],
        times: Longs,
        ends: Longs,
        rows: Ints | None = None,
        sight: tuple[int, int] = (UNBOUNDED, UNBOUNDED),
    ) -> None:
        """`vertices` are the pattern vertices that the high and the low half of `ends` take.

        `sight` is how far back and ahead in time these edges can see, if they are seeds.
        """
        rows = np.arange(len(times), dtype=np.int32) if rows is None else rows.copy()
        super().__init__(times=times, ends=ends, rows=rows, count=len(rows))
        self.edge, self.vertices, self.shifts = edge, vertices, {vertices[1]: 0, vertices[0]: 32}
        self.sight, self.joined = sight, dict[Hashable, float]()  # how many candidates it was last joined with
        self.is_reordered = not _is_in_order(self)
        if self.is_reordered:
            self.rows = rows[np.argsort(times[rows], kind="stable")]

    def copy(self) -> "Candidates":
        made = Candidates(self.edge, self.vertices, self.times, self.ends, self.rows[:0])
        made.rows, made.count = self.left.copy(), self.count
        return made

    @property
    def left(self) -> Ints:
        return self.rows[: self.count]

    def is_due(self, partner: Hashable, count: int) -> bool:
        """Whether a partner has lost enough candidates since the last join to be worth another. It notes that one."""
        if is_due := self.count > 0 and count < _SHRUNK * self.joined.get(partner, inf):
            self.joined[partner] = count
        return is_due

    def at(self, vertex: int) -> Longs:
        """What a pattern vertex takes, for each that is left."""
        return self.ends[self.left] >> self.shifts[vertex] & LOW_HALF


class _Window(Struct):
    """Slides over one pattern edge's candidates, along with another's, which it keeps or drops."""

    seen: Candidates
    shift: int  # of the vertex that the two share
    kept_shift: int
    pair_factor: int  # zero unless they share both
    before: int  # how much earlier than a kept candidate a seen one may be
    after: int
    cells: Ints  # by vertex, its state: one more than the place of its latest candidate so far
    cell_mask: int


class Debi:
    """A pattern edge that has been given no candidates rules nothing out."""

    def __init__(self, search_plan: SearchPlan, vertex_count: int) -> None:
        self.search_plan, self._vertex_count = search_plan, vertex_count
        self._bounds: list[list[int]] = search_plan.time_bounds.tolist()
        self.candidates: dict[int, Candidates] = {}
        self.is_empty = False
        self.joins = 0

    def add(self, new: Candidates) -> None:
        for other in self._beside(new):
            self._join(new, other)
        self.candidates[new.edge], waiting = new, {new}
        while waiting and not self.is_empty:
            waiting.remove(seen := min(waiting, key=lambda own: (own.count, own.edge)))
            self.is_empty = not seen.count
            for kept in self._beside(seen):
                count = kept.count
                self._join(kept, seen)
                if kept.count < count:
                    waiting.add(kept)
                    if kept.edge in seen.joined:  # what has gone vouched for none of those
                        seen.joined[kept.edge] *= kept.count / count

    def add_edges(self, edges: Sequence[int], times: Longs, ends: Longs, masks: Longs, bits: Mapping[int, int]) -> None:
        """Gives these pattern edges their candidates, rarest first. `bits` places each filter in the filter `masks`."""
        plan, both_ways = self.search_plan, None
        keys = {key for edge in edges for key in plan.edges[edge][2:4]} - {NO_FILTER}
        members = {
            key: np.arange(len(times), dtype=np.int32)
            if key == ALL_EDGES
            else np.flatnonzero(has_bit(masks, bits[key])).astype(np.int32)
            for key in keys
        }
        for edge in sorted(edges, key=lambda edge: len(members[plan.edges[edge].forward])):
            src, dst, forward, backward, _ = plan.edges[edge]
            if self.is_empty:
                return
            if backward == NO_FILTER:
                self.add(Candidates(edge, (src, dst), times, ends, members[forward]))
            else:
                both_ways = both_ways or (np.tile(times, 2), np.concatenate([ends, turned(ends)]))
                rows = np.concatenate([members[forward], members[backward] + len(times)])
                self.add(Candidates(edge, (src, dst), *both_ways, rows))

    def prune(self, seeds: Candidates) -> None:
        """Drops the seeds that the candidates cannot complete."""
        seeds.count *= not self.is_empty
        beside = self._beside(seeds)
        for other in sorted(beside, key=lambda other: sum(self._sight(seeds, other))):
            self._join(seeds, other)
        for one, other in islice(self._meetings(seeds, beside), _MOST_MEETINGS):
            count = one.count + other.count
            if count < _EDGES_TO_READ_PER_SEED * seeds.count and seeds.is_due((one.edge, other.edge), count):
                self._meet(seeds, one, other)

    def narrow_to(self, seeds: Sequence[Candidates], spread: Spread = map) -> None:
        """Keeps what these seeds can be matched with. Each seed position costs a pass, so they must be few."""
        seeds = [some for some in seeds if some.count]
        most = max(own.count for own in self.candidates.values())
        if len(seeds) <= _MOST_POSITIONS and max(2 * sum(some.count for some in seeds), FEWEST_TO_NARROW) < most:
            narrowed = list(spread(self._reached_from, seeds))
            for edge, own in self.candidates.items():
                is_wanted = _flags(len(own.times), (reached.get(edge, own) for reached in narrowed))
                own.rows = own.left[is_wanted[own.left]]
                own.count = len(own.rows)

    def rows(self, count: int) -> Longs:
        """Those of the `count` edges given to `add_edges` that are candidates still."""
        is_wanted = _flags(2 * count, self.candidates.values())
        return np.flatnonzero(is_wanted[:count] | is_wanted[count:])

    def mark(self, candidate_masks: Ints) -> int:
        """Gives each vertex the bits of the pattern vertices that it may take. Returns those that it knows about."""
        fewest = {vertex: own for own in self._by_count(self.candidates.values())[::-1] for vertex in own.shifts}
        for vertex, own in fewest.items():
            candidate_masks[own.at(vertex) & len(candidate_masks) - 1] |= np.int32(1) << vertex
        return mask_of(fewest)

    def candidate_masks(self) -> Ints:
        """By the low bits of a vertex."""
        masks = np.zeros(self._cells_for(max(own.count for own in self.candidates.values())), np.int32)
        masks |= np.int64(~self.mark(masks)).astype(np.int32)
        return masks

    def _reached_from(self, seeds: Candidates) -> dict[int, Candidates]:
        """One pass outwards. The search may ask for the edges that are parallel to a seed, so those stay too."""
        own = self.candidates[seeds.edge].copy()
        window = self._window(own, seeds)
        window.before = window.after = 0 if self.search_plan.plan.is_timed else UNBOUNDED
        _keep_near(own, window)
        reached, queue = {own.edge: own}, [own]
        for seen in queue:
            for other in self._beside(seen):
                if other.edge not in reached:
                    reached[other.edge] = other.copy()
                    queue.append(reached[other.edge])
                if queue.index(reached[other.edge]) > queue.index(seen):
                    self._join(reached[other.edge], seen)
        return reached

    def _beside(self, one: Candidates) -> list[Candidates]:
        others = (other for other in self.candidates.values() if other.edge != one.edge)
        return self._by_count(other for other in others if other.shifts.keys() & one.shifts.keys())

    @staticmethod
    def _by_count(some: Iterable[Candidates]) -> list[Candidates]:
        return sorted(some, key=lambda own: own.count)

    @staticmethod
    def _meetings(kept: Candidates, beside: list[Candidates]) -> Iterator[tuple[Candidates, Candidates]]:
        """The pairs of pattern edges that make a triangle with this one."""
        arms = [other for other in beside if len(other.shifts.keys() - kept.shifts.keys()) == 1]
        return (
            (one, other)
            for one, other in permutations(arms, 2)
            if one.shifts.keys() ^ other.shifts.keys() == kept.shifts.keys()
        )

    def _cells_for(self, count: int) -> int:
        return min(1 << min(_CELLS_PER_EDGE * count, self._vertex_count).bit_length(), MOST_CELLS)

    def _sight(self, kept: Candidates, seen: Candidates) -> tuple[int, int]:
        back, ahead = kept.sight
        return min(self._bounds[seen.edge][kept.edge], back), min(self._bounds[kept.edge][seen.edge], ahead)

    def _window(self, kept: Candidates, seen: Candidates) -> _Window:
        shared, *further = kept.shifts.keys() & seen.shifts.keys()
        window = _Window(seen=seen, shift=seen.shifts[shared], kept_shift=kept.shifts[shared])
        window.before, window.after = self._sight(kept, seen)
        window.cells = np.zeros(self._cells_for(max(seen.count, kept.count // _CELLS_PER_EDGE)), np.int32)
        window.cell_mask, window.pair_factor = len(window.cells) - 1, _PAIR_FACTOR if further else 0
        self.joins += 1
        return window

    def _join(self, kept: Candidates, seen: Candidates) -> None:
        if kept.is_due(seen.edge, seen.count):
            _keep_near(kept, self._window(kept, seen))

    def _meet(self, kept: Candidates, walked: Candidates, probed: Candidates) -> None:
        pairs = np.zeros(1 << (probed.count // 4).bit_length(), np.int64)
        windows = self._window(kept, walked), self._window(kept, probed)
        _keep_meeting(kept, *windows, np.empty(walked.count, np.int64), pairs, len(pairs) - 1)


def turned(ends: Longs) -> Longs:
    return ends << 32 | ends >> 32


def _flags(count: int, lists: Iterable[Candidates]) -> NDArray[np.bool_]:
    is_left = np.zeros(count, bool)
    for some in lists:
        is_left[some.left] = True
    return is_left


@kernel
def _is_in_order(some: Candidates) -> int:
    times, rows = some.times, some.rows
    for index in range(1, some.count):
        if times[rows[index]] < times[rows[index - 1]]:
            return 0
    return 1


@inline
def _first_from(some: Candidates, start: int, time: int) -> int:
    while start < some.count and some.times[some.rows[start]] < time:
        start += 1
    return start


@inline
def _cell(ends: int, shift: int, pair_factor: int, mask: int) -> int:
    return (ends >> shift & LOW_HALF) + (ends >> 32 - shift & LOW_HALF) * pair_factor & mask


@kernel
def _keep_near(kept: Candidates, window: _Window) -> None:
    seen, cells, mask, factor = window.seen, window.cells, window.cell_mask, window.pair_factor
    times, ends, rows, seen_ends, seen_rows = kept.times, kept.ends, kept.rows, seen.ends, seen.rows
    shift, kept_shift = window.shift, window.kept_shift
    count = oldest = end = time = 0
    for index in range(kept.count):
        row = rows[index]
        if index == 0 or times[row] != time:
            time = times[row]
            oldest = _first_from(seen, oldest, time - window.before)
            start = max(end, oldest)
            end = _first_from(seen, start, time + window.after + 1)
            for place in range(start, end):
                cells[_cell(seen_ends[seen_rows[place]], shift, factor, mask)] = place + 1
        rows[count] = row
        count += cells[_cell(ends[row], kept_shift, factor, mask)] > oldest
    kept.count = count


@inline
def _edge_at(window: _Window, place: int) -> tuple[int, int]:
    """The shared vertex, and its neighbour."""
    ends = window.seen.ends[window.seen.rows[place]]
    return ends >> window.shift & LOW_HALF, ends >> 32 - window.shift & LOW_HALF


@inline
def _pair_bits(vertex: int, neighbour: int, mask: int) -> tuple[int, int]:
    digest = mix(mix(vertex << 32 | neighbour, 0), 0)
    return digest >> 18 & mask, 1 << (digest & 63) | 1 << (digest >> 6 & 63) | 1 << (digest >> 12 & 63)


@kernel
def _keep_meeting(kept: Candidates, walked: _Window, probed: _Window, links: Longs, pairs: Longs, mask: int) -> None:
    """Keeps an edge if its ends have a neighbour in common: it walks those of one, and asks a Bloom filter for each."""
    cells, cell_mask = walked.cells, walked.cell_mask
    count = oldest = end = time = 0
    probed_end = _first_from(probed.seen, 0, kept.times[kept.rows[0]] - probed.before)
    for index in range(kept.count):
        row = kept.rows[index]
        if index == 0 or kept.times[row] != time:
            time = kept.times[row]
            oldest = _first_from(walked.seen, oldest, time - walked.before)
            start = max(end, oldest)
            end = _first_from(walked.seen, start, time + walked.after + 1)
            for place in range(start, end):
                vertex, neighbour = _edge_at(walked, place)
                links[place] = cells[vertex & cell_mask] << 32 | neighbour  # with the state that it replaces
                cells[vertex & cell_mask] = place + 1
            start, probed_end = probed_end, _first_from(probed.seen, probed_end, time + probed.after + 1)
            for place in range(start, probed_end):
                vertex, neighbour = _edge_at(probed, place)
                word, bits = _pair_bits(vertex, neighbour, mask)
                pairs[word] |= bits
        ends = kept.ends[row]
        link, steps = cells[ends >> walked.kept_shift & cell_mask], 0
        while link > oldest and steps < _LONGEST_WALK:
            word, bits = _pair_bits(ends >> probed.kept_shift & LOW_HALF, links[link - 1] & LOW_HALF, mask)
            if pairs[word] & bits == bits:
                break
            link, steps = links[link - 1] >> 32, steps + 1
        kept.rows[count] = row
        count += link > oldest
    kept.count = count
