"""The rows that subqueries are joined to: matches or groups, at each event at which they or those values may change."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from mnemonic_engine.index.records import EARLIEST, LATEST
from mnemonic_engine.native.structs import Longs
from mnemonic_store._base import arrays
from mnemonic_store._execution import finder as reading
from mnemonic_store._execution.history import History
from mnemonic_store._execution.projection import Projection, identified
from mnemonic_store._execution.rows import Transitions
from mnemonic_store._patterns.ast import GroupField, Leaf, Subquery, VertexField

from .changing_matches import ChangingMatches
from .groups.operator import GroupOperator
from .spools import Suspects
from .subqueries.inner_changes import InnerChanges, SubqueryView, gathered
from .versions import Versions

Identified = tuple[Longs, Transitions]  # with a row for each word of their identities


def changed_matches(
    history: History, changing: ChangingMatches, subqueries: Sequence[SubqueryView], *, with_deaths: bool
) -> Iterator[Identified]:
    graph, pattern, suspects = history.graph, changing.finder.pattern, Suspects(history.graph, history.last)

    def suspect(events: Longs, causes: Longs, matches: Projection) -> None:
        suspects.add(events, causes, matches.identities, matches.ids.sum(axis=0))

    for signed in chain(changing.births(history), changing.deaths(history) if with_deaths else ()):
        assert isinstance(signed.rows, Projection)
        suspect(signed.events, signed.causes, signed.rows)
    for subquery in subqueries:
        stage = pattern.subqueries[subquery.plan.number]
        for changes, are_all in gathered(subquery.changes(history), graph.budget.scan_size):
            for near in _matches_near(history, changing.finder, stage, changes):
                births, deaths = changing.lifetimes(history, near)
                places = np.flatnonzero(births + 1 < deaths)  # the others live through no event
                if are_all and len(places):
                    places = places[subquery.in_doubt(history, changes, stage, near.take(places), births[places])]
                matches, births, deaths = near.take(places), births[places], deaths[places]
                for of_change, of_row in subquery.concerned(changes, stage, matches, graph.budget.scan_size):
                    events = changes.events[of_change]
                    if len(kept := np.flatnonzero((births[of_row] <= events) & (events + 1 < deaths[of_row]))):
                        suspect(events[kept], changes.causes[of_change[kept]], matches.take(of_row[kept]))
    for events, causes, identities in suspects.drain():
        matches = identified(graph, pattern, history.first_event + events, identities)
        births, deaths = changing.lifetimes(history, matches)
        was, is_ = ((births <= states) & (states < deaths) for states in (events, events + 1))
        yield identities, Transitions(matches.events, causes, matches, matches, was, is_)


def changed_groups(
    history: History, groups: GroupOperator, fields: Sequence[Leaf], subqueries: Sequence[SubqueryView]
) -> Iterator[Identified]:
    """Its rows have only these `fields`."""
    versions, suspects = Versions(groups, fields, history), Suspects(history.graph, history.last)
    most = history.graph.budget.scan_size
    for numbers, changed in groups.drain():
        versions.note(numbers, changed, changed.was)
        suspects.add(changed.events - history.first_event, changed.causes, numbers[None], numbers)
    for subquery in subqueries:
        stage = groups.pattern.subqueries[subquery.plan.number]
        for changes in subquery.changes(history):
            for numbers in _groups_near(groups, stage, changes, most):
                for of_change, of_row in subquery.concerned(changes, stage, groups.read(numbers)[0], most):
                    found = numbers[of_row]
                    suspects.add(changes.events[of_change], changes.causes[of_change], found[None], found)
    for events, causes, (numbers,) in suspects.drain():
        (before, was), (after, is_) = (versions.at(numbers, states) for states in (events, events + 1))
        yield numbers[None], Transitions(history.first_event + events, causes, before, after, was, is_)


def _matches_near(
    history: History, finder: reading.Finder, stage: Subquery, changes: InnerChanges
) -> Iterator[Projection]:
    """At least those that the changes concern."""
    is_open = changes.spans[0] <= changes.spans[1] if changes.spans else np.ones(len(changes.events), bool)
    if not is_open.any():
        return iter(())
    span, reach = (EARLIEST, LATEST), finder.query.search_plan.reach
    if changes.spans:
        span = int(changes.spans[0][is_open].min()) - reach, int(changes.spans[1][is_open].max()) + reach
    span = max(span[0], int(history.horizons(finder.pattern.window)[0])), min(span[1], LATEST)
    shared = _shared(stage, changes)
    columns = reading.distinct([column[is_open] for column in shared.values()])
    most = reading.FREE_READING + reading.LOOKUP_COST * len(columns[0])
    if len(finder.pattern.edges) == 1 and history.graph.log.has_few_between(*span, most):
        return finder.from_edges(history, history.edges_between(*span))
    vertices = [field.vertex for field in shared if isinstance(field, VertexField)]
    return finder.at_vertices(history, dict(zip(vertices, columns, strict=True)), span)


def _groups_near(groups: GroupOperator, stage: Subquery, changes: InnerChanges, most: int) -> Iterator[Longs]:
    """At least those that the changes concern."""
    shared = {
        field.number: column for field, column in _shared(stage, changes).items() if isinstance(field, GroupField)
    }
    grouping = groups.layout.grouping
    identity = [key for key in range(len(grouping.keys)) if key not in grouping.carried]
    if identity and shared.keys() >= set(identity):
        found = groups.find([arrays.from_words(shared[key], arrays.INTEGER) for key in identity])
        pieces = iter([np.unique(found[found >= 0])])
    else:
        key, wanted = next(iter(shared.items()))
        words = groups.key_words(key)
        pieces = (start + np.flatnonzero(np.isin(words[start:][:most], wanted)) for start in range(0, len(words), most))
    return (numbers for numbers in pieces if len(numbers))


def _shared(stage: Subquery, changes: InnerChanges) -> dict[object, Longs]:
    """The vertices of the changes, by the outer field that each must be."""
    pairs = zip(stage.shared, changes.keys, strict=False)
    return {stage.outer[field.number]: arrays.to_words(key) for (_, field), key in pairs}
