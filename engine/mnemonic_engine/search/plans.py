"""A pattern as data. Sets of pattern edges and of pattern vertices are bit masks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mnemonic_engine.index.records import LATEST
from mnemonic_engine.index.tiers import HALF_EDGE_WORDS, INCLUDED, INCLUDED_WORDS, NO_FILTER, half_edge_table
from mnemonic_engine.native.jit import inline
from mnemonic_engine.native.structs import Longs, Struct

from .symmetry import orbits, symmetric

UNBOUNDED = LATEST
SRC, DST, SRC_HALF, DST_HALF, EDGE_WORDS = range(5)  # a pattern edge
START, NEEDS_EDGES, NEEDS_VERTICES, CONDITION_WORDS = range(4)  # a condition that spans edges
MOST_CONDITIONS = 62
BOUND_START = START  # a lookup begins like a condition; see `Lookup`
LOOKUP_EDGE, LOOKUP_VERTEX, VALUE_START, OUTCOMES, SHARING, ALTERNATIVES, LOOKUP_WORDS = range(CONDITION_WORDS, 10)
MOST_SHARING = 3
# A seed position: one way for a seed to take part in a match.
(
    PLACE,  # the pattern edge that it fills
    IS_REVERSED,  # its dst is the pattern edge's src
    STRICT_EDGES,  # where the seed may not be used again, since another position finds those matches
    FREE_EDGES,  # what fills these changes nothing else, so counting multiplies by their number
    FREE_VERTICES,  # have only free edges and no conditions
    WEIGHT,  # the positions that it counts for, by symmetry
    FIRST_MEMBER,  # its seeds, in a job's members
    END_MEMBER,
    SEED_POSITION_WORDS,
) = range(9)


class PatternEdge(NamedTuple):
    src: int
    dst: int
    forward: int  # the key of the filter for edges that run from src to dst
    backward: int  # and for those that run the other way, or NO_FILTER
    included_words: int


class Condition(NamedTuple):
    start: int  # in the program
    edges: frozenset[int]
    vertices: frozenset[int]


class Lookup(NamedTuple):
    """A condition that compares a value of one edge and one of its ends with something that needs neither."""

    bound: Condition  # works that other side out
    edge: int
    vertex: int
    value_start: int  # in the program
    outcomes: int  # of comparing the value with the bound, for which the condition holds. UNLIKE is a missing bound
    sharing: int  # how many lookups from this one on share an index; 0 if it is not the first of them
    alternatives: int  # of how many from this one on at least one must hold; likewise


class Grouped(NamedTuple):
    """What a grouping reads of a match. Matches that agree in that are reported as one, with their number."""

    edges: frozenset[int]
    vertices: frozenset[int]
    needs_counts: bool  # or else it matters only whether a group has any match


class Plan(Struct):
    vertex_count: int
    edge_count: int
    edges: Longs
    half_edges: Longs
    edges_at: Longs  # by vertex
    adjacent: Longs  # by vertex: the others that it shares an edge with
    must_differ: Longs  # by vertex: the others that could take the same vertex, and must not
    is_timed: int
    time_bounds: Longs  # [i, j]: the most by which edge j's time may exceed edge i's
    conditions: Longs
    condition_count: int
    lookups: Longs
    lookup_count: int
    leaves: int  # the vertices that have one edge, where no condition or grouping reads either
    turns: Longs  # by vertex: of those beside the bound ones, one with the lowest is bound next
    is_grouped: int
    grouped_edges: int
    grouped_vertices: int
    is_collapsed: int  # parallel edges count as one


@inline
def entry_words(plan: Plan, edge: int) -> int:
    return INCLUDED + plan.half_edges[plan.edges[edge * EDGE_WORDS + SRC_HALF] * HALF_EDGE_WORDS + INCLUDED_WORDS]


def mask_of(numbers: Iterable[int]) -> int:
    mask = sum(1 << number for number in set(numbers))
    return mask - (1 << 64) if mask >> 63 else mask


def _words_of(condition: Condition) -> tuple[int, int, int]:
    return condition.start, mask_of(condition.edges), mask_of(condition.vertices)


def close_bounds(bounds: Longs) -> Longs | None:
    """Adds the bounds that the given ones imply. None if they contradict each other."""
    for via in range(len(bounds)):
        known = (bounds[:, via, None] < UNBOUNDED) & (bounds[None, via] < UNBOUNDED)
        bounds = np.where(known, np.minimum(bounds, bounds[:, via, None] + bounds[None, via]), bounds).clip(-UNBOUNDED)
        if (bounds.diagonal() < 0).any():
            return None
    return bounds


@dataclass(frozen=True, eq=False)
class SearchPlan:
    """What the search needs to know of a pattern."""

    edges: Sequence[PatternEdge]
    must_differ: Sequence[frozenset[int]]
    time_bounds: Longs  # closed
    conditions: Sequence[Condition]
    is_injective: bool
    grouped: Grouped | None = None
    order: Sequence[int] = ()  # pattern vertices to bind first, in this order, where the pattern's shape allows
    lookups: Sequence[Lookup] = ()

    @cached_property
    def reach(self) -> int:
        """The longest time that a match can span."""
        return int(self.time_bounds.max())

    @cached_property
    def plan(self) -> Plan:
        half_edges: dict[tuple[int, int, int], int] = {}
        rows = []
        for src, dst, forward, backward, included in self.edges:
            ends = (forward, backward, included), (backward, forward, included)
            rows.append([src, dst, *(half_edges.setdefault(half_edge, len(half_edges)) for half_edge in ends)])
        touching = [self._edges_at(vertex) for vertex in range(len(self.must_differ))]
        adjacent = [{end for edge in edges for end in self.edges[edge][:2]} for edges in touching]
        grouped, order = self.grouped, list(self.order)
        read = set(grouped.edges if grouped else ()).union(*(condition.edges for condition in self.conditions))
        leaves = mask_of(vertex for vertex, edges in enumerate(touching) if len(edges) == 1)
        return Plan(
            vertex_count=len(self.must_differ),
            edge_count=len(self.edges),
            edges=np.array(rows, np.int64),
            half_edges=half_edge_table(list(half_edges)),
            edges_at=np.array([mask_of(edges) for edges in touching], np.int64),
            adjacent=np.array([mask_of(ends - {vertex}) for vertex, ends in enumerate(adjacent)], np.int64),
            must_differ=np.array([mask_of(others) for others in self.must_differ], np.int64),
            is_timed=self._is_timed,
            time_bounds=np.ascontiguousarray(self.time_bounds),
            conditions=np.array([_words_of(condition) for condition in self.conditions], np.int64),
            condition_count=len(self.conditions),
            lookups=np.array([(*_words_of(bound), *rest) for bound, *rest in self.lookups], np.int64),
            lookup_count=len(self.lookups),
            leaves=leaves & self._free_vertices(set(range(len(self.edges))) - read),
            turns=np.array([[*order, vertex].index(vertex) for vertex in range(len(self.must_differ))], np.int64),
            is_grouped=grouped is not None,
            grouped_edges=mask_of(grouped.edges if grouped else ()),
            grouped_vertices=mask_of(grouped.vertices if grouped else ()),
            is_collapsed=self._is_collapsed(),
        )

    def seed_positions(self, places: Iterable[int]) -> tuple[Longs, list[int]]:
        """The seed positions at these pattern edges, and the key of the filter that each one's seeds pass."""
        rows, keys = [], []
        earlier: list[int] = []
        for place in places:
            free = self._free_edges(place)
            strict = 0 if self.is_injective else mask_of(earlier)
            for is_reversed, key in enumerate((self.edges[place].forward, self.edges[place].backward)):
                if key != NO_FILTER:
                    rows.append([place, is_reversed, strict, mask_of(free), self._free_vertices(free), 1, 0, 0])
                    keys.append(key)
            earlier.append(place)
        return np.array(rows, np.int64), keys

    @cached_property
    def bound_position(self) -> Longs:
        """The one seed position of a search that starts from vertices."""
        free = self._free_edges(None)
        return np.array([[0, 0, 0, mask_of(free), self._free_vertices(free), 1, 0, 0]], np.int64)

    @cached_property
    def listing_positions(self) -> tuple[Longs, list[int]]:
        return self.seed_positions(range(len(self.edges)))

    @cached_property
    def counting_positions(self) -> tuple[Longs, list[int]]:
        """Seed positions that a symmetry maps to each other find equally many matches, so one stands for all."""
        positions, keys = self.listing_positions
        if not self.is_injective or self.conditions or self.grouped:
            return positions, keys
        edges = [(self.edges[place], is_reversed) for place, is_reversed in positions[:, [PLACE, IS_REVERSED]].tolist()]
        ends = [(edge.dst, edge.src) if is_reversed else (edge.src, edge.dst) for edge, is_reversed in edges]
        arcs = [(*pair, key) for pair, key in zip(ends, keys, strict=True)]
        groups = orbits(arcs, positions[:, PLACE].tolist(), self.time_bounds)
        chosen = positions[[group[0] for group in groups]]
        chosen[:, WEIGHT] = [len(group) for group in groups]
        return chosen, [keys[group[0]] for group in groups]

    @property
    def _is_timed(self) -> bool:
        return bool(np.count_nonzero(self.time_bounds < UNBOUNDED) > len(self.edges))

    @cached_property
    def symmetric(self) -> list[int]:
        """By vertex: the others that it can swap with in any match, if only the filters matter."""
        ways = [[(src, dst, forward), (dst, src, backward)] for src, dst, forward, backward, _ in self.edges]
        edges = [frozenset(arc for arc in arcs if arc[2] != NO_FILTER) for arcs in ways]
        return list(map(mask_of, symmetric(edges, self.must_differ)))

    def _is_collapsed(self) -> bool:
        """Whether an edge could stand in for any that is parallel to it, and their number is of no interest."""
        are_alike = not self._is_timed and not any(condition.edges for condition in self.conditions)
        are_alike &= len(self.edges) > 1
        return self.grouped is not None and are_alike and not (self.grouped.edges or self.grouped.needs_counts)

    def _edges_at(self, vertex: int) -> set[int]:
        return {number for number, edge in enumerate(self.edges) if vertex in edge[:2]}

    def _free_edges(self, seed: int | None) -> set[int]:
        """Those that no condition mentions, and whose time is bounded by no more than the seed's implies."""
        implied = np.array(UNBOUNDED)
        if seed is not None:
            to_seed, from_seed = self.time_bounds[:, seed, None], self.time_bounds[None, seed]
            implied = np.where((to_seed < UNBOUNDED) & (from_seed < UNBOUNDED), to_seed + from_seed, UNBOUNDED)
        tighter = self.time_bounds < implied
        np.fill_diagonal(tighter, False)
        untimed = set(np.flatnonzero(~(tighter | tighter.T).any(axis=0)).tolist())
        untimed -= self.grouped.edges if self.grouped else set()
        return untimed.difference([seed], *(condition.edges for condition in self.conditions))

    def _free_vertices(self, free: set[int]) -> int:
        tied = {end for n, edge in enumerate(self.edges) if n not in free or edge.src == edge.dst for end in edge[:2]}
        tied = tied.union(*(condition.vertices for condition in self.conditions))
        tied |= self.grouped.vertices if self.grouped else set()
        return mask_of(set(range(len(self.must_differ))) - tied)
