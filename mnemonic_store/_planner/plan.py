"""Divides a pattern's conditions among the three places where they cost least.

What concerns one edge and its ends becomes that edge's filter, and is decided once, as the edge arrives. Bounds on
the time between edges cut lists. The rest is evaluated during the search, from the index's included columns.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations, takewhile
from typing import NamedTuple

import numpy as np

from mnemonic_engine.expressions import programs, values
from mnemonic_engine.expressions.filters import DST, SRC
from mnemonic_engine.expressions.programs import Program
from mnemonic_engine.index import records
from mnemonic_engine.index.sections import ALL_EDGES
from mnemonic_engine.index.tiers import INCLUDED, NO_FILTER, Tiers
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.search.path_scout import PathShape
from mnemonic_engine.search.plans import MOST_CONDITIONS, UNBOUNDED, Condition, Grouped, PatternEdge, SearchPlan
from mnemonic_engine.search.state import Job
from mnemonic_engine.search.workers import Found, Quota, Workers
from mnemonic_store._patterns.ast import (
    Edge,
    EdgeField,
    Expression,
    Grouping,
    Literal,
    Operation,
    Pattern,
    Selection,
    VertexField,
)
from mnemonic_store._patterns.formulas import with_formulas
from mnemonic_store._patterns.rewrite import (
    NUMBER,
    Field,
    edges_of,
    fields_of,
    homes_of,
    labels_in,
    vertices_of,
    with_fields,
    with_names_as_text,
)
from mnemonic_store._udf.reference import FunctionRef

from .assembler import Assembler, Input, Instruction
from .hints import PlanHints
from .lookups import lookups_in
from .time_bounds import bound_matrix, time_bounds_in

_NO_HINTS = PlanHints()
IS_LOOP = Operation("=", (VertexField(SRC, NUMBER), VertexField(DST, NUMBER)))
_IN_ENTRY = {
    "time": records.TIME << values.TAG_BITS | values.TIME,
    "id": records.ID << values.TAG_BITS | values.INTEGER,
}


@dataclass(frozen=True)
class Filter:
    """Conditions on edge 0 and the vertices SRC and DST, and the included columns: the fields that the index keeps."""

    conditions: frozenset[Expression]
    included: tuple[str, ...]
    salt: str
    edge_matcher: FunctionRef | None = None  # has the last word on the edges that meet the conditions
    position: int = 0  # its argument
    inherited_key: int | None = None  # of the list that it has taken over

    @property
    def is_computable(self) -> bool:
        return self.edge_matcher is None or self.edge_matcher.is_met

    @cached_property
    def key(self) -> int:
        """Its name in the index: queries that ask the same of an edge share one list, in any process."""
        if self.inherited_key is not None:
            return self.inherited_key
        if not self.conditions and not self.included and not self.edge_matcher:
            return ALL_EDGES
        function = (self.edge_matcher.fingerprint, self.position) if self.edge_matcher else ()
        text = repr((sorted(map(repr, self.conditions)), self.included, self.salt, *function))
        return int.from_bytes(hashlib.sha256(text.encode(errors="replace")).digest()[:8]) >> 2 | 1


EVERY_EDGE = Filter(frozenset(), (), "")


class PathPlaces(NamedTuple):
    """Where a plan's edges and vertices lie on a path that is scouted before the search; see `path_shapes`."""

    shape: PathShape
    is_shared: bool  # with the plans of other lengths
    hops: Longs  # by edge: those that a scout must have found for a seed to fill it
    rows: Longs  # as in `Corridors`


