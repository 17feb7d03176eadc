"""Strong simulation: the dual simulation inside one centre's ball after another.

A ball is never built: around a hub it is most of the graph. Its rows are part of the global relation, and are joined to
the centre by *links*, the pairs of vertices between which an edge witnesses that relation. So the search follows links
from the centre and asks of each vertex that it meets whether it is in the ball. Within `radius` links the answer is
yes. Beyond that the distance is measured over all edges, in rings around the centre that grow only when they must.

A step reads one vertex's list, and the kernel can pause between any two steps.
"""

import numpy as np

from .buffer import Buffer, reserve, words
from .cursor import Cursor, has_failed
from .jit import inline, kernel, routine
from .machine import take_ticket
from .records import LOW_HALF
from .simulation import ARC_WORDS, OTHER, OWN, SCAN_COST, Arcs
from .structs import Ints, Longs, Struct
from .tiers import ANY, TALLIES, scan_lane

# An entry is two words: centre << 32 | vertex, and a mask of the vertex's variables with these marks. Every vertex
# that was met has one, so the entries also say what the ball's rows depend on.
INSIDE, MEASURED = 1 << 32, 1 << 33
_IS_QUEUED, _IS_CONNECTED = 1 << 34, 1 << 35
_IDLE, _EXPLORING, _REFINING, _CONNECTING = range(4)
_LINKS, _NEIGHBOURS = range(2)  # the kinds of list; a link is a vertex << 32 | an arc


class Centres(Struct):
    """What all threads share."""

    arcs: Arcs  # the lane after theirs has all edges, both ways
    related: Longs
    radius: int
    vertices: Longs  # related ones
    count: int
    taken: Longs  # one word: how many of them threads have asked for


class Balls(Struct):
    """One thread's work. Its lists hold for one state of the graph."""

    centres: Centres
    entries: Buffer
    most_words: int  # of entries, past which no further ball is begun
    lists: Buffer
    list_words: int  # they are emptied when they have more
    places: Longs  # by vertex and kind of list: its position, counting every word that `lists` has ever held
    dropped: int  # how many of those are gone
    supported: Ints  # by arc
    work: int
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

    VERTEX_BYTES = 44

    def __init__(self, centres: Centres, most_words: int, list_words: int, limit: int) -> None:
        count = len(centres.related)
        super().__init__(centres=centres, most_words=most_words, list_words=list_words, dropped=1)
        self.entries, self.lists = Buffer(limit=limit), Buffer(limit=limit)
        self.places, self.masks = np.zeros(2 * count, np.int64), np.empty(count, np.int64)
        self.met_in, self.ringed_in = np.zeros(count, np.int32), np.zeros(count, np.int32)
        self.met, self.queue, self.ringed = (np.empty(count, np.int32) for _ in range(3))
        self.supported = np.empty(centres.arcs.count, np.int32)


