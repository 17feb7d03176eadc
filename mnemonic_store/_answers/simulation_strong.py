"""Strong simulation: which balls a stride's changes can affect, and their rows, worked out on all threads.

A ball's entries name every vertex that its search met. Its rows can change only if a vertex inside it has gained or
lost a variable or a link, or if a distance that was measured for it has crossed the radius.
"""

from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np
import pyarrow as pa

from mnemonic_engine.buffer import raise_if_refused
from mnemonic_engine.cursor import Cursor
from mnemonic_engine.names import grown
from mnemonic_engine.records import LOW_HALF
from mnemonic_engine.sections import IN, OUT
from mnemonic_engine.simulation import BACK, OTHER, OWN, WORK_AT_ONCE, Relation
from mnemonic_engine.simulation_balls import INSIDE, MEASURED, Balls, Centres, run_balls
from mnemonic_engine.simulation_reach import edges_between, mark_neighbours
from mnemonic_engine.structs import Bytes, Longs
from mnemonic_engine.tiers import NO_FILTER
from mnemonic_engine.workers import WORK_ALONE

from .._graph import Graph
from .._ledger import Definition
from .._question import Question
from .._searching import SeedSet
from .simulation import DualSimulation
from .simulation_edges import IndexedEdges
from .simulation_plan import EdgeFilters, diameter
from .simulation_rows import MASK, NO_ENTRIES, centres_of, in_order, vertices_of

# What has happened at a vertex in this stride.
_RELINKED, _GAINED_EDGE, _LOST_EDGE = 1, 2, 4
ENTRIES_AT_ONCE = 1 << 16