class QueryPlan:
    path: PathPlaces | None = None

    def __init__(
        self,
        pattern: Pattern,
        *,
        is_injective: bool,
        edges_differ: bool = False,
        salt: str = "",
        name_list: Callable[[Filter], Filter] = lambda made: made,
        edge_matcher: FunctionRef | None = None,
        hints: PlanHints = _NO_HINTS,
        edge_fields: tuple[str, ...] = (),
        vertex_fields: tuple[str, ...] = (),
    ) -> None:
        """Filters with different salts are never taken for each other. `edges_differ` is within each MATCH.

        The fields are an enumerator's. They come first among each edge's included columns, and the program's columns.
        """
        self.pattern, self.tree = pattern, hints.tree
        # The pattern edges that DEBI may read from the index, and by kind of seed what the last searches cost.
        self.tree_edges = range(len(pattern.edges)) if hints.tree is None else [edge for edge, _, _ in hints.tree]
        self.visits_per_seed: dict[int, float] = {}
        # Where the position makes no difference, pattern edges can share a filter and be symmetric.
        reads_position = edge_matcher and edge_matcher.reads_position
        self.positions = _positions(pattern) if reads_position else [0] * len(pattern.edges)
        self.conditions = [with_names_as_text(condition) for condition in pattern.conditions]
        local, bounds, spanning = _divide(pattern, self.conditions)
        self.has_joins = bool(spanning)
        if is_injective:
            spanning += _distinct_parallel(pattern.edges, bounds)
        if edges_differ:
            self.conditions += (distinct := _distinct_in_clause(pattern.edges, bounds, self.conditions))
            spanning += distinct
        joined = {field for condition in spanning for field in fields_of(condition) if isinstance(field, EdgeField)}
        lacking = [field for field in joined if field.name not in {*_IN_ENTRY, *edge_fields}]
        self._included = [
            (*edge_fields, *sorted(field.name for field in lacking if field.edge == number))
            for number in range(len(pattern.edges))
        ]

        self.filters: dict[int, Filter] = {}
        edges = []
        for number, edge in enumerate(pattern.edges):
            conditions, included, position = local[number], self._included[number], self.positions[number]
            keys = [NO_FILTER, NO_FILTER]
            for is_reversed in range(1 if edge.directed or edge.src == edge.dst else 2):
                made = Filter(_seen_from(edge, conditions, bool(is_reversed)), included, salt, edge_matcher, position)
                keys[is_reversed] = (made := name_list(made)).key
                self.filters[made.key] = made
            edges.append(PatternEdge(edge.src, edge.dst, keys[0], keys[1], 2 * len(included)))
        self.assembler = Assembler(partial(_fetch, self._included))
        for name in vertex_fields:
            self.assembler.column_number(Input(False, name))
        count = len(pattern.vertices)
        must_differ = _must_differ(count, self.conditions) if is_injective else [frozenset[int]()] * count
        self._spanning = spanning
        grouped = _grouped_by(pattern)
        lookups = lookups_in(spanning, pattern.edges, self.assembler)
        self.search_plan = SearchPlan(edges, must_differ, bounds, [], is_injective, grouped, hints.order, lookups)
        self.search_plan = self.search_plan_with([])

    def search_plan_with(self, further: Sequence[Expression]) -> SearchPlan:
        """With further conditions for the search to decide. They may read no further included column."""
        spanning = [*self._spanning, *further]
        if len(spanning) > MOST_CONDITIONS:
            spanning[MOST_CONDITIONS - 1 :] = [Operation("and", tuple(spanning[MOST_CONDITIONS - 1 :]))]
        compiled = [Condition(self.assembler.add(item), edges_of(item), vertices_of(item)) for item in spanning]
        return replace(self.search_plan, conditions=compiled)

    @property
    def is_only_a_filter(self) -> bool:
        """Whether each edge that passes is a match, with nothing to search for."""
        return type(self) is QueryPlan and len(self.pattern.edges) == 1 and not self.search_plan.conditions

    def keys_at(self, edge: int) -> list[int]:
        """The filters that an edge passes if it fits this pattern edge, one for each direction."""
        return [key for key in self.search_plan.edges[edge][2:4] if key != NO_FILTER]

    def run(self, workers: Workers, job: Job, tiers: Tiers, program: Program, quota: Quota) -> Iterator[Found]:
        return workers.search(job, tiers, program, quota)


def _fetch(included: Sequence[tuple[str, ...]], assembler: Assembler, field: Field) -> Instruction:
    """Not a method: a plan in a cycle would keep the texts that it last read long after a reset has dropped them."""
    if isinstance(field, VertexField):
        return assembler.load(field, field.vertex)
    if field.name in _IN_ENTRY:
        return programs.ENTRY, field.edge, _IN_ENTRY[field.name]
    return programs.INCLUDED, field.edge, INCLUDED + 2 * included[field.edge].index(field.name)


