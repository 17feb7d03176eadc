"""The store through one batch: when each edge comes and goes.

State s is the store after s of the batch's events. Whatever lives from state `birth` to before state `death` has these
two numbers as its lifetime. The store's window, a query's own and every deadline are horizons that trail the clock, so
a lifetime follows from an edge's id and time alone, and nothing that is pending need be kept.
"""

from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial

import numpy as np

from mnemonic_engine.index.records import FILTER_MASK, ID, LATEST
from mnemonic_engine.index.timeline import Timeline
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.search.state import DELETED, EXPIRED, LIVE
from mnemonic_store._graph.graph import Graph
from mnemonic_store._graph.record_builder import RecordBuilder
from mnemonic_store._planner.plan import QueryPlan
from mnemonic_store._storage.blocks import Edges

from .one_off import searcher_once
from .rows import Flags
from .searcher import Searcher, SeedSet

_NONE = np.zeros(0, np.int64)


class History:
    is_update = False

    def __init__(self, graph: Graph, timeline: Timeline, searchers: Callable[[QueryPlan], Searcher]) -> None:
        """The manifest must not show the batch yet. Its `added` and `deleted` edges are for the caller to set."""
        manifest = graph.manifest
        self.graph, self.searchers, self._timeline = graph, searchers, timeline
        self.first_event, self.last = timeline.first_event, len(timeline.clocks)  # the last state
        self.clocks = np.append(manifest.clock, timeline.clocks)  # by state
        self._horizons = np.append(manifest.horizon, np.maximum(timeline.clocks - timeline.window, manifest.horizon))
        self._earlier_horizon = manifest.earlier_horizon
        self.added: SeedSet | None = None
        self.deleted: SeedSet | None = None
        self._made: dict[object, SeedSet] = {}
        self._windows: dict[int | None, Longs] = {None: self._horizons}

    @classmethod
    def at_rest(cls, graph: Graph, searchers: Callable[[QueryPlan], Searcher] | None = None) -> "History":
        """The live edges as they are. By default it serves plans that the index need not know."""
        timeline = Timeline(first_event=graph.manifest.events, clocks=_NONE, ids=_NONE, window=LATEST)
        return cls(graph, timeline, searchers or cache(partial(searcher_once, graph)))

    def horizons(self, window: int | None = None) -> Longs:
        """By state: the edges that are older have left this window, or the store's."""
        if window not in self._windows:
            self._windows[window] = np.maximum(self._horizons, self.clocks - (window or 0))
        return self._windows[window]

    @cached_property
    def highest_horizons(self) -> Longs:
        """By state: the store may lack edges that are older. That stays so when its window grows."""
        return np.maximum(self._horizons, self._earlier_horizon)

    def births(self, ids: Longs) -> Longs:
        """Of edges or, given a row of ids for each pattern edge, of matches."""
        ids = ids.max(axis=0) if ids.ndim > 1 else ids
        if self._are_ids_consecutive:
            return (ids + (1 - self._timeline.ids[0])).clip(0, self.last)
        return _passing(self._timeline.ids, ids)

    def deletions(self, ids: Longs) -> Longs:
        """The states in which these edges are first seen deleted. Like every death, one past the last if none."""
        if not self.deleted:
            return np.full(len(ids), self.last + 1)
        known, states = self._deletions
        places = np.searchsorted(known, ids).clip(max=len(known) - 1)
        return np.where(known[places] == ids, states[places], self.last + 1)

    def expiries(self, times: Longs, horizons: Longs) -> Longs:
        return _passing(horizons, times)

    def openings(self, times: Longs) -> Longs:
        """The first states in which the clock has reached these times."""
        return _passing(self.clocks, times - 1)

    def edges_between(self, start: int, end: int) -> Iterator[Edges]:
        """Those that are live in some state, with times from `start` to `end` inclusive."""
        yield from self._undeleted_between(start, end)
        yield from self._edges_of(self.deleted, start, end)

    def changed_between(self, start: int, end: int) -> Iterator[Edges]:
        """Those of them that the batch adds or deletes."""
        yield from self._edges_of(self.deleted, start, end)
        yield from self._edges_of(self.added, start, end, unless_deleted=True)

    @cached_property
    def whole(self) -> Timeline:
        """Of one event, which sees every edge that is live in some state."""
        sight = {"clocks": self.clocks.max(), "ids": LATEST, "deaths": 0}
        return Timeline(first_event=self.first_event, window=LATEST, **{k: np.array([v]) for k, v in sight.items()})

    def seeing_all(self, builder: RecordBuilder, records: Longs) -> SeedSet:
        return SeedSet(LIVE, builder, records, np.zeros(len(records), np.int64), self.whole)

    def as_live(self, seeds: SeedSet) -> SeedSet:
        """The added or deleted edges, as seeds that see all."""
        if (key := (seeds, LIVE)) not in self._made:
            self._made[key] = self.seeing_all(seeds.builder, seeds.records)
        return self._made[key]

    def within(self, seeds: SeedSet, window: int | None) -> SeedSet:
        """The added or deleted edges, as a query with this window of its own sees them."""
        if window is not None and (seeds, "window", window) not in self._made:
            events = seeds.seeds.events
            is_seen = seeds.times >= self.horizons(window)[events + (seeds.change_kind != DELETED)]
            seen = self._seen(seeds.change_kind, seeds.records, events, window, is_seen)
            self._made[seeds, "window", window] = seen
            seen.are_coming, seen.is_update = seeds.are_coming, seeds.is_update
        return self._made.get((seeds, "window", window), seeds)

    def leaving(self, window: int) -> Iterator[SeedSet]:
        """The edges that a query's own window leaves behind."""
        horizons = self.horizons(window)
        for edges in self.edges_between(int(horizons[0]), int(horizons[-1]) - 1):
            ids, deaths = edges.core("id"), self.expiries(edges.core("time"), horizons)
            was_seen = (self.births(ids) < deaths) & (deaths < self.deletions(ids))
            yield self._seen(EXPIRED, self.graph.index.records(edges), deaths - 1, window, was_seen)

    def _undeleted_between(self, start: int, end: int) -> Iterator[Edges]:
        if (start := max(start, int(self._horizons[0]))) <= end:
            yield from self.graph.log.live(start, self.graph.budget.scan_size, until=end)

    def _seen(self, change_kind: int, records: Longs, events: Longs, window: int, is_seen: Flags) -> SeedSet:
        """The others pass no filter. They keep their places, by which a search knows the order of deletions."""
        builder, own = self.graph.index.builder, self._timeline
        if not is_seen.all():
            records = records.copy()
            records[~is_seen, FILTER_MASK : FILTER_MASK + builder.layout.mask_words] = 0
        timeline = Timeline(first_event=own.first_event, clocks=own.clocks, ids=own.ids, deaths=own.deaths)
        timeline.window = window
        return SeedSet(change_kind, builder, records, events, timeline)

    @cached_property
    def _are_ids_consecutive(self) -> bool:
        return self.last > 0 and bool((np.diff(self._timeline.ids) == 1).all())

    @cached_property
    def _deletions(self) -> tuple[Longs, Longs]:
        assert self.deleted
        order = np.argsort(self.deleted.records[:, ID])
        return self.deleted.records[order, ID], self.deleted.seeds.events[order] + 1

    def _edges_of(self, seeds: SeedSet | None, start: int, end: int, *, unless_deleted: bool = False) -> list[Edges]:
        if not seeds or start > min(end, seeds.span[1]) or end < seeds.span[0]:
            return []
        ids = seeds.records[(seeds.times >= start) & (seeds.times <= end), ID]
        ids = ids[self.deletions(ids) > self.last] if unless_deleted else ids
        return [self.graph.log.find(ids)[0]] if len(ids) else []


def _passing(rising: Longs, values: Longs) -> Longs:
    """For each value, the first place that has a greater one. Most lie wholly before or after a batch."""
    if not (len(rising) and len(values)) or values.max() < rising[0]:
        return np.zeros(len(values), np.int64)
    if values.min() >= rising[-1]:
        return np.full(len(values), len(rising))
    return np.searchsorted(rising, values, "right")
