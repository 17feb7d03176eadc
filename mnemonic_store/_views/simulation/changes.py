"""What a stride has done to the graph, and so which balls of a strong simulation it can affect.

A ball's entries name the vertices that its search met. Its rows can change only if one inside it has gained or lost a
variable or a link, or if a distance that was measured for it has crossed the radius. An edge that is parallel to one
that stays does neither, and in flow data most are.
"""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from mnemonic_engine.index.cursor import Cursor
from mnemonic_engine.index.records import LOW_HALF
from mnemonic_engine.index.sections import IN, OUT
from mnemonic_engine.index.tiers import NO_FILTER
from mnemonic_engine.native.structs import Bytes, Longs
from mnemonic_engine.primitives.growing import Allocator, grown, pieces, places_where
from mnemonic_engine.simulation.balls import INSIDE, MEASURED
from mnemonic_engine.simulation.dual import BACK, OTHER, OWN, Arcs, Relation
from mnemonic_engine.simulation.reach import edges_between, mark_neighbours
from mnemonic_store._execution.searcher import SeedSet

from .rows import MASK, KeptRows, centres_of, vertices_of

# What may have happened at a vertex.
_RELINKED = 1  # its variables or its links have changed
_GAINED_NEIGHBOUR, _LOST_NEIGHBOUR = 2, 4
_IS_ORIGIN = 8  # every change of a variable or a link has one, and does nothing to a ball that lacks it
_BESIDE_ORIGIN = 16
_HAS_SPREAD = {_GAINED_NEIGHBOUR: 32, _LOST_NEIGHBOUR: 64}
_IS_AFFECTED = 128


