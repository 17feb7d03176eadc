"""Dual simulation: the greatest relation between variables and vertices, kept up to date as edges come and go.

An *arc* is a pattern edge as seen from one of its variables. For each vertex and arc, `degrees` counts the edges that
fit, and `support` those of them whose other end is related to the other variable. Both agree with `related` always.

A pair that is not related has an *alibi*: an arc along which every neighbour was ruled out earlier than it was. Alibis
never go round in a circle, so while they all hold, nothing outside `related` belongs to the relation. A new edge that
breaks one puts its pair in doubt. Propagation admits the doubted pairs optimistically, which may break further
alibis, and then evicts pairs that lack support until none does. So only the vertices with a pair in question are read.
"""

from collections.abc import Callable, Sequence

import numpy as np

from mnemonic_engine.index.cursor import Cursor, has_failed
from mnemonic_engine.index.records import Members, dst_of, src_of
from mnemonic_engine.index.sections import IN, OUT
from mnemonic_engine.index.tiers import ANY, NO_FILTER, TALLIES, scan_half_edge
from mnemonic_engine.native.jit import inline, kernel, routine
from mnemonic_engine.native.structs import Bytes, Ints, Longs, Struct
from mnemonic_engine.primitives.buffer import words
from mnemonic_engine.primitives.growing import Allocator, grow_together, pieces

# An arc. Its number is also that of its half-edge.
OWN, OTHER, BACK, ARC_WORDS = range(4)  # its variable, the other one, and the same pattern edge seen from there
# One filter of one arc.
_ARC, _DIRECTION, _BIT, _SKIPS_LOOPS, _SOURCE_WORDS = range(5)
# An alibi is a stamp, and then its arc's place among the variable's. Stamp 0 says that the arc has no edge at all.
_STAMP_SHIFT = 8
_ARC_MASK = (1 << _STAMP_SHIFT) - 1
WORK_AT_ONCE = 1 << 21
SCAN_COST = 256
_BY_VERTEX = "related degrees support alibis doubts doubted is_shaken shaken marked is_flipped flipped"


class Arcs(Struct):
    table: Longs  # sorted by variable
    count: int
    firsts: Longs  # by variable: its first arc
    variable_count: int

    def __init__(self, edges: Sequence[tuple[int, int]]) -> None:
        """`edges` has the two variables of each pattern edge."""
        ends = [(edge, end) for edge in range(len(edges)) for end in (0, 1)]
        self.ends = sorted(ends, key=lambda place: edges[place[0]][place[1]])  # by arc: (pattern edge, 0 at its src)
        table = np.array([(edges[e][end], edges[e][1 - end], self.ends.index((e, 1 - end))) for e, end in self.ends])
        variables = int(table[-1, OWN]) + 1
        firsts = np.searchsorted(table[:, OWN], np.arange(variables + 1))
        super().__init__(table=table, count=len(table), firsts=firsts, variable_count=variables)


