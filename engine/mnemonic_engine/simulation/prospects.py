"""Finds the balls of a radius up to 1 that can have gained rows.

Rows that are new need something new in the ball: a link, a neighbour of the centre, or a variable of a vertex. And what
is new must have support there, as must the centre. That rules out most of the balls that merely contain a hub.
"""

import numpy as np

from mnemonic_engine.index.cursor import Cursor, has_failed
from mnemonic_engine.index.records import LOW_HALF
from mnemonic_engine.native.jit import inline, kernel, routine
from mnemonic_engine.native.structs import Bytes, Longs, Struct
from mnemonic_engine.primitives.buffer import Buffer, reserve, words

from .balls import Balls, meet
from .dual import ARC_WORDS, OTHER, OWN
from .link_cache import LINKS, RELATED_NEIGHBOURS, list_of

# Something new: two vertices, which may be the same, and for each the variables of which it must have one in the ball.
CENTRE, ONE, ONE_VARIABLES, ANOTHER, ANOTHER_VARIABLES, NEWS_WORDS = range(6)
ANY_CENTRE = -1  # beside ONE, which had better be the vertex with fewer neighbours
_HOPEFUL, _HOPELESS = 1, 2


class Prospects(Struct):
    news: Longs
    count: int
    begun: int  # of the news
    waiting: int  # centres to try for the last of those, in the balls' queue
    verdicts: Bytes  # by centre
    judged: Buffer

    def __init__(self, news: Longs, verdicts: Bytes, limit: int) -> None:
        """`verdicts` must be zero."""
        super().__init__(news=news, count=len(news), verdicts=verdicts, judged=Buffer(limit=limit))

    def take_centres(self) -> Longs:
        """Leaves the verdicts zero."""
        judged = self.judged.to_array()
        is_hopeful, self.verdicts[judged] = self.verdicts[judged] == _HOPEFUL, 0
        return np.sort(judged[is_hopeful])


@routine
def _supported(balls: Balls, cursor: Cursor, vertex: int, by_masks: bool) -> int:
    """Its variables that have a link into the ring along each of their arcs."""
    arcs, supported, variables = balls.lists.arcs, balls.supported, balls.lists.related[vertex]
    links, count = list_of(balls.lists, cursor, vertex, LINKS)
    for arc in range(arcs.count):
        supported[arc] = 0
    for index in range(count):
        other, arc = links[index] >> 32, links[index] & LOW_HALF
        if balls.ringed_in[other] == balls.number:
            supported[arc] |= balls.masks[other] >> arcs.table[arc * ARC_WORDS + OTHER] & 1 if by_masks else 1
    for arc in range(arcs.count):
        if not supported[arc]:
            variables &= ~(1 << arcs.table[arc * ARC_WORDS + OWN])
    return variables


@inline
def _judge(balls: Balls, cursor: Cursor, centre: int, news: Longs) -> int:
    """Zero if this news does not concern the ball."""
    balls.number += 1
    balls.ringed_in[centre], balls.met_count = balls.number, 0
    if balls.radius:
        neighbours, count = list_of(balls.lists, cursor, centre, RELATED_NEIGHBOURS)
        for index in range(count):
            balls.ringed_in[neighbours[index] >> 32] = balls.number
    if balls.ringed_in[news[ANOTHER]] != balls.number:
        return 0
    if not _supported(balls, cursor, news[ONE], False) & news[ONE_VARIABLES]:
        return 0
    if news[ANOTHER] != news[ONE] and not _supported(balls, cursor, news[ANOTHER], False) & news[ANOTHER_VARIABLES]:
        return 0
    links, count = list_of(balls.lists, cursor, centre, LINKS)
    for index in range(count):
        meet(balls, links[index] >> 32)
    for index in range(balls.met_count):
        balls.masks[balls.met[index]] = _supported(balls, cursor, balls.met[index], False)
    return _HOPEFUL if _supported(balls, cursor, centre, True) else _HOPELESS


@inline
def _queue_centres(balls: Balls, cursor: Cursor, news: Longs) -> int:
    balls.queue[0], waiting = news[ONE] if news[CENTRE] == ANY_CENTRE else news[CENTRE], 1
    if news[CENTRE] == ANY_CENTRE and balls.radius:
        neighbours, count = list_of(balls.lists, cursor, news[ONE], RELATED_NEIGHBOURS)
        for index in range(count):
            if neighbours[index] >> 32 != news[ONE]:
                balls.queue[waiting], waiting = neighbours[index] >> 32, waiting + 1
    return waiting


@kernel
def judge_prospects(prospects: Prospects, balls: Balls, cursor: Cursor, work: int) -> int:
    """Returns 1 if it paused, after about this much work."""
    lists, judged = balls.lists, prospects.judged
    lists.work = work
    while not (has_failed(cursor) or lists.items.wanted) and reserve(judged, 1):
        if lists.work < 0:
            return 1
        lists.work -= 1
        if prospects.waiting:
            prospects.waiting -= 1
            centre = balls.queue[prospects.waiting]
            if not prospects.verdicts[centre]:
                verdict = _judge(balls, cursor, centre, prospects.news[(prospects.begun - 1) * NEWS_WORDS :])
                prospects.verdicts[centre], words(judged)[judged.used] = verdict, centre
                judged.used += verdict != 0
        elif prospects.begun < prospects.count:
            prospects.waiting = _queue_centres(balls, cursor, prospects.news[prospects.begun * NEWS_WORDS :])
            prospects.begun += 1
        else:
            break
    return 0
