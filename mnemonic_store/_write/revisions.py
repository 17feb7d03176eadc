"""A standing query that changes: by an edit, or by other values for its parameters. It reports how its rows differ."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mnemonic_engine.primitives.dictionary import Dictionary
from mnemonic_engine.search.workers import Quota
from mnemonic_store._execution.changed_verdicts import changed_verdicts
from mnemonic_store._graph.graph import Graph
from mnemonic_store._graph.record_builder import RecordBuilder, costly_parts
from mnemonic_store._patterns.ast import Pattern
from mnemonic_store._planner.list_names import ListNames, differ_only_in_filters, succession
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._storage.manifest import Definition
from mnemonic_store._views import view_of
from mnemonic_store._views.difference import Difference
from mnemonic_store._views.format_1 import Interrupted
from mnemonic_store._views.registry import ViewRegistry
from mnemonic_store._views.view import ResultPart, View

from .collector import Step
from .updates import apply_update

_EDGES_IN_TRIAL = 1 << 14  # between two looks at the time


def reword(graph: Graph, views: ViewRegistry, name: str, pattern: Pattern) -> None:
    """Takes new comments and spacing, unless that would rename a column which is named as it is written."""
    if pattern.text != graph.manifest.queries[name].pattern:
        old, new = ([column.name for column in one.columns] for one in (views.named(name).spec.pattern, pattern))
        if old == new:
            graph.manifest.amend_query(name, pattern=pattern.text)


def apply_definition(
    graph: Graph, views: ViewRegistry, name: str, definition: Definition, spec: QuerySpec, *, backfill: bool
) -> Iterator[Step]:
    """Registers a query, perhaps in the place of another. The steps are for that query alone."""
    stored, difference = graph.manifest.queries.get(name), None
    if stored and not stored.suspension:
        difference = Difference.of_edit(graph, views.named(name).spec, spec)
    if stored and difference:
        if isinstance(old := views.named(name), Interrupted):
            yield lambda _, quota: old.end_event(quota)
        yield lambda view, quota: view.end_stride(quota)
        definition = replace(definition, added=stored.added, removed=stored.removed)
    views.register(name, definition, spec, begins=False)
    yield _beginning(difference, graph.manifest.events, with_added=backfill)


def _beginning(difference: Difference | None, event: int, *, with_added: bool) -> Step:
    def step(view: View, quota: Quota) -> Iterator[ResultPart]:
        assert view.definition
        if view.definition.time_limit:
            _try_filters(view)
        view.begin()
        if difference:
            yield from difference.parts(quota, event, view.definition, added=with_added)
        elif with_added:
            yield from view.live_rows(quota)

    return step


def _try_filters(view: View) -> None:
    """Indexing is broken off only between two runs. So a costly filter first sees the live edges on its own."""
    graph, filters = view.graph, (item for query in view.queries for item in query.filters.values())
    if costly := [item for item in filters if costly_parts(item) and item.key not in graph.manifest.passing]:
        builder = RecordBuilder(item for item in costly if item.is_computable)
        for edges in graph.log.live(graph.manifest.horizon, _EDGES_IN_TRIAL):
            builder.records(edges, graph.catalog, Dictionary())
            graph.workers.checkpoint()


def apply_parameters(
    graph: Graph, views: ViewRegistry, name: str, params: dict[str, Any], spec: QuerySpec
) -> Iterator[Step]:
    """One event. If only filters change, the work is in proportion to the edges that they judge differently."""
    manifest, old = graph.manifest, views.named(name)
    spec, pairs = replace(spec, lists=ListNames(old.spec.lists.salt)), None
    if differ_only_in_filters(old.spec.pattern, spec.pattern) and not spec.options.unique:
        planned = view_of(graph, spec)
        planned.cited = old.cited  # evidence has plans of its own
        pairs = succession(old.queries, planned.queries)
    if pairs is not None:
        lists = spec.lists._replace(inherited=[[new.key, one.key] for one, new in pairs if new.key != one.key])
        ids = np.zeros(0, np.int64)

        def judging(view: View, quota: Quota) -> Iterator[ResultPart]:
            nonlocal ids
            ids = changed_verdicts(graph, pairs)
            return iter(())

        def switch() -> None:
            if name in views.overrun:
                manifest.amend_query(name, params=params)
            else:
                views.amend(ids, partial(views.hand_over, name, params, replace(spec, lists=lists)))

        yield _only(old, judging)
        yield from apply_update(graph, views, ids, switch, only=name)
        return
    yield _only(old, lambda view, quota: view.end_stride(quota))
    yield from apply_update(graph, views, np.zeros(0, np.int64), lambda: None, only=name)
    views.register(name, replace(manifest.queries[name], params=params, state={}, blobs=[]), spec, begins=False)
    difference = Difference.of_parameters(graph, old.spec, spec)
    yield _only(views.named(name), _beginning(difference, manifest.events - 1, with_added=True))


def _only(chosen: View, step: Step) -> Step:
    return lambda view, quota: step(view, quota) if view is chosen else iter(())