class StrideChanges:
    """A pair is a vertex << 32 | its neighbour along some half-edge."""

    def __init__(self, arcs: Arcs, half_edges: Longs, radius: int, most_pairs: int, allocate: Allocator) -> None:
        self._arcs, self._half_edges, self._radius, self._room = arcs, half_edges, radius, most_pairs
        self._allocate = allocate
        self._marks: Bytes = np.zeros(0, np.uint8)
        self._noted: dict[int, list[tuple[Longs, int]]] = defaultdict(list)  # by half-edge: pairs, and their change

    @property
    def nbytes(self) -> int:
        return sum(pairs.nbytes for noted in self._noted.values() for pairs, _ in noted)

    def note(self, seeds: SeedSet, change: int, related: Longs) -> None:
        """Edges have come (`change` is 1) or gone (-1). `related` is the relation as the stride began."""
        self._marks = grown(self._marks, len(related), self._allocate)
        for arc, ends in enumerate(self._arcs.table.tolist()):
            if arc < ends[BACK]:
                pairs = self._pairs_along(arc, seeds)
                links = pairs[related[pairs >> 32] >> ends[OWN] & related[pairs & LOW_HALF] >> ends[OTHER] & 1 > 0]
                self._keep(arc, links, change, _RELINKED | _IS_ORIGIN)
        # Distances are measured between related vertices, so each edge of a short path has one at an end.
        src, dst = seeds.ends >> 32, seeds.ends & LOW_HALF
        related_ends = (related[src] != 0).astype(np.int8) + (related[dst] != 0)
        pairs = (np.maximum(src, dst) << 32 | np.minimum(src, dst))[(src != dst) & (related_ends > 2 - self._radius)]
        self._keep(self._arcs.count, pairs, change, _GAINED_NEIGHBOUR if change > 0 else _LOST_NEIGHBOUR)

    def relinked(self) -> Longs:
        return self._having(_RELINKED)

    def affected(self, cursor: Cursor, relation: Relation, kept: KeptRows) -> Longs:
        """The centres whose entries, which are among `kept`, may be out of date now that the relation is propagated."""
        self._marks = grown(self._marks, len(relation.related), self._allocate)
        self._mark_links(cursor, relation)
        if self._radius <= 1:
            origins = self._having(_IS_ORIGIN)
            self._marks[origins] |= _BESIDE_ORIGIN
            mark_neighbours(cursor, self._arcs.count, origins, self._marks, _BESIDE_ORIGIN)
        if self._radius <= 1 or any((entries[:, MASK] & MEASURED).any() for entries in kept):
            changes = self._born_and_vanished(cursor, self._arcs.count)
            for pairs, mark in zip(changes, (_GAINED_NEIGHBOUR, _LOST_NEIGHBOUR), strict=True):
                self._mark_ends(pairs, mark)
                self._spread(cursor, mark, most=int(np.count_nonzero(relation.related)))
        for entries in kept:
            self._marks[centres_of(entries)[self._are_stale(entries)]] |= _IS_AFFECTED
        return self._having(_IS_AFFECTED)

    def _having(self, mark: int, without: int = 0) -> Longs:
        return places_where(lambda some: self._marks[some] & (mark | without) == mark, len(self._marks), self._allocate)

    def _are_stale(self, entries: Longs) -> NDArray[np.bool_]:
        at_centre, at_vertex = self._marks[centres_of(entries)], self._marks[vertices_of(entries)]
        is_inside, is_measured = entries[:, MASK] & INSIDE > 0, entries[:, MASK] & MEASURED > 0
        is_relinked = is_inside & (at_vertex & _RELINKED > 0)
        if self._radius <= 1:  # such a ball is its centre's neighbours, and has no entries for vertices outside
            is_resized = at_centre & (_GAINED_NEIGHBOUR | _LOST_NEIGHBOUR) > 0
            return is_resized | is_relinked & (at_centre & _BESIDE_ORIGIN > 0)
        crossing = np.where(is_inside, _LOST_NEIGHBOUR, _GAINED_NEIGHBOUR)
        return is_relinked | is_measured & ((at_centre | at_vertex) & crossing > 0)

    def _pairs_along(self, arc: int, seeds: SeedSet) -> Longs:
        keys = self._half_edges[arc, [OUT, IN]].tolist()
        outgoing, incoming = (
            seeds.ends[slice(0) if key == NO_FILTER else seeds.members.of(seeds.builder.bits[key])] for key in keys
        )
        turned = (incoming & LOW_HALF) << 32 | incoming >> 32
        return np.concatenate([outgoing, turned if keys[OUT] == NO_FILTER else turned[turned != incoming]])

    def _keep(self, half_edge: int, pairs: Longs, change: int, mark: int) -> None:
        """Pairs for which there is no room get the mark without a look at their parallel edges."""
        if len(pairs) > self._room:
            self._mark_ends(pairs, mark)
            for earlier, _ in self._noted.pop(half_edge, []):  # their net change is no longer known
                self._mark_ends(earlier, mark | (_GAINED_NEIGHBOUR | _LOST_NEIGHBOUR) * (half_edge == self._arcs.count))
            self._room = 0
        elif len(pairs):
            self._noted[half_edge].append((pairs, change))
            self._room -= len(pairs)

    def _born_and_vanished(self, cursor: Cursor, half_edge: int) -> tuple[Longs, Longs]:
        """The pairs that have got their first edge along the half-edge, and those that have lost their last."""
        noted = self._noted.pop(half_edge, [(np.zeros(0, np.int64), 0)])
        pairs, places = np.unique(np.concatenate([some for some, _ in noted]), return_inverse=True)
        net = np.bincount(places, np.concatenate([np.full(len(some), change) for some, change in noted]))
        pairs, net = pairs[net != 0], net[net != 0]
        now = edges_between(cursor, half_edge, pairs)
        return pairs[now == net], pairs[now == 0]

    def _mark_ends(self, pairs: Longs, mark: int) -> None:
        for ends in (pairs >> 32, pairs & LOW_HALF):
            self._marks[ends] |= mark

    def _mark_links(self, cursor: Cursor, relation: Relation) -> None:
        changed = relation.changed()
        for vertices in (changed[some] for some in pieces(len(changed))):
            self._marks[vertices] |= _RELINKED | _IS_ORIGIN | _IS_AFFECTED
            flipped = relation.related[vertices] ^ relation.marked[vertices]
            for arc, variable in enumerate(self._arcs.table[:, OWN].tolist()):
                mark_neighbours(cursor, arc, vertices[flipped >> variable & 1 > 0], self._marks, _RELINKED)
        for arc in range(self._arcs.count):
            if arc in self._noted:
                links = np.concatenate(self._born_and_vanished(cursor, arc))
                self._mark_ends(links, _RELINKED)
                one, other = links >> 32, links & LOW_HALF
                is_quieter = relation.degrees[one].sum(axis=1) < relation.degrees[other].sum(axis=1)
                self._marks[np.where(is_quieter, one, other)] |= _IS_ORIGIN

    def _spread(self, cursor: Cursor, mark: int, most: int) -> None:
        """If a path no longer than the radius has changed, it has done so within this many hops of one of its ends."""
        for _ in range((self._radius - 1) // 2):
            if len(vertices := self._having(mark, without=_HAS_SPREAD[mark])) > most:  # measuring anew is cheaper
                self._marks |= mark
                return
            mark_neighbours(cursor, self._arcs.count, vertices, self._marks, mark)
            self._marks[vertices] |= _HAS_SPREAD[mark]
