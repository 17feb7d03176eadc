"""Strong simulation: the rows of the balls that a stride can have affected, worked out on all threads."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain

import numpy as np
import pyarrow as pa

from mnemonic_engine.index.cursor import Cursor
from mnemonic_engine.native.structs import Bytes, Longs
from mnemonic_engine.primitives.buffer import raise_if_refused
from mnemonic_engine.primitives.growing import Allocator, grown, numbers_below, places_where
from mnemonic_engine.search.workers import WORK_ALONE
from mnemonic_engine.simulation.balls import Balls, Centres, run_balls
from mnemonic_engine.simulation.dual import WORK_AT_ONCE, Relation
from mnemonic_engine.simulation.link_cache import Lists
from mnemonic_engine.simulation.witnesses import Witnesses
from mnemonic_store._execution.searcher import SeedSet
from mnemonic_store._graph.graph import Graph
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._storage.manifest import Definition

from .changes import StrideChanges
from .dual import DualSimulation, in_pieces
from .edges import IndexedEdges
from .plan import EdgeFilters, diameter
from .rows import NO_ENTRIES, centres_of, in_order
from .stale_balls import StaleBalls

ENTRIES_AT_ONCE = 1 << 16


class _RelatedVertices:
    """Those that have any variable, in no order. They are kept, so that no stride passes over the others."""

    def __init__(self, relation: Relation, allocate: Allocator) -> None:
        self.relation, self._allocate = relation, allocate
        self.vertices = self._room = places_where(relation.related.__getitem__, len(relation.related), allocate)

    def update(self) -> Longs:
        """Once in each stride, before the relation is marked."""
        relation, before = self.relation, self.vertices
        if len(changed := relation.changed()):
            self._room, count = grown(self._room, len(before) + len(changed), self._allocate), 0
            for some in chain(in_pieces(before), (some[relation.marked[some] == 0] for some in in_pieces(changed))):
                staying = some[relation.related[some] != 0]
                self._room[count : count + len(staying)] = staying
                count += len(staying)
            self.vertices = self._room[:count]
        return self.vertices


class StrongSimulation(DualSimulation):
    def __init__(self, graph: Graph, spec: QuerySpec, definition: Definition | None = None) -> None:
        super().__init__(graph, spec, definition)
        self._radius = diameter(spec.pattern)
        self._changes = self._no_changes()
        self._per_thread: list[Balls] = []  # of the last stride: most of the links that they have read still hold
        self._marks: Bytes = np.zeros(0, np.uint8)  # by vertex, and zero between two uses
        self._related: _RelatedVertices | None = None

    @property
    def nbytes(self) -> int:
        return super().nbytes + self._changes.nbytes + sum(balls.nbytes for balls in self._per_thread)

    def _plan(self, salt: str = "") -> EdgeFilters:
        query = super()._plan(salt)
        query.add_all_edges()
        return query

    def _table(self, entries: Longs, variables: Longs, event: int) -> pa.Table:
        centres = self.graph.catalog.vertex_values(centres_of(entries), "name")
        return super()._table(entries, variables, event).add_column(0, "centre", centres)

    def _witnesses(self, relation: Relation, entries: Longs) -> Witnesses:
        return Witnesses(arcs=self._arcs, entries=np.ascontiguousarray(entries), entry_count=len(entries))

    def _no_changes(self) -> StrideChanges:
        return StrideChanges(self._arcs, self._half_edges, self._radius, self.graph.budget.scan_size)

    def _start_stride(self, relation: Relation) -> None:
        super()._start_stride(relation)
        if self._related and self._related.relation is relation:
            self._changes.start_stride(relation.related)
        else:
            self._changes, self._related = self._no_changes(), _RelatedVertices(relation, self.graph.overflow.zeros)

    def _note(self, relation: Relation, seeds: SeedSet, change: int) -> None:
        self._changes.note(seeds, change, relation.marked)

    def _affected(self, relation: Relation, edges: IndexedEdges) -> Iterator[Longs]:
        graph, per_thread = self.graph, [balls for balls in self._per_thread if balls.can_serve(relation)]
        assert self._related
        members = self._related.update()
        if self._changes.are_too_many or len(relation.changed()) > graph.budget.scan_size:
            self._per_thread = []
            return numbers_below(graph.catalog.vertices.count)
        self._per_thread = per_thread = per_thread or [self._new_balls(relation.related)]
        self._marks = grown(self._marks, len(relation.related), graph.overflow.zeros)
        per_thread[0].lists.members, per_thread[0].lists.member_count = members, len(members)
        with edges.cursor() as cursor:
            stale = StaleBalls(cursor, relation, self._changes, self._kept, self._marks, per_thread)
            checkpoint = graph.workers.checkpoint
            return in_pieces(stale.narrow(checkpoint) if self._radius <= 1 else stale.wide(checkpoint))

    def _members(self, relation: Relation) -> Longs:
        related = self._related
        return related.vertices if related and related.relation is relation else super()._members(relation)

    def _entries(
        self, relation: Relation, edges: IndexedEdges, centres: Iterable[Longs]
    ) -> Iterator[tuple[Longs, Longs]]:
        per_thread = [balls for balls in self._per_thread if balls.can_serve(relation)]
        members = self._members(relation)
        for some in centres:
            if not len(related := some[relation.related[some] != 0]):
                yield some, NO_ENTRIES
                continue
            self.graph.statistics["balls"] += len(related)
            per_thread = per_thread or [self._new_balls(relation.related)]
            shared, start = Centres(vertices=related, count=len(related), taken=np.zeros(1, np.int64)), 0
            while start < len(some):
                entries, taken = self._work(per_thread, edges, shared, members), int(shared.taken[0])
                end = int(np.searchsorted(some, related[taken])) if taken < len(related) else len(some)
                yield some[start:end], entries
                start = end
        if relation is self._relation:
            room = self.graph.budget.states // (2 * len(self.graph.manifest.queries))
            self._per_thread = per_thread if sum(balls.nbytes for balls in per_thread) <= room else []

    def _new_balls(self, related: Longs) -> Balls:
        budget, allocate = self.graph.budget, self.graph.overflow.zeros
        lists = Lists(
            self._arcs, related, budget.search_cache // (32 * budget.threads), budget.search_buffer // 8, allocate
        )
        return Balls(lists, self._radius, 2 * min(ENTRIES_AT_ONCE, budget.scan_size // budget.threads + 1), allocate)

    def _work(self, per_thread: list[Balls], edges: IndexedEdges, shared: Centres, members: Longs) -> Longs:
        """Takes centres in their order until the threads have their fill of entries, and finishes each ball begun."""
        workers, cursors = self.graph.workers, ExitStack()

        def enlist(balls: Balls) -> tuple[Balls, Cursor]:
            balls.centres, balls.lists.members, balls.lists.member_count = shared, members, len(members)
            return balls, cursors.enter_context(edges.cursor())

        with cursors:
            busy = [enlist(per_thread[0])]
            if run_balls(*busy[0], WORK_ALONE):
                per_thread += [
                    self._new_balls(per_thread[0].lists.related) for _ in range(len(per_thread), workers.threads)
                ]
                busy += map(enlist, per_thread[1:])
                while busy:
                    workers.checkpoint()
                    paused = workers.map(lambda worker: run_balls(*worker, WORK_AT_ONCE), busy)
                    busy = [worker for worker, has_more in zip(busy, paused, strict=True) if has_more]
        found = []
        for balls in per_thread:
            raise_if_refused(balls.entries, balls.lists.items)
            found.append(balls.entries.to_array().reshape(-1, 2))
            balls.entries.used = 0
        return in_order(np.concatenate(found))
