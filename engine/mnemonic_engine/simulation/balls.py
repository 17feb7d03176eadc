"""Strong simulation: the dual simulation inside one centre's ball after another.

A ball is never built: around a hub it is most of the graph. Its rows are part of the global relation, and are joined to
the centre by links. So the search follows links from the centre, and asks of each vertex that it meets whether it is in
the ball. Within `radius` links the answer is yes. Beyond that the distance is measured over all edges, in rings around
the centre that grow only when they must.

A step reads one vertex's list, and the kernel can pause between any two steps.
"""

import numpy as np

from mnemonic_engine.index.cursor import Cursor, has_failed
from mnemonic_engine.index.records import LOW_HALF
from mnemonic_engine.native.intrinsics import take_ticket
from mnemonic_engine.native.jit import inline, kernel
from mnemonic_engine.native.structs import Ints, Longs, Struct
from mnemonic_engine.primitives.buffer import Buffer, reserve, words
from mnemonic_engine.primitives.growing import Allocator

from .dual import ARC_WORDS, OTHER, OWN, Relation
from .link_cache import LINKS, NEIGHBOURS, RELATED_NEIGHBOURS, Lists, are_joined, is_hub, is_listed, list_of

# An entry is two words: centre << 32 | vertex, and a mask of the vertex's variables with these marks. Every vertex
# that was met has one, so the entries also say what the ball's rows depend on; but up to a radius of 1, where the
# rows themselves say that, only their vertices have one.
INSIDE, MEASURED = 1 << 32, 1 << 33
_IS_QUEUED, _IS_CONNECTED = 1 << 34, 1 << 35
_IDLE, _EXPLORING, _REFINING, _CONNECTING = range(4)
_MOST_BALLS = 1 << 30  # their numbers have 32 bits, and `prospects` takes some too


class Centres(Struct):
    """What all threads share."""

    vertices: Longs  # related ones
    count: int
    taken: Longs  # one word: how many of them threads have asked for


class Balls(Struct):
    """One thread's work."""

    centres: Centres
    entries: Buffer
    most_words: int  # of entries, past which no further ball is begun
    radius: int
    lists: Lists
    supported: Ints  # by arc
    # The ball under way:
    phase: int
    number: int  # from 1
    met_in: Ints  # by vertex: the last ball that met it
    masks: Longs
    met: Ints
    met_count: int
    position: int
    hops: int  # in links, of the vertices before `hop_end`
    hop_end: int
    is_cut: int  # some vertex that was met is outside
    queue: Ints  # circular
    queue_end: int
    ringed_in: Ints  # by vertex: the last ball that had it in a ring
    ringed: Ints
    ringed_count: int
    ring_position: int  # the next ring has the neighbours of the vertices from here to `ring_end`
    ring_end: int
    rings: int

    def __init__(self, lists: Lists, radius: int, most_words: int, allocate: Allocator) -> None:
        super().__init__(lists=lists, radius=radius, most_words=most_words, entries=Buffer(limit=lists.items.limit))
        count = len(lists.related)
        self.masks = allocate((count,), np.int64)
        self.met_in, self.ringed_in, self.met, self.queue, self.ringed = allocate((5, count), np.int32)
        self.supported = np.empty(lists.arcs.count, np.int32)

    @property
    def nbytes(self) -> int:
        """Beside what the allocator gave."""
        return 8 * (self.entries.capacity + self.lists.items.capacity)

    def can_serve(self, relation: Relation) -> bool:
        return self.lists.related is relation.related and self.number + len(relation.related) < _MOST_BALLS


@inline
def meet(balls: Balls, vertex: int) -> None:
    if balls.met_in[vertex] != balls.number:
        balls.met_in[vertex], balls.met[balls.met_count] = balls.number, vertex
        balls.met_count += 1


@inline
def _ring(balls: Balls, vertex: int) -> None:
    if balls.ringed_in[vertex] != balls.number:
        balls.ringed_in[vertex], balls.ringed[balls.ringed_count] = balls.number, vertex
        balls.ringed_count += 1


@inline
def _enqueue(balls: Balls, vertex: int, mark: int) -> None:
    if balls.masks[vertex] & LOW_HALF and not balls.masks[vertex] & mark:
        balls.masks[vertex] |= mark
        balls.queue[balls.queue_end % balls.met_count] = vertex
        balls.queue_end += 1


@inline
def _begin(balls: Balls, centre: int) -> None:
    balls.phase, balls.number = _EXPLORING, balls.number + 1
    balls.met_count = balls.position = balls.hops = balls.is_cut = balls.ringed_count = balls.ring_position = 0
    balls.hop_end = balls.ring_end = balls.rings = 1
    meet(balls, centre)
    _ring(balls, centre)


@inline
def _touches_ring(balls: Balls, cursor: Cursor, vertex: int) -> bool:
    half_edge, lists = balls.lists.arcs.count, balls.lists
    if not is_listed(lists, vertex, NEIGHBOURS) and is_hub(cursor, half_edge, vertex, balls.ringed_count):
        index = 0
        while index < balls.ringed_count and not are_joined(lists, cursor, half_edge, vertex, balls.ringed[index]):
            index += 1
        return index < balls.ringed_count
    neighbours, count = list_of(balls.lists, cursor, vertex, NEIGHBOURS)
    index = 0
    while index < count and balls.ringed_in[neighbours[index] >> 32] != balls.number:
        index += 1
    return index < count


