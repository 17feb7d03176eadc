"""Finds the views that a batch concerns, so that the others cost it no step in Python."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mnemonic_engine.index.sections import ALL_EDGES
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.search import triage
from mnemonic_store._execution.history import History
from mnemonic_store._execution.searcher import SeedSet
from mnemonic_store._graph.graph import Graph
from mnemonic_store._graph.record_builder import Part, RecordBuilder, costly_parts, is_quick
from mnemonic_store._planner.plan import Filter, QueryPlan
from mnemonic_store._storage.manifest import Definition

from .cues import Cues, Horizon
from .view import Searchers, View

FEWEST_TO_TRY = 4  # plans: a triage costs about as much as to start two searches
Standing = tuple[str, Definition, View]


class Roster:
    """The queries that are not suspended, while they stay the same. A view is known by its place among them."""

    def __init__(self, graph: Graph, standing: list[Standing]) -> None:
        self._graph, self.standing = graph, standing
        self._busy = set[int]()  # in the batch under way

    @cached_property
    def windows(self) -> list[int | None]:
        """The views' own, and None for the store's."""
        return list(dict.fromkeys(view.window for _, _, view in self.standing))

    @cached_property
    def simulations(self) -> list[Standing]:
        return [(name, definition, view) for name, definition, view in self.standing if not view.spec.is_search]

    @cached_property
    def having_costly(self) -> dict[Part, set[str]]:
        """The names of the queries whose filters have each part that may take any time."""
        names = defaultdict[Part, set[str]](set)
        for name, _, view in self.standing:
            for item in (item for query in view.queries for item in query.filters.values()):
                for part in costly_parts(item):
                    names[part].add(name)
        return names

    def following(self, window: int | None, seeds: SeedSet, searchers: Searchers) -> list[Standing]:
        """Those of the views with this window of their own that may have work with the seeds."""
        if window not in (tables := self._tables).untried:
            return []
        places = set(tables.untried[window].cued(seeds.members.bounds))
        if trials := tables.trials.get(window):
            places.update(trials.passing(self._graph, seeds, searchers))
        self._busy |= places
        return self._at(places.union(place for place in tables.uncued if self.standing[place][2].window == window))

    def settling(self, history: History) -> list[Standing]:
        """Those that have to settle the batch, once they have followed its seeds."""
        tables = self._tables
        if history.deleted:
            self._busy.update(tables.anchored.cued(history.deleted.members.bounds))
        if (added := history.added) and (places := tables.anchored.cued(added.members.bounds)):
            self._busy.update(np.compress(tables.latenesses[places] < added.lateness, places).tolist())
        for horizon, (builder, awaiting) in tables.awaited.items():
            if not self._busy.issuperset(awaiting.places):
                self._busy.update(awaiting.cued(self._bounds_of(builder, history, horizon)))
        self._busy = self._busy.intersection(tables.settling).union(tables.uncued)
        return self._at(self._busy)

    def ending(self) -> list[Standing]:
        """Those that have settled the batch."""
        busy, self._busy = self._busy, set()
        return self._at(busy)

    @cached_property
    def _tables(self) -> "_Tables":
        return _Tables([view for _, _, view in self.standing], self._graph.index.builder.bits)

    def _at(self, places: Iterable[int]) -> list[Standing]:
        return [self.standing[place] for place in sorted(places)]

    def _bounds_of(self, builder: RecordBuilder, history: History, horizon: Horizon) -> Longs:
        """As of members: they rise at each filter that some edge passes which the horizon passes."""
        passed = np.zeros((1, builder.layout.mask_words), np.int64)
        for edges in history.edges_between(*horizon.passed(history)):
            passed |= np.bitwise_or.reduce(builder.masks(edges, self._graph.catalog), axis=0)
        return np.append(0, np.unpackbits(passed.view(np.uint8), bitorder="little").cumsum())


class _ByFilter:
    """Views, each with the bits of the filters that cue it."""

    def __init__(self, pairs: Iterable[tuple[int, int]]) -> None:
        self._places, self._bits = np.array(sorted(set(pairs)), np.int64).reshape(-1, 2).T
        self.places = set(self._places.tolist())

    def cued(self, bounds: Longs) -> list[int]:
        """Those with a filter that has members."""
        return self._places[bounds[self._bits + 1] > bounds[self._bits]].tolist() if self.places else []


class _Trials:
    """Plans that concern their views only if they pass a trial."""

    def __init__(self, plans: Sequence[tuple[int, QueryPlan]], bits: dict[int, int]) -> None:
        self._places, self._queries = np.array([place for place, _ in plans]), [query for _, query in plans]
        self._reads_all_edges = np.array([ALL_EDGES in query.filters for query in self._queries])
        self._triage = triage.Triage([query.search_plan for query in self._queries], bits)

    def passing(self, graph: Graph, seeds: SeedSet, searchers: Searchers) -> list[int]:
        counts = self._triage.place(seeds.members, seeds.change_kind, seeds.lateness if seeds.are_coming else 0)
        passes = counts > 0
        if len(tried := np.flatnonzero(passes & (counts <= triage.MOST_SEEDS))) >= FEWEST_TO_TRY:
            tiers = searchers(self._queries[tried[self._reads_all_edges[tried].argmax()]]).tiers()
            passes[tried] = self._triage.passing(tried, graph.workers, tiers, seeds.seeds, seeds.members, seeds.span)
        return self._places[passes].tolist()


class _Awaited(NamedTuple):
    builder: RecordBuilder  # with only the conditions that are cheap, since no query is charged for these
    views: _ByFilter


class _Tables:
    def __init__(self, views: Sequence[View], bits: dict[int, int]) -> None:
        cues = {place: cue for place, view in enumerate(views) if (cue := view.cues)}
        self.uncued = set(range(len(views))) - cues.keys()
        self.settling = {place for place, cue in cues.items() if cue.settles}
        self.latenesses = np.array([view.spec.options.lateness for view in views], np.int64)
        self.anchored = _by_filter([(place, query) for place, cue in cues.items() for query in cue.anchored], bits)
        self.awaited = _by_horizon(cues)
        self.trials, self.untried = dict[int | None, _Trials](), dict[int | None, _ByFilter]()
        matched: dict[int | None, list[tuple[int, QueryPlan]]] = {view.window: [] for view in views}
        for place, cue in cues.items():
            matched[views[place].window] += [(place, query) for query in cue.matched]
        for window, plans in matched.items():
            if len(tried := [plan for plan in plans if _can_be_tried(plan[1], window)]) >= FEWEST_TO_TRY:
                self.trials[window] = _Trials(tried, bits)
                plans[:] = [plan for plan in plans if not _can_be_tried(plan[1], window)]
            self.untried[window] = _by_filter(plans, bits)


def _can_be_tried(query: QueryPlan, window: int | None) -> bool:
    """Another kind of plan runs a search of its own."""
    return type(query) is QueryPlan and len(query.pattern.edges) > 1 and query.pattern.window == window


def _by_filter(plans: Collection[tuple[int, QueryPlan]], bits: dict[int, int]) -> _ByFilter:
    return _ByFilter((place, bits[key]) for place, query in plans for key in query.filters)


def _by_horizon(cues: dict[int, Cues]) -> dict[Horizon, _Awaited]:
    awaiting = defaultdict[Horizon, list[tuple[int, Filter]]](list)
    for place, cue in cues.items():
        for horizon, item in cue.awaited:
            cheap = filter(is_quick, item.conditions) if costly_parts(item) else item.conditions
            awaiting[horizon].append((place, Filter(frozenset(cheap), (), "")))
    tables = {}
    for horizon, pairs in awaiting.items():
        builder = RecordBuilder(item for _, item in pairs)
        tables[horizon] = _Awaited(builder, _ByFilter((place, builder.bits[item.key]) for place, item in pairs))
    return tables
