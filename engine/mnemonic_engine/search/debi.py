"""DEBI's changing half: each vertex's candidate mask, which says what pattern vertices it may take.

    DEBI[edge][pattern edge] = filter mask[edge][pattern edge] AND candidate[src][its src] AND candidate[dst][its dst]

The query tree spans the selective pattern edges. For each tree edge and vertex, `below` counts the edges to a child
that is *complete*, which means that it has all its own subtrees; `above` counts the edges from a parent that is a
*candidate*, which means that it is complete and, unless it is a root, has an edge from above.

The counters always agree with the published bits. Edges that come and go only change counters. Propagation then
republishes the bits whose counters crossed zero, bottom-up and then top-down, and reads such a vertex's edges once:
that is the unified frontier. Removals wait for the next batch's propagation, since candidates need only be a superset.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from mnemonic_engine.index.cursor import Cursor, has_failed
from mnemonic_engine.index.full_scan import FOUND_ENDS, scan_edges
from mnemonic_engine.index.records import LOW_HALF, Members, dst_of, src_of
from mnemonic_engine.index.tiers import ANY, NO_FILTER, TALLIES, Tiers, scan_half_edge
from mnemonic_engine.native.jit import inline, kernel, routine
from mnemonic_engine.native.structs import Bytes, Ints, Longs, Struct
from mnemonic_engine.primitives.buffer import words
from mnemonic_engine.primitives.growing import Allocator, grow_together, pieces

from .plans import DST_HALF, SRC_HALF, SearchPlan, mask_of

# An edge of the query tree. Parents come before their children.
PARENT, CHILD, DOWN_HALF, UP_HALF, TREE_WORDS = range(5)
_WORK_AT_ONCE = 1 << 22
_SCAN_COST = 256


def query_tree(search_plan: SearchPlan, edges: Sequence[int]) -> list[tuple[int, int, int]]:
    """A forest over as many of the pattern edges as form no cycle, earlier ones first: (edge, parent, child)."""
    component, kept = list(range(len(search_plan.must_differ))), []
    for edge in edges:
        one, other = (component[end] for end in search_plan.edges[edge][:2])
        if one != other:
            component = [one if label == other else label for label in component]
            kept.append(edge)
    ends = [end for edge in kept for end in search_plan.edges[edge][:2]]
    tree: list[tuple[int, int, int]] = []
    for root in sorted(set(ends), key=ends.count, reverse=True):
        reached = [root]
        for parent in reached:
            for edge in [edge for edge in kept if parent in search_plan.edges[edge][:2]]:
                kept.remove(edge)
                reached.append(sum(search_plan.edges[edge][:2]) - parent)
                tree.append((edge, parent, reached[-1]))
    return tree


class Debi(Struct):
    tree: Longs
    tree_size: int
    order: Longs  # the tree's vertices, parents first
    order_size: int
    below: Ints  # by vertex and tree edge
    above: Ints
    complete: Ints  # by vertex: a mask of pattern vertices
    candidate_masks: Ints
    frontier: Ints  # the vertices at which a counter crossed zero
    frontier_size: int
    is_in_frontier: Bytes
    step: int  # how far propagation has come: up through `order`, then down
    position: int

    def __init__(
        self,
        search_plan: SearchPlan,
        tree: Sequence[tuple[int, int, int]],
        vertex_count: int,
        allocate: Allocator = np.zeros,
    ) -> None:
        """Starts with no bits. The first propagation counts all live edges."""
        self.half_edges, self.shape, self.sources = search_plan.plan.half_edges, tree, []
        rows = []
        for number, (edge, parent, child) in enumerate(tree):
            is_src = search_plan.edges[edge].src == parent
            half_edges = search_plan.plan.edges[edge, [SRC_HALF, DST_HALF]].tolist()
            rows.append([parent, child, *(half_edges if is_src else half_edges[::-1])])
            keys = self.half_edges[rows[-1][DOWN_HALF], :2].tolist()
            is_two_way = NO_FILTER not in keys
            self.sources += [(number, way, key, is_two_way) for way, key in enumerate(keys) if key != NO_FILTER]
        order = list(dict.fromkeys(vertex for _, *ends in tree for vertex in ends))
        super().__init__(tree=np.array(rows), tree_size=len(tree), order=np.array(order), order_size=len(order))
        self._no_children = np.int64(~mask_of(parent for _, parent, _ in tree)).astype(np.int32)
        self._outside = np.int64(~mask_of(order)).astype(np.int32)
        self.below, self.above = (allocate((vertex_count, len(tree)), np.int32) for _ in range(2))
        self.complete, self.candidate_masks, self.frontier = (allocate((vertex_count,), np.int32) for _ in range(3))
        self.is_in_frontier, self.candidate_masks[:] = allocate((vertex_count,), np.uint8), self._outside
        self._allocate, self._is_counted = allocate, False

    @property
    def pending_vertices(self) -> int:
        """How many vertices the next propagation must look at."""
        return self.frontier_size if self._is_counted else len(self.candidate_masks)

    @staticmethod
    def size(tree_size: int, vertex_count: int) -> int:
        return vertex_count * (8 * tree_size + 13) * 5 // 4

    def make_room(self, vertex_count: int) -> None:
        known = len(self.candidate_masks)
        if vertex_count > known:
            by_vertex = "below", "above", "complete", "candidate_masks", "frontier", "is_in_frontier"
            grow_together(self, by_vertex, vertex_count, self._allocate)
            self.complete[known:], self.candidate_masks[known:] = self._no_children, self._outside

    def count_edges(self, records: Longs, members: Members, bits: dict[int, int], change: int) -> None:
        """Counts edges in (`change` is 1) or out (-1). `bits` gives each filter's place among the members."""
        sources = np.array([(number, way, bits[key], both) for number, way, key, both in self.sources], np.int64)
        _count_edges(self, records, records.shape[1], members.slots, members.bounds, sources, len(sources), change)

    def propagate(self, cursor: Cursor, tiers: Tiers) -> None:
        """`tiers` must show exactly the edges that are counted in."""
        if not self._is_counted:
            self._count_all(cursor, tiers)
            self._is_counted = True
        elif self.frontier_size:
            with cursor.reading(tiers, self.half_edges):
                while _propagate(self, cursor, _WORK_AT_ONCE):
                    pass

    def _count_all(self, cursor: Cursor, tiers: Tiers) -> None:
        """Every bit flips at once, so each tree edge's edges are scanned in full: once bottom-up, and once top-down."""
        parents, children = self.tree[:, PARENT], self.tree[:, CHILD]
        for variable in self.order[::-1].tolist():
            for some in pieces(len(self.complete)):
                is_complete = np.asarray(self.below[some, parents == variable].all(axis=1))
                self.complete[some] |= is_complete.astype(np.int32) << variable
            for edge in np.flatnonzero(children == variable).tolist():
                for parent, child in self._ends(cursor, tiers, edge):
                    np.add.at(self.below[:, edge], parent[self.complete[child] >> variable & 1 > 0], np.int32(1))
        for variable in self.order.tolist():
            for some in pieces(len(self.complete)):
                may_take = self.complete[some] >> variable & self.above[some, children == variable].all(axis=1)
                self.candidate_masks[some] |= may_take << variable
            for edge in np.flatnonzero(parents == variable).tolist():
                for parent, child in self._ends(cursor, tiers, edge):
                    np.add.at(self.above[:, edge], child[self.candidate_masks[parent] >> variable & 1 > 0], np.int32(1))

    def _ends(self, cursor: Cursor, tiers: Tiers, edge: int) -> Iterator[tuple[Longs, Longs]]:
        """Of the edges that fit a tree edge, piece by piece: the ends that its parent and its child take."""
        for number, is_upward, key, is_two_way in self.sources:
            for found in scan_edges(cursor, tiers, key) if number == edge else ():
                src, dst = found[:, FOUND_ENDS] >> 32, found[:, FOUND_ENDS] & LOW_HALF
                if is_upward and is_two_way:  # a self-loop counts once
                    src, dst = src[src != dst], dst[src != dst]
                yield (dst, src) if is_upward else (src, dst)