@inline
def _measure(balls: Balls, cursor: Cursor, vertex: int) -> int:
    """INSIDE, 0 for outside, or -1 after a step towards knowing."""
    radius = balls.radius
    if radius == 0:
        return 0
    if balls.ringed_in[vertex] == balls.number:
        return INSIDE
    if balls.ring_position < balls.ring_end:
        kind = RELATED_NEIGHBOURS if radius == 1 else NEIGHBOURS
        neighbours, count = list_of(balls.lists, cursor, balls.ringed[balls.ring_position], kind)
        for index in range(count):
            _ring(balls, neighbours[index] >> 32)
        balls.ring_position += 1
        return -1
    if balls.rings < radius and _touches_ring(balls, cursor, vertex):  # this spares the widest ring
        return INSIDE
    if balls.rings + 1 < radius:
        balls.rings, balls.ring_end = balls.rings + 1, balls.ringed_count
        return -1
    return 0


@inline
def _explore(balls: Balls, cursor: Cursor) -> None:
    """Takes the next vertex that was met, breadth first, and follows its links if it is inside."""
    if balls.position == balls.hop_end:
        balls.hops, balls.hop_end = balls.hops + 1, balls.met_count
    vertex, marks = balls.met[balls.position], INSIDE
    if balls.hops > balls.radius:
        verdict = _measure(balls, cursor, vertex)
        if verdict < 0:
            return
        marks = verdict | MEASURED
    balls.position += 1
    if marks & INSIDE:
        marks |= balls.lists.related[vertex]
        links, count = list_of(balls.lists, cursor, vertex, LINKS)
        for index in range(count):
            meet(balls, links[index] >> 32)
    balls.masks[vertex] = marks
    balls.is_cut |= not marks & INSIDE


@inline
def _is_witness(balls: Balls, vertex: int, link: int) -> bool:
    arc = balls.lists.arcs.table[(link & LOW_HALF) * ARC_WORDS :]
    return balls.masks[vertex] >> arc[OWN] & balls.masks[link >> 32] >> arc[OTHER] & 1 == 1


@inline
def _refine(balls: Balls, cursor: Cursor, vertex: int) -> None:
    """Takes from a vertex the variables that lack support in the ball, and has its neighbours looked at again."""
    arcs, supported = balls.lists.arcs, balls.supported
    links, count = list_of(balls.lists, cursor, vertex, LINKS)
    for arc in range(arcs.count):
        supported[arc] = 0
    for index in range(count):
        supported[links[index] & LOW_HALF] |= _is_witness(balls, vertex, links[index])
    before = mask = balls.masks[vertex] & ~_IS_QUEUED
    for arc in range(arcs.count):
        if not supported[arc]:
            mask &= ~(1 << arcs.table[arc * ARC_WORDS + OWN])
    balls.masks[vertex] = mask
    for index in range(count if mask != before else 0):
        _enqueue(balls, links[index] >> 32, _IS_QUEUED)


@inline
def _connect(balls: Balls, cursor: Cursor, vertex: int) -> None:
    links, count = list_of(balls.lists, cursor, vertex, LINKS)
    for index in range(count):
        if _is_witness(balls, vertex, links[index]):
            _enqueue(balls, links[index] >> 32, _IS_CONNECTED)


@inline
def _finish(balls: Balls) -> None:
    balls.phase, entries = _IDLE, balls.entries
    if reserve(entries, 2 * balls.met_count):
        for index in range(balls.met_count):
            vertex, entry = balls.met[index], words(entries)[entries.used :]
            mask = balls.masks[vertex]
            variables = LOW_HALF if mask & _IS_CONNECTED or not balls.is_cut else 0
            entry[0], entry[1] = balls.met[0] << 32 | vertex, mask & (variables | INSIDE | MEASURED)
            entries.used += 2 if mask & variables or balls.radius > 1 else 0


@inline
def _step(balls: Balls, cursor: Cursor) -> None:
    if balls.phase == _EXPLORING:
        if balls.position < balls.met_count:
            _explore(balls, cursor)
        elif balls.is_cut:
            balls.phase, balls.position, balls.queue_end = _REFINING, 0, 0
            for index in range(balls.met_count):
                _enqueue(balls, balls.met[index], _IS_QUEUED)
        else:  # a whole component of links: the global relation stands
            _finish(balls)
    elif balls.position < balls.queue_end and balls.masks[balls.met[0]] & LOW_HALF:
        vertex = balls.queue[balls.position % balls.met_count]
        balls.position += 1
        if balls.phase == _REFINING:
            _refine(balls, cursor, vertex)
        else:
            _connect(balls, cursor, vertex)
    elif balls.phase == _REFINING:
        balls.phase, balls.position, balls.queue_end = _CONNECTING, 0, 0
        _enqueue(balls, balls.met[0], _IS_CONNECTED)
    else:
        _finish(balls)


@kernel
def run_balls(balls: Balls, cursor: Cursor, work: int) -> int:
    """Returns 1 if it paused after about this much work; else no centre is left, or `entries` must be emptied."""
    centres, lists = balls.centres, balls.lists
    lists.work = work
    while not (has_failed(cursor) or balls.entries.wanted or lists.items.wanted):
        if lists.work < 0:
            return 1
        lists.work -= 1
        if balls.phase != _IDLE:
            _step(balls, cursor)
            continue
        ticket = take_ticket(centres.taken) if balls.entries.used < balls.most_words else centres.count
        if ticket >= centres.count:
            break
        _begin(balls, centres.vertices[ticket])
    return 0
