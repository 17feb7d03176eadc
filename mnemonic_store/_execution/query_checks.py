"""Refuses a new query that would give wrong rows on this store, or a standing one that could never give any."""

from mnemonic_store._base.errors import PatternError
from mnemonic_store._base.warn import warn
from mnemonic_store._graph.graph import Graph
from mnemonic_store._patterns.ast import Ordering
from mnemonic_store._patterns.rewrite import has_span_with_unit
from mnemonic_store._planner.contradictions import check_can_fire
from mnemonic_store._planner.horizons import check_horizons, horizon_warnings
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._planner.type_check import type_errors

from .text_order import text_orders


def check_query(spec: QuerySpec, graph: Graph | None, *, is_standing: bool = False) -> None:
    """Without a store, only what the query's text shows."""
    pattern = spec.pattern
    if pattern.within is not None and len(pattern.edges) == 1:
        raise PatternError(
            "WITHIN bounds the time between a match's edges, so it has no effect on a pattern of one edge: leave it "
            "out. To count recent edges only, write WINDOW in its place"
        )
    if any(inner.pattern.within is not None and len(inner.pattern.edges) == 1 for inner in pattern.subqueries):
        raise PatternError(
            "WITHIN has no effect on a subquery of one edge: say from which outer edge the span counts, as in "
            "WITHIN 1h AFTER x or WITHIN 1h BEFORE x, or give the whole query a WINDOW"
        )
    check_horizons(pattern, spec.options.lateness, graph.manifest.settings.window if graph else None)
    if is_standing:
        if any(isinstance(stage, Ordering) for stage in pattern.stages):
            raise PatternError(
                "a standing query reports rows as they come and go, so it takes no ORDER BY, SKIP or LIMIT: leave "
                "them out and set a threshold in WHERE, or ask once, with `mnemonic-store query` or store.match"
            )
        check_can_fire(spec, graph.manifest.settings.window if graph else None)
    if graph is None:
        return
    manifest = graph.manifest
    for warning in horizon_warnings(pattern):
        warn(warning)
    for problem in type_errors(spec, manifest.edge_types, manifest.vertex_types, manifest.names_are_integers):
        raise PatternError(problem.message)
    for order in text_orders(pattern, manifest.edge_types, manifest.vertex_types):
        if message := order.problem(graph, None, {}):
            raise PatternError(message)
    if manifest.lacks_times and has_span_with_unit(pattern):
        raise PatternError(
            "it has a span of time, and this store's input had no time column, so each edge's time is its id. Read the "
            "input into a new store with --columns time=COLUMN, or write the span as a bare number of edges"
        )