@inline
def _change(debi: Debi, counters: Ints, vertex: int, edge: int, change: int) -> None:
    before = counters[vertex * debi.tree_size + edge]
    counters[vertex * debi.tree_size + edge] = before + change
    if (before == 0 or before + change == 0) and not debi.is_in_frontier[vertex]:
        debi.is_in_frontier[vertex], debi.frontier[debi.frontier_size] = 1, vertex
        debi.frontier_size += 1


@kernel
def _count_edges(
    debi: Debi, records: Longs, width: int, members: Ints, bounds: Longs, sources: Longs, count: int, change: int
) -> None:
    for source in range(0, 4 * count, 4):
        row = sources[source:]
        edge, is_upward, bit, is_two_way = row[0], row[1], row[2], row[3]
        ends = debi.tree[edge * TREE_WORDS :]
        for member in range(bounds[bit], bounds[bit + 1]):
            record = records[members[member] * width :]
            parent, child = (dst_of(record), src_of(record)) if is_upward else (src_of(record), dst_of(record))
            if parent == child and is_upward and is_two_way:
                continue
            if debi.complete[child] >> ends[CHILD] & 1:
                _change(debi, debi.below, parent, edge, change)
            if debi.candidate_masks[parent] >> ends[PARENT] & 1:
                _change(debi, debi.above, child, edge, change)