class Relation(Struct):
    arcs: Arcs
    related: Longs  # by vertex: a mask of variables
    degrees: Ints  # by vertex and arc
    support: Ints
    alibis: Longs  # by vertex and variable
    stamp: int  # of the last eviction
    doubts: Longs  # by vertex: a mask of variables
    doubted: Ints  # the vertices that have any
    doubted_count: int
    is_shaken: Bytes  # by vertex: one of its pairs may lack support
    shaken: Ints
    shaken_count: int
    marked: Longs  # by vertex: `related` as it was at the last `mark`
    is_flipped: Bytes  # since then
    flipped: Longs
    flipped_count: int

    def __init__(self, arcs: Arcs, allocate: Allocator = np.zeros) -> None:
        """Of a graph without edges."""
        super().__init__(arcs=arcs, alibis=np.zeros((0, arcs.variable_count), np.int64))
        self.degrees, self.support = (np.zeros((0, arcs.count), np.int32) for _ in range(2))
        self.related, self.marked, self.doubts, self.flipped = (np.zeros(0, np.int64) for _ in range(4))
        self.doubted, self.shaken = (np.zeros(0, np.int32) for _ in range(2))
        self.is_shaken, self.is_flipped = (np.zeros(0, np.uint8) for _ in range(2))
        self._allocate = allocate

    @property
    def is_propagated(self) -> bool:
        return not self.doubted_count and not self.shaken_count

    def make_room(self, vertex_count: int) -> None:
        if vertex_count > len(self.related):
            grow_together(self, _BY_VERTEX.split(), vertex_count, self._allocate)

    def changed(self) -> Longs:
        """The vertices whose variables differ from those at the last `mark`, in order."""
        flipped, count = self.flipped[: self.flipped_count], 0
        flipped.sort()
        for some in pieces(len(flipped)):
            vertices = flipped[some].copy()
            self.is_flipped[vertices] = differs = self.related[vertices] != self.marked[vertices]
            flipped[count : count + differs.sum()] = vertices[differs]
            count += int(differs.sum())
        self.flipped_count = count
        return flipped[:count]

    def mark(self) -> None:
        for some in pieces(self.flipped_count):
            vertices = self.flipped[some]
            self.marked[vertices], self.is_flipped[vertices] = self.related[vertices], 0
        self.flipped_count = 0

    def count_edges(
        self, records: Longs, members: Members, bits: dict[int, int], half_edges: Longs, change: int
    ) -> None:
        """Counts edges in (`change` is 1) or out (-1). `bits` gives each filter's place among the members."""
        sources = [
            (arc, direction, bits[keys[direction]], direction == IN and keys[OUT] != NO_FILTER)
            for arc, keys in enumerate(half_edges[: self.arcs.count].tolist())
            for direction in (OUT, IN)
            if keys[direction] != NO_FILTER
        ]
        table = np.array(sources, np.int64)
        _count_edges(self, records, records.shape[1], members.slots, members.bounds, table, len(table), change)

    def propagate(self, cursor: Cursor, checkpoint: Callable[[], None]) -> None:
        """The cursor must be reading exactly the edges that are counted in."""
        while _propagate(self, cursor, WORK_AT_ONCE):
            checkpoint()


@inline
def _is_related(relation: Relation, vertex: int, variable: int) -> bool:
    return relation.related[vertex] >> variable & 1 == 1


@inline
def _alibi(relation: Relation, vertex: int, variable: int) -> Longs:
    return relation.alibis[vertex * relation.arcs.variable_count + variable :]


@inline
def _shake(relation: Relation, vertex: int) -> None:
    if not relation.is_shaken[vertex]:
        relation.is_shaken[vertex], relation.shaken[relation.shaken_count] = 1, vertex
        relation.shaken_count += 1


@inline
def _doubt(relation: Relation, vertex: int, arc: int, stamp: int) -> None:
    """The vertex has a neighbour along the arc that was not ruled out before this stamp."""
    variable = relation.arcs.table[arc * ARC_WORDS + OWN]
    if not _is_related(relation, vertex, variable):
        alibi = _alibi(relation, vertex, variable)[0]
        if alibi & _ARC_MASK == arc - relation.arcs.firsts[variable] and alibi >> _STAMP_SHIFT <= stamp:
            if not relation.doubts[vertex]:
                relation.doubted[relation.doubted_count] = vertex
                relation.doubted_count += 1
            relation.doubts[vertex] |= 1 << variable


@inline
def _change_support(relation: Relation, vertex: int, arc: int, change: int) -> None:
    support = relation.support[vertex * relation.arcs.count + arc :]
    support[0] += change
    if change > 0:
        _doubt(relation, vertex, arc, relation.stamp)
    elif support[0] == 0:
        _shake(relation, vertex)


