"""The standing queries at work: their plans, their part of the index, and their DEBI states."""

import os
from collections.abc import Callable, Iterator

from mnemonic_engine.index.sections import DENSE_SHARE
from mnemonic_engine.index.tiers import Tiers
from mnemonic_engine.search.debi import Debi
from mnemonic_store._base.arrays import INTEGER
from mnemonic_store._execution.searcher import SeedSet
from mnemonic_store._graph.graph import Graph
from mnemonic_store._graph.record_builder import Matcher
from mnemonic_store._patterns.rewrite import fields_in
from mnemonic_store._planner.plan import Query
from mnemonic_store._planner.spec import Question
from mnemonic_store._storage.kv.blobs import Blob
from mnemonic_store._storage.manifest import Definition

from . import answer_to
from .collector import pieces_of
from .view import Answer, Piece

_REPLAN_GROWTH = 4
_MOST_COUNTED = 2**29  # edges, at planning and until the next: DEBI's counters have 32 bits


class Standing:
    def __init__(self, graph: Graph) -> None:
        self._graph, self._answers = graph, dict[str, Answer]()
        self.states: dict[Query, Debi] = {}
        self._is_indexed, self._plan_again_at, self._state_bytes = False, 0, 0
        self._types = dict(graph.ledger.edge_types), dict(graph.ledger.vertex_types)

    def __iter__(self) -> Iterator[tuple[str, Definition, Answer]]:
        for name, definition in self._graph.ledger.queries.items():
            if name not in self._answers:
                self._compile(name, definition, Question.kept(name, definition, self._graph.functions))
            yield name, definition, self._answers[name]

    def register(self, name: str, definition: Definition, question: Question) -> Answer:
        self.drop(name)
        self._graph.ledger.queries[name] = definition
        self._compile(name, definition, question)
        self._answers[name].begin()
        return self._answers[name]

    def drop(self, name: str) -> None:
        """The index changes with the next input, so that many changes of queries cost one pass over it."""
        if definition := self._graph.ledger.queries.pop(name, None):
            for blob in definition.blobs:
                self._graph.blobs.free(Blob(*blob))
        if answer := self._answers.pop(name, None):
            self.states = {query: debi for query, debi in self.states.items() if query not in answer.queries}
        self._is_indexed, self._plan_again_at = False, 0

    def ask(self, step: Callable[[str, Answer], Iterator[Piece]]) -> Iterator[tuple[str, Piece]]:
        """Takes a step with each query, and gives the rows that come of it."""
        for name, _, answer in self:
            yield from pieces_of(name, step(name, answer))
        self._graph.index.state_bytes = self._state_bytes + sum(answer.nbytes for answer in self._answers.values())

    def save(self) -> None:
        for answer in self._answers.values():
            answer.save()

    def ensure_indexed(self) -> None:
        if not self._is_indexed:
            self._graph.index.adopt(self.matcher())
            self._graph.index.load_resident(self._graph.tombstones.for_search())
            self._is_indexed = True

    def reads_widened(self) -> bool:
        """Whether a query reads an attribute whose integers have turned into floats since this was last asked."""
        widened = set[str]()
        for old, new in zip(self._types, (self._graph.ledger.edge_types, self._graph.ledger.vertex_types), strict=True):
            if old != new:
                widened |= {name.casefold() for name, kind in old.items() if kind == INTEGER != new[name]}
                old.update(new)
        read = (field for _, _, answer in self for field in fields_in(answer.question.with_function_fields))
        return bool(widened) and any(field.name.casefold() in widened for field in read)

    def matcher(self) -> Matcher:
        return Matcher(item for query in self._queries() for item in query.filters.values())

    def start_afresh(self) -> None:
        """Reloads the memory tier, and plans the states anew with the next batch."""
        self.states, self._plan_again_at, self._is_indexed = {}, 0, False
        self.ensure_indexed()

    def count_in(self, added: SeedSet) -> None:
        """Takes in edges that have just joined the index."""
        self._count(added, 1)

    def count_out(self, dead: SeedSet) -> None:
        self._count(dead, -1)

    def settle(self, floor: int) -> None:
        """Brings the states up to date with the edges counted in, which are those not older than `floor`."""
        graph = self._graph
        if graph.ledger.edges.inserted >= self._plan_again_at:
            self._plan_states()
        if pending := [debi for debi in self.states.values() if debi.unsettled]:
            tiers = graph.tiers({key for debi in pending for _, _, key, _ in debi.sources}, floor)
            is_worth_threads = sum(debi.unsettled for debi in pending) > 256 * graph.workers.threads
            shares = graph.workers.threads if is_worth_threads else 1
            visits = graph.workers.map(lambda share: self._settle(pending[share::shares], tiers), range(shares))
            graph.statistics["frontier_visited"] += sum(visits)

    def _settle(self, states: list[Debi], tiers: Tiers) -> int:
        with self._graph.workers.cursor() as cursor:
            before = cursor.scan.visited
            for debi in states:
                debi.settle(cursor, tiers)
            return cursor.scan.visited - before

    def _compile(self, name: str, definition: Definition, question: Question) -> None:
        answer = self._answers[name] = answer_to(self._graph, question, definition)
        definition.filters = [keys for query in answer.queries for keys in _keys_by_edge(query)]

    def _queries(self) -> list[Query]:
        return [query for _, _, answer in self for query in answer.queries]

    def _count(self, edges: SeedSet, change: int) -> None:
        passing = self._graph.ledger.passing
        for key, count in zip(edges.matcher.bits, edges.counts, strict=True):
            passing[key] += change * count
        for debi in self.states.values():
            debi.make_room(self._graph.catalog.vertices.count)
            debi.count_edges(edges.records, edges.members, edges.matcher.bits, change)

    def _plan_states(self) -> None:
        """Keeps states for the pattern edges that few edges fit. On the others they prune little and cost much."""
        graph, ledger = self._graph, self._graph.ledger
        choice, vertex_count = os.environ.get("MNEMONIC_STORE_DEBI"), graph.catalog.vertices.count
        most = {"on": 2 * ledger.edges.live, "off": -1}.get(choice or "", DENSE_SHARE * ledger.edges.live)
        planned, room = {}, graph.budget.states
        for query in self._queries():
            fitting = [sum(ledger.passing[key] for key in keys) for keys in _keys_by_edge(query)]
            rare = [edge for edge, count in enumerate(fitting) if count <= min(most, _MOST_COUNTED)]
            tree = query.tree_over(sorted(rare, key=fitting.__getitem__))
            if tree and Debi.size(len(tree), vertex_count) <= room:
                room -= Debi.size(len(tree), vertex_count)
                kept = self.states.get(query)
                is_same = kept and sorted(edge for edge, _, _ in kept.shape) == sorted(edge for edge, _, _ in tree)
                planned[query] = kept if kept and is_same else Debi(query.outline, tree, vertex_count)
        self.states, self._state_bytes = planned, graph.budget.states - room if planned else 0
        self._plan_again_at = ledger.edges.inserted + min(_REPLAN_GROWTH * ledger.edges.live, _MOST_COUNTED)


def _keys_by_edge(query: Query) -> list[list[int]]:
    return [query.keys_at(edge) for edge in range(len(query.outline.edges))]