class StrongSimulation(DualSimulation):
    def __init__(self, graph: Graph, question: Question, definition: Definition | None = None) -> None:
        super().__init__(graph, question, definition)
        self._radius = diameter(question.pattern)
        self._marks: Bytes = np.zeros(0, np.uint8)
        # By arc: the ends of the edges that came (1) or went (-1) as witnesses. Most are parallel to one that stays.
        self._witnesses: dict[int, list[tuple[Longs, int]]] = {}
        self._witness_count = 0

    def _plan(self, salt: str = "") -> EdgeFilters:
        query = super()._plan(salt)
        query.add_all_edges()
        return query

    def _table(self, entries: Longs, variables: Longs, event: int) -> pa.Table:
        centres = self.graph.catalog.vertex_values(centres_of(entries), "name")
        return super()._table(entries, variables, event).add_column(0, "centre", centres)

    def _start_stride(self, relation: Relation) -> None:
        super()._start_stride(relation)
        self._marks, self._witnesses, self._witness_count = np.zeros(len(relation.related), np.uint8), {}, 0

    def _note(self, seeds: SeedSet, change: int) -> None:
        self._marks, related = grown(self._marks, self.graph.catalog.vertices.count), self._reported
        self._mark_ends(seeds.ends, _GAINED_EDGE if change > 0 else _LOST_EDGE)
        for arc, ends in enumerate(self._arcs.table.tolist()):
            if arc < ends[BACK]:
                pairs = self._pairs_along(arc, seeds)
                pairs = pairs[related[pairs >> 32] >> ends[OWN] & related[pairs & LOW_HALF] >> ends[OTHER] & 1 > 0]
                if self._witness_count + len(pairs) > self.graph.budget.scan_size:
                    self._mark_ends(pairs, _RELINKED)
                elif len(pairs):
                    self._witnesses.setdefault(arc, []).append((pairs, change))
                    self._witness_count += len(pairs)

    def _pairs_along(self, arc: int, seeds: SeedSet) -> Longs:
        """For each edge that fits: its end at the arc's own variable << 32 | the other."""
        keys = self._lanes[arc, [OUT, IN]].tolist()
        outgoing, incoming = (
            seeds.ends[:0] if key == NO_FILTER else seeds.ends[seeds.members.of(seeds.matcher.bits[key])]
            for key in keys
        )
        turned = (incoming & LOW_HALF) << 32 | incoming >> 32
        return np.concatenate([outgoing, turned if keys[OUT] == NO_FILTER else turned[turned != incoming]])

    def _mark_ends(self, pairs: Longs, mark: int) -> None:
        for ends in (pairs >> 32, pairs & LOW_HALF):
            self._marks[ends] |= mark

    def _affected(self, relation: Relation, edges: IndexedEdges) -> Longs:
        changed, marks = super()._affected(relation, edges), self._marks
        marks[changed] |= _RELINKED
        with edges.cursor() as cursor:
            self._mark_relinked(cursor, changed, relation.related[changed] & ~self._reported[changed])
            if self._radius > 2 and any((entries[:, MASK] & MEASURED).any() for entries in self._kept):
                for mark in (_GAINED_EDGE, _LOST_EDGE):
                    self._spread(cursor, mark, most=int(np.count_nonzero(relation.related)))
        is_affected = np.zeros(len(marks), bool)
        is_affected[changed] = True
        for entries in self._kept:
            centres, masks = centres_of(entries), entries[:, MASK]
            at_vertex, is_inside = marks[vertices_of(entries)], masks & INSIDE > 0
            crossed = (at_vertex | marks[centres]) & np.where(is_inside, _LOST_EDGE, _GAINED_EDGE)
            is_stale = is_inside & (at_vertex & _RELINKED > 0) | (masks & MEASURED > 0) & (crossed > 0)
            is_affected[centres[is_stale]] = True
        return np.flatnonzero(is_affected)

    def _mark_relinked(self, cursor: Cursor, changed: Longs, gained: Longs) -> None:
        for arc, variable in enumerate(self._arcs.table[:, OWN].tolist()):
            mark_neighbours(cursor, arc, changed[gained >> variable & 1 > 0], self._marks, _RELINKED)
        for arc, noted in self._witnesses.items():
            pairs, places = np.unique(np.concatenate([some for some, _ in noted]), return_inverse=True)
            net = np.bincount(places, np.concatenate([np.full(len(some), change) for some, change in noted]))
            pairs, net = pairs[net != 0], net[net != 0]
            now = edges_between(cursor, arc, pairs)
            self._mark_ends(pairs[(now == 0) | (now == net)], _RELINKED)

    def _spread(self, cursor: Cursor, mark: int, most: int) -> None:
        """A path no longer than the radius that has changed has done so within these many hops of one of its ends."""
        was_marked = np.zeros(len(self._marks), bool)
        for _ in range((self._radius - 1) // 2):
            is_marked = self._marks & mark > 0
            if len(vertices := np.flatnonzero(is_marked & ~was_marked)) > most:  # measuring anew is cheaper
                self._marks |= mark
                return
            mark_neighbours(cursor, self._arcs.count, vertices, self._marks, mark)
            was_marked = is_marked

    def _entries(self, relation: Relation, edges: IndexedEdges, centres: Longs) -> Iterator[tuple[Longs, Longs]]:
        related = centres[relation.related[centres] != 0]
        if not len(related):
            yield centres, NO_ENTRIES
            return
        self.graph.statistics["balls"] += len(related)
        shared = Centres(arcs=self._arcs, related=relation.related, radius=self._radius, taken=np.zeros(1, np.int64))
        shared.vertices, shared.count = related, len(related)
        crew, start = [self._new_balls(shared)], 0
        while start < len(centres):
            entries, taken = self._work(crew, edges), int(shared.taken[0])
            end = int(np.searchsorted(centres, related[taken])) if taken < len(related) else len(centres)
            yield centres[start:end], entries
            start = end

    def _new_balls(self, shared: Centres) -> Balls:
        budget = self.graph.budget
        most_words = 2 * min(ENTRIES_AT_ONCE, budget.scan_size // budget.threads + 1)
        return Balls(shared, most_words, budget.search_cache // (16 * budget.threads), budget.search_buffer // 8)

    def _work(self, crew: list[Balls], edges: IndexedEdges) -> Longs:
        """Takes centres in their order until the threads have their fill of entries, and finishes each ball begun."""
        workers, shared = self.graph.workers, crew[0].centres
        with ExitStack() as cursors:
            busy = [(crew[0], cursors.enter_context(edges.cursor()))]
            if run_balls(*busy[0], WORK_ALONE):
                affordable = self.graph.budget.search_buffer // (Balls.VERTEX_BYTES * len(shared.related))
                crew += [self._new_balls(shared) for _ in range(len(crew), min(workers.threads, affordable))]
                busy += [(balls, cursors.enter_context(edges.cursor())) for balls in crew[1:]]
                while busy:
                    paused = workers.map(lambda worker: run_balls(*worker, WORK_AT_ONCE), busy)
                    busy = [worker for worker, has_more in zip(busy, paused, strict=True) if has_more]
        found = []
        for balls in crew:
            raise_if_refused(balls.entries, balls.lists)
            found.append(balls.entries.to_array().reshape(-1, 2))
            balls.entries.used = 0
        return in_order(np.concatenate(found))