@kernel
def _count_edges(
    relation: Relation, records: Longs, width: int, slots: Ints, bounds: Longs, sources: Longs, count: int, change: int
) -> None:
    for number in range(count):
        source = sources[number * _SOURCE_WORDS :]
        arc, is_outgoing = source[_ARC], source[_DIRECTION] == OUT
        other = relation.arcs.table[arc * ARC_WORDS + OTHER]
        for member in range(bounds[source[_BIT]], bounds[source[_BIT] + 1]):
            record = records[slots[member] * width :]
            near, far = (src_of(record), dst_of(record)) if is_outgoing else (dst_of(record), src_of(record))
            if near == far and source[_SKIPS_LOOPS]:
                continue
            relation.degrees[near * relation.arcs.count + arc] += change
            if _is_related(relation, far, other):
                _change_support(relation, near, arc, change)
            elif change > 0:
                _doubt(relation, near, arc, _alibi(relation, far, other)[0] >> _STAMP_SHIFT)


@inline
def _empty_arc(relation: Relation, counters: Ints, vertex: int, variable: int) -> int:
    """The place among the variable's arcs of one whose counter is zero, or -1."""
    first = relation.arcs.firsts[variable]
    for arc in range(first, relation.arcs.firsts[variable + 1]):
        if counters[vertex * relation.arcs.count + arc] == 0:
            return arc - first
    return -1


@routine
def _flip(relation: Relation, cursor: Cursor, vertex: int, variable: int) -> int:
    """Admits or evicts a pair, tells its neighbours, and returns the work done."""
    relation.related[vertex] ^= 1 << variable
    if not relation.is_flipped[vertex]:
        relation.is_flipped[vertex], relation.flipped[relation.flipped_count] = 1, vertex
        relation.flipped_count += 1
    arcs, scan, work = relation.arcs, cursor.scan, 0
    sign = 1 if _is_related(relation, vertex, variable) else -1
    for arc in range(arcs.firsts[variable], arcs.firsts[variable + 1]):
        if relation.degrees[vertex * arcs.count + arc]:
            work += SCAN_COST + scan_half_edge(scan, arc, vertex, ANY, TALLIES)
            tallies, back = words(scan.found), arcs.table[arc * ARC_WORDS + BACK]
            for index in range(0, scan.found.used, 2):
                _change_support(relation, tallies[index], back, sign * tallies[index + 1])
    return work


@inline
def _admit(relation: Relation, cursor: Cursor, vertex: int) -> int:
    doubts, work = relation.doubts[vertex], 1
    relation.doubts[vertex] = 0
    for variable in range(relation.arcs.variable_count):
        if doubts >> variable & 1 and not _is_related(relation, vertex, variable):
            bare = _empty_arc(relation, relation.degrees, vertex, variable)
            if bare >= 0:
                _alibi(relation, vertex, variable)[0] = bare
            else:
                work += _flip(relation, cursor, vertex, variable)
                _shake(relation, vertex)
    return work


@inline
def _evict(relation: Relation, cursor: Cursor, vertex: int) -> int:
    relation.is_shaken[vertex], work = 0, 1
    for variable in range(relation.arcs.variable_count):
        if _is_related(relation, vertex, variable):
            unsupported = _empty_arc(relation, relation.support, vertex, variable)
            if unsupported >= 0:
                relation.stamp += 1
                _alibi(relation, vertex, variable)[0] = relation.stamp << _STAMP_SHIFT | unsupported
                work += _flip(relation, cursor, vertex, variable)
    return work


@kernel
def _propagate(relation: Relation, cursor: Cursor, work: int) -> int:
    """Returns 1 if it paused, after about this much work. No pair is evicted while another is in doubt."""
    while (relation.doubted_count or relation.shaken_count) and not has_failed(cursor):
        if work < 0:
            return 1
        if relation.doubted_count:
            relation.doubted_count -= 1
            work -= _admit(relation, cursor, relation.doubted[relation.doubted_count])
        else:
            relation.shaken_count -= 1
            work -= _evict(relation, cursor, relation.shaken[relation.shaken_count])
    return 0
