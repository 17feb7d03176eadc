"""Refuses a new query that would give wrong rows on this store, or could never give any."""

from mnemonic_store._base.errors import PatternError
from mnemonic_store._patterns.rewrite import has_span_with_unit
from mnemonic_store._planner.contradictions import check_new_query
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._planner.type_check import type_errors
from mnemonic_store._storage.manifest import Manifest


def check_query(spec: QuerySpec, manifest: Manifest) -> None:
    check_new_query(spec, manifest.settings.window)
    for problem in type_errors(spec, manifest.edge_types, manifest.vertex_types, manifest.names_are_integers):
        raise PatternError(problem.message)
    if manifest.lacks_times and has_span_with_unit(spec.pattern):
        raise PatternError(
            "it has a span of time, and this store's input had no time column, so each edge's time is its id. Read the "
            "input into a new store with --columns time=COLUMN, or write the span as a bare number of edges"
        )
