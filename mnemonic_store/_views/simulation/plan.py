"""A pattern as the simulations see it, and what they refuse."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from mnemonic_engine.index.sections import ALL_EDGES
from mnemonic_engine.index.tiers import half_edge_table
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.simulation.dual import Arcs
from mnemonic_store._base.errors import PatternError
from mnemonic_store._patterns.ast import Expression, Pattern, VertexField
from mnemonic_store._patterns.rewrite import Field, edges_of, vertices_of, with_fields
from mnemonic_store._planner.plan import EVERY_EDGE, QueryPlan
from mnemonic_store._planner.spec import QuerySpec


class EdgeFilters(QueryPlan):
    """Only a query's filters: a simulation keeps counters of its own in place of DEBI."""

    def __init__(self, spec: QuerySpec, salt: str = "") -> None:
        (planned,) = replace(spec, pattern=_with_loops_opened(spec.pattern)).plan(salt)
        vars(self).update(vars(planned))

    def add_all_edges(self) -> None:
        self.filters[ALL_EDGES] = EVERY_EDGE

    def half_edges(self, arcs: Arcs) -> Longs:
        """One for each arc, and then one for all edges in both directions."""
        edges = [(self.search_plan.edges[edge], end) for edge, end in arcs.ends]
        half_edges = [(e.backward, e.forward, 0) if end else (e.forward, e.backward, 0) for e, end in edges]
        return half_edge_table([*half_edges, (ALL_EDGES, ALL_EDGES, 0)])


def variable_names(pattern: Pattern) -> list[str]:
    return [name or f"#{number}" for number, name in enumerate(pattern.vertices)]


def diameter(pattern: Pattern) -> int:
    """Ignoring direction."""
    hops, reached = 0, [{vertex} for vertex in range(len(pattern.vertices))]
    while min(map(len, reached)) < len(reached):
        ends = [{edge.src, edge.dst} for edge in pattern.edges]
        hops, reached = hops + 1, [some.union(*(pair for pair in ends if pair & some)) for some in reached]
    return hops


def refuse_the_meaningless(spec: QuerySpec) -> None:
    for what, remedy in _meaningless(spec):
        raise PatternError(f"{spec.semantics} does not take {what}: {remedy}, or choose isomorphism or homomorphism")


def _meaningless(spec: QuerySpec) -> Iterator[tuple[str, str]]:
    pattern = spec.pattern
    if pattern.paths:
        yield "variable-length paths", "write the edges out"
    if pattern.within is not None:
        yield "WITHIN, since it judges each edge alone", "let the store's window bound the time"
    if pattern.window is not None:
        yield "WINDOW", "let the store's window bound the time"
    if pattern.subqueries:
        yield "subqueries, since it judges each edge alone", "leave them out"
    if pattern.groupings:
        yield "groups or DISTINCT, since its rows are pairs of a variable and a vertex", "leave them out"
    if pattern.has_return:
        yield "RETURN, since its rows are pairs of a variable and a vertex", "leave it out"
    for condition in (*pattern.conditions, *(value for stage in pattern.stages for value in stage.values)):
        edges, vertices = edges_of(condition), vertices_of(condition)
        if not any(edges <= {n} and vertices <= {edge.src, edge.dst} for n, edge in enumerate(pattern.edges)):
            names = [pattern.edges[edge].name for edge in sorted(edges)]
            names += [pattern.vertices[vertex] for vertex in sorted(vertices)]
            spanned = " and ".join(filter(None, names))
            what = f"a condition that spans two edges, as the one on {spanned} does"
            yield what, "test one edge and its ends in each"


def _with_loops_opened(pattern: Pattern) -> Pattern:
    """Any edge between two vertices of a variable witnesses its loop. So a loop ends at a twin, with the same tests."""
    vertices, edges = list(pattern.vertices), list(pattern.edges)
    twinned: list[Expression] = []
    for number, edge in enumerate(pattern.edges):
        if edge.src == edge.dst:
            on_vertex = [test for test in pattern.conditions if vertices_of(test) == {edge.src}]
            own = [test for test in on_vertex if edges_of(test) <= {number}]
            twinned += [with_fields(test, partial(_of_twin, len(vertices))) for test in own]
            edges[number] = replace(edge, dst=len(vertices))
            vertices.append(None)
    return replace(pattern, vertices=tuple(vertices), edges=tuple(edges), conditions=(*pattern.conditions, *twinned))


def _of_twin(twin: int, field: Field) -> Field:
    return VertexField(twin, field.name) if isinstance(field, VertexField) else field