@inline
def _deserves(debi: Debi, vertex: int, variable: int, is_downward: bool) -> bool:
    for edge in range(debi.tree_size):
        ends, place = debi.tree[edge * TREE_WORDS :], vertex * debi.tree_size + edge
        if ends[PARENT] == variable and debi.below[place] == 0:
            return False
        if is_downward and ends[CHILD] == variable and debi.above[place] == 0:
            return False
    return True


@routine
def _pass_on(debi: Debi, cursor: Cursor, vertex: int, variable: int, is_downward: bool, sign: int) -> int:
    """Tells the vertex's neighbours that its bit has flipped, and returns the work done."""
    scan, work = cursor.scan, 0
    for edge in range(debi.tree_size):
        ends = debi.tree[edge * TREE_WORDS :]
        if ends[PARENT if is_downward else CHILD] == variable:
            work += _SCAN_COST + scan_half_edge(scan, ends[DOWN_HALF if is_downward else UP_HALF], vertex, ANY, TALLIES)
            tallies, counters = words(scan.found), debi.above if is_downward else debi.below
            for index in range(0, scan.found.used, 2):
                _change(debi, counters, tallies[index], edge, sign * tallies[index + 1])
    return work


@kernel
def _propagate(debi: Debi, cursor: Cursor, work: int) -> int:
    """Returns 1 if it paused, after about this much work."""
    while debi.step < 2 * debi.order_size and not has_failed(cursor):
        is_downward = debi.step >= debi.order_size
        variable = debi.order[debi.step - debi.order_size if is_downward else debi.order_size - 1 - debi.step]
        published = debi.candidate_masks if is_downward else debi.complete
        while debi.position < debi.frontier_size:
            if work < 0:
                return 1
            vertex = debi.frontier[debi.position]
            debi.position += 1
            deserves = _deserves(debi, vertex, variable, is_downward)
            if deserves != (published[vertex] >> variable & 1 == 1):
                published[vertex] ^= 1 << variable
                work -= _pass_on(debi, cursor, vertex, variable, is_downward, 1 if deserves else -1)
        debi.step, debi.position = debi.step + 1, 0
    for position in range(debi.frontier_size):
        debi.is_in_frontier[debi.frontier[position]] = 0
    debi.step = debi.frontier_size = 0
    return 0