@routine
def _append_lane(balls: Balls, cursor: Cursor, vertex: int, lane: int) -> None:
    centres, lists, found = balls.centres, balls.lists, cursor.scan.found
    balls.work -= SCAN_COST + scan_lane(cursor.scan, lane, vertex, ANY, TALLIES)
    if reserve(lists, found.used // 2):
        for index in range(0, found.used, 2):
            other = words(found)[index]
            if lane == centres.arcs.count or centres.related[other] >> centres.arcs.table[lane * ARC_WORDS + OTHER] & 1:
                words(lists)[lists.used] = other << 32 | lane
                lists.used += 1


@routine
def _list(balls: Balls, cursor: Cursor, vertex: int, kind: int) -> tuple[Longs, int]:
    """Its items and their number. It is valid until the next call."""
    lists, arcs, place = balls.lists, balls.centres.arcs, balls.places[2 * vertex + kind :]
    if place[0] < balls.dropped:
        if lists.used > balls.list_words:
            balls.dropped, lists.used = balls.dropped + lists.used, 0
        if not reserve(lists, 1):
            return place, 0
        start = lists.used
        lists.used += 1
        if kind == _NEIGHBOURS:
            _append_lane(balls, cursor, vertex, arcs.count)
        else:
            for arc in range(arcs.count):
                if balls.centres.related[vertex] >> arcs.table[arc * ARC_WORDS + OWN] & 1:
                    _append_lane(balls, cursor, vertex, arc)
        place[0], words(lists)[start] = balls.dropped + start, lists.used - start - 1
    items = words(lists)[place[0] - balls.dropped :]
    balls.work -= 1 + items[0]
    return items[1:], items[0]


@inline
def _meet(balls: Balls, vertex: int) -> None:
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
    _meet(balls, centre)
    _ring(balls, centre)


@inline
def _measure(balls: Balls, cursor: Cursor, vertex: int) -> int:
    """INSIDE, 0 for outside, or -1 after a step towards knowing."""
    radius = balls.centres.radius
    if radius == 0:
        return 0
    if balls.ringed_in[vertex] == balls.number:
        return INSIDE
    if balls.ring_position < balls.ring_end:
        neighbours, count = _list(balls, cursor, balls.ringed[balls.ring_position], _NEIGHBOURS)
        for index in range(count):
            _ring(balls, neighbours[index] >> 32)
        balls.ring_position += 1
        return -1
    if balls.rings < radius:  # the last hop is taken from the vertex, which spares the widest ring
        neighbours, count = _list(balls, cursor, vertex, _NEIGHBOURS)
        for index in range(count):
            if balls.ringed_in[neighbours[index] >> 32] == balls.number:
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
    if balls.hops > balls.centres.radius:
        verdict = _measure(balls, cursor, vertex)
        if verdict < 0:
            return
        marks = verdict | MEASURED
    balls.position += 1
    if marks & INSIDE:
        marks |= balls.centres.related[vertex]
        links, count = _list(balls, cursor, vertex, _LINKS)
        for index in range(count):
            _meet(balls, links[index] >> 32)
    balls.masks[vertex] = marks
    balls.is_cut |= not marks & INSIDE


@inline
def _is_witness(balls: Balls, vertex: int, link: int) -> bool:
    arc = balls.centres.arcs.table[(link & LOW_HALF) * ARC_WORDS :]
    return balls.masks[vertex] >> arc[OWN] & balls.masks[link >> 32] >> arc[OTHER] & 1 == 1


@inline
def _refine(balls: Balls, cursor: Cursor, vertex: int) -> None:
    """Takes from a vertex the variables that lack support in the ball, and has its neighbours looked at again."""
    arcs, supported = balls.centres.arcs, balls.supported
    links, count = _list(balls, cursor, vertex, _LINKS)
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
    links, count = _list(balls, cursor, vertex, _LINKS)
    for index in range(count):
        if _is_witness(balls, vertex, links[index]):
            _enqueue(balls, links[index] >> 32, _IS_CONNECTED)


@inline
def _finish(balls: Balls) -> None:
    balls.phase, entries = _IDLE, balls.entries
    if reserve(entries, 2 * balls.met_count):
        for index in range(balls.met_count):
            vertex, entry = balls.met[index], words(entries)[entries.used + 2 * index :]
            mask = balls.masks[vertex]
            variables = LOW_HALF if mask & _IS_CONNECTED or not balls.is_cut else 0
            entry[0], entry[1] = balls.met[0] << 32 | vertex, mask & (variables | INSIDE | MEASURED)
        entries.used += 2 * balls.met_count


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
    centres, balls.work = balls.centres, work
    while not (has_failed(cursor) or balls.entries.wanted or balls.lists.wanted):
        if balls.work < 0:
            return 1
        balls.work -= 1
        if balls.phase != _IDLE:
            _step(balls, cursor)
            continue
        ticket = take_ticket(centres.taken) if balls.entries.used < balls.most_words else centres.count
        if ticket >= centres.count:
            break
        _begin(balls, centres.vertices[ticket])
    return 0
