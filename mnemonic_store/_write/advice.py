"""Warnings about a write that was done, but probably not as it was meant."""

from mnemonic_store._base.units import format_duration
from mnemonic_store._base.warn import warn
from mnemonic_store._execution.name_hints import (
    describe_labels,
    one_way_fields,
    unknown_attributes,
    unknown_labels,
)
from mnemonic_store._graph.graph import Graph
from mnemonic_store._patterns.ast import Pattern
from mnemonic_store._storage.manifest import Counters
from mnemonic_store._views.registry import ViewRegistry, describe_suspension
from mnemonic_store._views.view import View


class Advisor:
    """Tells each standing query, once, of the names that it uses in vain."""

    def __init__(self, graph: Graph, views: ViewRegistry) -> None:
        self._manifest, self._graph, self._views = graph.manifest, graph, views
        self._suspensions = {name: q.suspension for name, q in graph.manifest.queries.items() if q.suspension}
        self._told_of_labels: set[View] = set()
        self._told_of_one_way: set[View] = set()

    def warn_of_one_way(self) -> None:
        for name, _, view in self._views:
            if view not in self._told_of_one_way:
                self._told_of_one_way.add(view)
                for message in one_way_fields(view.spec.with_function_fields):
                    warn(f"the query {name!r}: {message}")

    def warn_of_suspensions(self) -> None:
        """Of those that were there when the store was opened."""
        for name, suspension in self._suspensions.items():
            if name in self._manifest.queries and self._manifest.queries[name].suspension == suspension:
                warn(describe_suspension(name, suspension))
        self._suspensions = {}

    def warn_of_attributes(self) -> None:
        for name, definition, view in self._views:
            if not definition.has_seen_input:
                definition.note_input()
                for message in unknown_attributes(view.spec.with_function_fields, self._manifest):
                    warn(f"the query {name!r}: {message}. It counts as missing")
                self._warn_of_bare_window(name, view.spec.pattern)

    def _warn_of_bare_window(self, name: str, pattern: Pattern) -> None:
        """`--window 3` is seldom meant as three seconds if a query looks at hours."""
        window, is_bare = self._manifest.settings.window, not self._manifest.settings.window_has_unit
        if window is not None and is_bare and pattern.within_has_unit and (pattern.within or 0) > window:
            warn(
                f"the query {name!r} has WITHIN {format_duration(pattern.within or 0)}, but edges live for only "
                f"{format_duration(window)}, since a window without a unit is in seconds. For days, write it like 3d"
            )

    def warn_of_labels(self, only: str | None = None) -> None:
        for name, _, view in self._views if self._manifest.edges.inserted else ():
            if only in (None, name) and view not in self._told_of_labels:
                self._told_of_labels.add(view)
                if labels := unknown_labels(view.spec.pattern, self._graph):
                    warn(f"the query {name!r}: {describe_labels(labels)}")


def warn_of_unsearched(query: str, live: int) -> None:
    if live:
        warn(
            f"the query {query!r} starts from now: {live:,} live {'edge was' if live == 1 else 'edges were'} not "
            "searched for matches that exist already. Use --backfill or backfill=True to get those"
        )


def warn_of_losses(before: Counters, after: Counters, sorting: str = "with --sort or ms.read(..., sort=True)") -> None:
    if late := after.late - before.late:
        offered = late + after.inserted - before.inserted
        warn(
            f"{late:,} of {offered:,} edges ({late / offered:.1%}) were late: older than the window when they came, "
            f"and left out. Put the input in time order {sorting}"
        )
    if missed := after.missed_deletions - before.missed_deletions:
        warn(f"{missed:,} deletion{'s' * (missed > 1)} named an edge that was not live, and changed nothing")
