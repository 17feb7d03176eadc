"""What a stride has changed among the vertices that were related. A pair is a vertex << 32 | its neighbour.

An edge that is parallel to one that stays changes nothing, and in flow data most are. To count a busy pair's edges is
costly, and it changes in stride after stride, so a count that was looked up is kept up to date.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mnemonic_engine.index.cursor import Cursor
from mnemonic_engine.index.records import LOW_HALF
from mnemonic_engine.index.sections import IN, OUT
from mnemonic_engine.index.tiers import NO_FILTER
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.simulation.dual import BACK, OTHER, OWN, Arcs, Relation
from mnemonic_engine.simulation.reach import edges_between, pairs_at
from mnemonic_store._execution.searcher import SeedSet

NO_PAIRS: Longs = np.zeros(0, np.int64)


class PairChanges(NamedTuple):
    born: Longs  # they have got their first edge along some half-edge
    vanished: Longs  # they have lost their last


class StrideChanges:
    """The half-edge after the arcs' has all edges, both ways."""

    def __init__(self, arcs: Arcs, half_edges: Longs, radius: int, most_pairs: int) -> None:
        self._arcs, self._half_edges, self._radius, self._most_pairs = arcs, half_edges, radius, most_pairs
        self._noted: dict[int, list[tuple[Longs, Longs]]] = defaultdict(list)  # by half-edge: pairs, and their change
        self._count = 0
        self._known: dict[int, tuple[Longs, Longs]] = {}  # by half-edge: sorted pairs, and their edges before `_noted`
        self.are_too_many = False

    @property
    def nbytes(self) -> int:
        return 16 * (self._count + sum(len(pairs) for pairs, _ in self._known.values()))

    def start_stride(self, related: Longs) -> None:
        """Keeps the counts that have had all changes so far, and whose next ones will be noted."""
        known, self._known = self._known, {}
        for half_edge, (pairs, counts) in known.items():
            if not (self.are_too_many or self._noted[half_edge] or len(pairs) > self._most_pairs):
                is_kept = self._are_noted(half_edge, pairs, related) & (counts > 0)
                self._known[half_edge] = pairs[is_kept], counts[is_kept]
        self._noted.clear()
        self.are_too_many, self._count = False, 0

    def note(self, seeds: SeedSet, change: int, related: Longs) -> None:
        """Edges have come (`change` is 1) or gone (-1). `related` is the relation as the stride began."""
        for arc in range(self._arcs.count):
            if arc < self._arcs.table[arc, BACK]:
                self._keep(arc, self._pairs_along(arc, seeds), change, related)
        back = turned(seeds.ends)
        self._keep(self._arcs.count, np.maximum(seeds.ends, back)[back != seeds.ends], change, related)

    def links(self, cursor: Cursor) -> dict[int, PairChanges]:
        """By one arc of each pattern edge."""
        return {arc: self._looked_up(cursor, arc) for arc in range(self._arcs.count) if arc in self._noted}

    def neighbours(self, cursor: Cursor) -> PairChanges:
        """Each pair in one order."""
        return self._looked_up(cursor, self._arcs.count)

    def _pairs_along(self, arc: int, seeds: SeedSet) -> Longs:
        keys = self._half_edges[arc, [OUT, IN]].tolist()
        outgoing, incoming = (
            seeds.ends[slice(0) if key == NO_FILTER else seeds.members.of(seeds.builder.bits[key])] for key in keys
        )
        back = turned(incoming)
        return np.concatenate([outgoing, back if keys[OUT] == NO_FILTER else back[back != incoming]])

    def _are_noted(self, half_edge: int, pairs: Longs, related: Longs) -> NDArray[np.bool_]:
        if half_edge < self._arcs.count:
            return are_links(self._arcs, half_edge, pairs, related)
        # Distances are measured between related vertices, so each edge of a short path has one at an end.
        return (related[pairs >> 32] != 0).astype(np.int8) + (related[pairs & LOW_HALF] != 0) > 2 - self._radius

    def _keep(self, half_edge: int, pairs: Longs, change: int, related: Longs) -> None:
        if not self.are_too_many and len(pairs := pairs[self._are_noted(half_edge, pairs, related)]):
            self._noted[half_edge].append((pairs, np.full(len(pairs), change)))
            self._count += len(pairs)
        if self._count > 2 * self._most_pairs:
            self._noted.update({noted: [self._netted(noted)] for noted in self._noted})
            self._count = sum(len(pairs) for ((pairs, _),) in self._noted.values())
            if self._count > self._most_pairs:
                self._noted.clear()
                self.are_too_many, self._count = True, 0

    def _netted(self, half_edge: int) -> tuple[Longs, Longs]:
        noted, changes = map(np.concatenate, zip((NO_PAIRS, NO_PAIRS), *self._noted[half_edge], strict=True))
        pairs, places = np.unique(noted, return_inverse=True)
        net = np.bincount(places, changes).astype(np.int64)
        return pairs[net != 0], net[net != 0]

    def _looked_up(self, cursor: Cursor, half_edge: int) -> PairChanges:
        pairs, net = self._netted(half_edge)
        del self._noted[half_edge]
        known, counts = self._known.get(half_edge, (NO_PAIRS, NO_PAIRS))
        places, now = np.searchsorted(known, pairs), net.copy()
        is_new = np.append(known, -1)[places] != pairs
        now[is_new] = edges_between(cursor, half_edge, pairs[is_new])
        counts[places[~is_new]] = now[~is_new] = counts[places[~is_new]] + net[~is_new]
        self._known[half_edge] = tuple(np.insert([known, counts], places[is_new], [pairs[is_new], now[is_new]], axis=1))
        return PairChanges(pairs[now == net], pairs[now == 0])


def turned(pairs: Longs) -> Longs:
    return (pairs & LOW_HALF) << 32 | pairs >> 32


def are_links(arcs: Arcs, half_edge: int, pairs: Longs, related: Longs) -> NDArray[np.bool_]:
    """Along the half-edge of all edges: whether both are related."""
    own, other = (1 << arcs.table[half_edge, [OWN, OTHER]]) if half_edge < arcs.count else (LOW_HALF, LOW_HALF)
    return (related[pairs >> 32] & own != 0) & (related[pairs & LOW_HALF] & other != 0)


def at_flipped(cursor: Cursor, relation: Relation, *, with_neighbours: bool) -> Iterator[tuple[int, Longs]]:
    """Half-edges, with pairs along them that may be links no more, or only now, since their vertex has changed."""
    arcs, changed = relation.arcs, relation.changed()
    now, before = relation.related[changed], relation.marked[changed]
    flipped = [(now ^ before) >> variable & 1 > 0 for variable in arcs.table[:, OWN].tolist()]
    for half_edge, is_flipped in enumerate(flipped + [(now == 0) | (before == 0)] * with_neighbours):
        yield from ((half_edge, pairs) for pairs in pairs_at(cursor, half_edge, changed[is_flipped]))