def _positions(pattern: Pattern) -> list[int]:
    """Each edge's number in the order written. The edges of a path share one."""
    continuing = {edge for path in pattern.paths for edge in path.edges[1:]}
    return [sum(earlier not in continuing for earlier in range(edge + 1)) - 1 for edge in range(len(pattern.edges))]


def _divide(
    pattern: Pattern, conditions: Iterable[Expression]
) -> tuple[list[list[Expression]], Longs, list[Expression]]:
    count = len(pattern.edges)
    local: list[list[Expression]] = [[] for _ in range(count)]
    bounds, spanning = [], []
    for condition in conditions:
        homes = homes_of(condition, pattern)
        for number in homes:
            local[number].append(condition)
        if homes:
            continue
        if found := time_bounds_in(condition):
            bounds += found
        else:
            spanning.append(with_formulas(condition))
    closed = bound_matrix(count, pattern.within, bounds)
    if closed is None:
        return [[Literal(False)]] * count, np.where(np.eye(count, dtype=bool), 0, UNBOUNDED), []
    return local, closed, spanning


def _grouped_by(pattern: Pattern) -> Grouped | None:
    """If only conditions come before its first grouping, and no match has to wait for a deadline."""
    tests = list(takewhile(lambda stage: isinstance(stage, Selection), pattern.stages))
    grouping = next(iter(pattern.stages[len(tests) :]), None)
    if not isinstance(grouping, Grouping) or any(subquery.anchor for subquery in pattern.subqueries):
        return None
    wanted = [value for stage in (*tests, grouping) for value in stage.values]
    edges, vertices = (frozenset[int]().union(*map(read, wanted)) for read in (edges_of, vertices_of))
    return Grouped(edges, vertices, any(not aggregate.is_distinct for aggregate in grouping.aggregates))


def _seen_from(edge: Edge, conditions: Iterable[Expression], is_reversed: bool) -> frozenset[Expression]:
    def renumber(field: Field) -> Field:
        if isinstance(field, EdgeField):
            return EdgeField(0, field.name)
        return VertexField(SRC if (field.vertex == edge.src) != is_reversed else DST, field.name)

    return frozenset([with_fields(item, renumber) for item in conditions] + [IS_LOOP] * (edge.src == edge.dst))


def _distinct_parallel(edges: Sequence[Edge], bounds: Longs) -> list[Expression]:
    """With distinct vertices, only pattern edges that join the same two can take the same edge."""
    conditions: list[Expression] = []
    for (first, one), (second, other) in combinations(enumerate(edges), 2):
        are_opposed = one.directed and other.directed and one.src != other.src
        are_ordered = min(bounds[first, second], bounds[second, first]) < 0
        if {one.src, one.dst} == {other.src, other.dst} and not are_opposed and not are_ordered:
            conditions.append(Operation("<>", (EdgeField(first, "id"), EdgeField(second, "id"))))
    return conditions


def _distinct_in_clause(edges: Sequence[Edge], bounds: Longs, conditions: Iterable[Expression]) -> list[Expression]:
    """Edges whose times or labels exclude each other never need to be told apart."""
    labels = {f.edge: texts for f, texts in filter(None, map(labels_in, conditions)) if isinstance(f, EdgeField)}
    return [
        Operation("<>", (EdgeField(one, "id"), EdgeField(other, "id")))
        for one, other in combinations(range(len(edges)), 2)
        if edges[one].clause == edges[other].clause
        and min(bounds[one, other], bounds[other, one]) >= 0
        and not (one in labels and other in labels and labels[one].isdisjoint(labels[other]))
    ]


def _must_differ(count: int, conditions: Iterable[Expression]) -> list[frozenset[int]]:
    """Vertices whose labels exclude each other never need to be told apart."""
    found = filter(None, map(labels_in, conditions))
    labels = {field.vertex: texts for field, texts in found if isinstance(field, VertexField)}

    def may_meet(one: int, other: int) -> bool:
        return one != other and not (one in labels and other in labels and labels[one].isdisjoint(labels[other]))

    return [frozenset(other for other in range(count) if may_meet(one, other)) for one in range(count)]
