"""What is amiss with a query, as far as its text and a store's names and types tell."""

from collections.abc import Iterator

from mnemonic_store._base.errors import PatternError
from mnemonic_store._execution import name_hints
from mnemonic_store._execution.query_checks import check_query
from mnemonic_store._graph.graph import Graph
from mnemonic_store._planner.spec import QuerySpec

from .rows import is_ordered


def problems_of(spec: QuerySpec, graph: Graph | None) -> Iterator[str]:
    """None of them stops a query that is standing already."""
    try:
        check_query(spec, graph, is_standing=not is_ordered(spec.pattern))
    except PatternError as error:
        yield f"as a new query it is refused: {error}"
    if not graph or not graph.manifest.edges.inserted:
        return
    yield from name_hints.unknown_attributes(spec.with_function_fields, graph.manifest)
    if name_hints.has_only_one_way_flows(graph.manifest):
        yield from name_hints.one_way_fields(spec.with_function_fields)
    if labels := name_hints.unknown_labels(spec.pattern, graph):
        yield name_hints.describe_labels(labels)
