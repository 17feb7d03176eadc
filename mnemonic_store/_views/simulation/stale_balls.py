"""Which balls of a strong simulation a stride can have affected. The work depends on its changes and on the rows."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from mnemonic_engine.index.cursor import Cursor
from mnemonic_engine.index.records import LOW_HALF
from mnemonic_engine.native.structs import Bytes, Longs
from mnemonic_engine.primitives.buffer import raise_if_refused
from mnemonic_engine.simulation import dual
from mnemonic_engine.simulation.balls import INSIDE, MEASURED, Balls
from mnemonic_engine.simulation.dual import BACK, OTHER, OWN, Relation
from mnemonic_engine.simulation.prospects import ANY_CENTRE, Prospects, judge_prospects
from mnemonic_engine.simulation.reach import pairs_at

from .changes import NO_PAIRS, PairChanges, StrideChanges, are_links, at_flipped, turned
from .rows import KEY, MASK, KeptRows, centres_of, vertices_of

TRIALS_PER_BALL = 16  # cost about as much as to work it out
_MOST_TRIALS = 1 << 29  # each takes a ball's number
_RELINKED, _GAINED_NEIGHBOUR, _LOST_NEIGHBOUR = 1, 2, 4


class StaleBalls:
    """For the end of one stride, once the relation is propagated. `marks` are by vertex, and zero before and after."""

    def __init__(
        self,
        cursor: Cursor,
        relation: Relation,
        changes: StrideChanges,
        kept: KeptRows,
        marks: Bytes,
        per_thread: Sequence[Balls],
    ) -> None:
        self._cursor, self._relation, self._changes, self._kept, self._marks = cursor, relation, changes, kept, marks
        self._arcs, self._links, self._per_thread = relation.arcs, changes.links(cursor), per_thread

    def narrow(self, checkpoint: Callable[[], None]) -> Longs:
        """For a radius up to 1: the centres that have lost something that their rows rest on, or may gain rows."""
        neighbours, balls = self._changes.neighbours(self._cursor), self._per_thread[0]
        self._amend_lists(self._links | {self._arcs.count: neighbours}, checkpoint)
        prospects = Prospects(self._news(neighbours.born), self._marks, balls.entries.limit)
        last_trial = balls.number + min(TRIALS_PER_BALL * balls.lists.member_count, _MOST_TRIALS)
        while has_more := judge_prospects(prospects, balls, self._cursor, dual.WORK_AT_ONCE):
            checkpoint()
            if balls.number > last_trial:
                break
        raise_if_refused(prospects.judged, balls.lists.items)
        hopeful = prospects.take_centres()
        if has_more:
            return np.union1d(balls.lists.members, self._relation.changed())
        return np.unique(np.concatenate([hopeful, *self._losing(neighbours.vanished)]))

    def wide(self, checkpoint: Callable[[], None]) -> Longs:
        """A wider ball's entries name the vertices that its search met. Its rows can change only if one inside it has
        gained or lost a variable or a link, or if a distance that was measured for it has crossed the radius."""
        changed = self._relation.changed()
        marked = {_RELINKED: np.union1d(changed, self._amend_lists(self._links, checkpoint))}
        everywhere = 0
        if any((entries[:, MASK] & MEASURED).any() for entries in self._kept):
            born, vanished = self._changes.neighbours(self._cursor)
            for pairs, mark in (born, _GAINED_NEIGHBOUR), (vanished, _LOST_NEIGHBOUR):
                if (near := self._near(pairs)) is None:
                    everywhere |= mark
                else:
                    marked[mark] = near
        for mark, vertices in marked.items():
            self._marks[vertices] |= mark
        stale = [np.unique(centres_of(entries)[self._are_stale(entries, everywhere)]) for entries in self._kept]
        for vertices in marked.values():
            self._marks[vertices] = 0
        return np.unique(np.concatenate([changed, *stale]))

    def _amend_lists(self, changes: dict[int, PairChanges], checkpoint: Callable[[], None]) -> Longs:
        """Brings the cached lists up to date, and returns the vertices whose links may have changed."""
        relation, arcs, per_thread, touched = self._relation, self._arcs, self._per_thread, NO_PAIRS
        backs = [*arcs.table[:, BACK].tolist(), arcs.count]

        def amend(half_edge: int, pairs: Longs, *, have_edges: bool) -> None:
            nonlocal touched
            pairs = np.sort(pairs)
            are_items = are_links(arcs, half_edge, pairs, relation.related) & have_edges
            for balls in per_thread:
                balls.lists.amend(half_edge, pairs, are_items)
            touched = np.union1d(touched, pairs >> 32) if per_thread[0].radius > 1 else touched
            checkpoint()

        for balls in per_thread:
            balls.lists.forget(relation.changed())
        for half_edge, both in changes.items():
            for pairs, have_edges in zip(both, (True, False), strict=True):
                amend(half_edge, pairs, have_edges=have_edges)
                amend(backs[half_edge], turned(pairs), have_edges=have_edges)
        for half_edge, pairs in at_flipped(self._cursor, relation, with_neighbours=arcs.count in changes):
            amend(backs[half_edge], turned(pairs), have_edges=True)
        return touched

    def _news(self, neighbours: Longs) -> Longs:
        relation, arcs, changed = self._relation, self._arcs, self._relation.changed()
        gained = relation.related[changed] & ~relation.marked[changed]
        changed, gained = changed[gained != 0], gained[gained != 0]
        neighbours = neighbours[are_links(arcs, arcs.count, neighbours, relation.related)]
        centres, joining = np.divmod(np.concatenate([neighbours, turned(neighbours)]), 1 << 32)
        news: list[tuple[Longs | int, ...]] = [(ANY_CENTRE, changed, gained, changed, gained)]
        news.append((centres, joining, LOW_HALF, joining, LOW_HALF))
        for arc, (born, _) in self._links.items():
            links, is_turned = self._quieter_first(born[are_links(arcs, arc, born, relation.related)])
            own, other = 1 << arcs.table[arc, [OWN, OTHER]]
            first, second = np.where(is_turned, other, own), np.where(is_turned, own, other)
            news.append((ANY_CENTRE, links >> 32, first, links & LOW_HALF, second))
        return np.concatenate([np.column_stack(np.broadcast_arrays(*columns)) for columns in news])

    def _losing(self, neighbours: Longs) -> Iterator[Longs]:
        """The centres with rows at both ends of a vanished link, or at a vertex that is their neighbour no more."""
        links = np.concatenate([NO_PAIRS, *(vanished for _, vanished in self._links.values())])
        links, left = np.unique(self._quieter_first(links)[0]), np.concatenate([neighbours, turned(neighbours)])
        self._marks[links >> 32] = 1
        for entries in self._kept if len(links) or len(left) else ():
            near = entries[self._marks[vertices_of(entries)] > 0]
            first, end = (np.searchsorted(links, vertices_of(near) + step << 32) for step in (0, 1))
            places = np.arange((end - first).sum()) + np.repeat(end - (end - first).cumsum(), end - first)
            wanted = np.append(np.repeat(centres_of(near) << 32, end - first) | links[places] & LOW_HALF, left)
            keys = entries[:, KEY].copy()
            yield np.unique(wanted[keys[np.searchsorted(keys, wanted).clip(max=len(keys) - 1)] == wanted] >> 32)
        self._marks[links >> 32] = 0

    def _quieter_first(self, pairs: Longs) -> tuple[Longs, NDArray[np.bool_]]:
        degrees = self._relation.degrees
        is_turned = degrees[pairs >> 32].sum(axis=1) > degrees[pairs & LOW_HALF].sum(axis=1)
        return np.where(is_turned, turned(pairs), pairs), is_turned

    def _near(self, pairs: Longs) -> Longs | None:
        """If a path no longer than the radius has changed, one of its ends is among these. None if they are many."""
        near = ring = np.union1d(pairs >> 32, pairs & LOW_HALF)
        for _ in range((self._per_thread[0].radius - 1) // 2):
            if len(ring) > self._per_thread[0].lists.member_count:  # measuring anew is cheaper
                return None
            within = near
            for found in pairs_at(self._cursor, self._arcs.count, ring):
                near = np.union1d(near, found & LOW_HALF)
            ring = np.setdiff1d(near, within, assume_unique=True)
        return near

    def _are_stale(self, entries: Longs, everywhere: int) -> NDArray[np.bool_]:
        at_centre, at_vertex = self._marks[centres_of(entries)], self._marks[vertices_of(entries)]
        is_inside, is_measured = entries[:, MASK] & INSIDE > 0, entries[:, MASK] & MEASURED > 0
        crossing = np.where(is_inside, _LOST_NEIGHBOUR, _GAINED_NEIGHBOUR)
        is_relinked = is_inside & (at_vertex & _RELINKED > 0)
        return is_relinked | is_measured & ((at_centre | at_vertex | everywhere) & crossing > 0)
