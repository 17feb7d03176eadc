"""Chooses how a query's matches are counted: by the search, or by formulas on bit lists.

Bit lists cost as much as all the edges that the pattern can use, however few the seeds are. So the search goes first,
and is given up once it has cost about as much as they would. Formulas can be the slower too: each seed at a hub sums
over all its neighbours, where the search knows their dead ends. So while they run long, the search gets further tries.
"""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from functools import cached_property, partial
from typing import cast

from mnemonic_engine.index.records import ID
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.search.counting.tally import MOST_EDGES, Counter, Tally, has_formula
from mnemonic_engine.search.state import ADDED
from mnemonic_engine.search.workers import Found, OutOfPatienceError, Quota
from mnemonic_store._graph.graph import Graph
from mnemonic_store._graph.record_builder import RecordBuilder
from mnemonic_store._planner.plan import QueryPlan

from .one_off import search_once, searcher_once
from .scan_filter import shares_passing
from .searcher import Searcher, SeedSet

LEAST_WORK, WORK_PER_EDGE = 500_000, 40
LEAD, _GROWTH = 16, 4  # the work of the formulas over that of the next try, and of that try over the last
_EDGE_BYTES, _THREAD_BYTES, _FILTER_BYTES = 400, 40, 4  # for an edge that passes a filter, at the peak

_Search = Callable[[Quota], Iterator[Found]]
_Formulas = Callable[[Callable[[], None]], int | None]  # given what to call now and then


class _OutrunError(Exception):
    """The search has finished before the formulas, with this count."""


class Counts:
    """One query's matches: the search lists those that a quota asks for, and the rest are counted."""

    def __init__(self, graph: Graph, query: QueryPlan) -> None:
        self._graph, self._query = graph, query
        self._has_formula = type(query) is QueryPlan and has_formula(query.search_plan)
        size = _EDGE_BYTES + _THREAD_BYTES * graph.budget.threads + _FILTER_BYTES * len(query.filters)
        self._most_edges = min(graph.budget.search_buffer // size, MOST_EDGES)
        self._last: tuple[Longs, Tally] | None = None  # with its batch's clocks
        self._favour = 1  # the search's allowance is so many times the usual, since it last needed that and won

    def changed_by(self, seeds: SeedSet, searcher: Searcher, quota: Quota, *, removes: bool) -> Iterator[Found]:
        """A batch's added, deleted or expired edges. If it `removes`, the dead ones will be asked for."""
        timeline, adds = seeds.seeds.timeline, seeds.change_kind == ADDED
        if self._last and (adds or self._last[0] is not timeline.clocks):
            self._last = None

        def search(quota: Quota) -> Iterator[Found]:
            plan = self._query.search_plan
            return searcher.search(seeds, plan.counting_positions if quota.rows == 0 else plan.listing_positions, quota)

        def by_formulas(pause: Callable[[], None]) -> int | None:
            if not self._last:
                tally = self._counter.count_changes(searcher.tiers(), timeline, pause, adds=adds, removes=removes)
                if not tally:
                    return None
                self._last = timeline.clocks, tally
            return self._last[1].added if adds else self._last[1].removed_by(seeds.records[seeds.members.slots, ID])

        if not self._may_count(quota):
            return search(quota)
        edges = sum(self._graph.manifest.passing[key] for key in self._query.filters)
        return self._either(search, quota, by_formulas, edges)

    def live(self, quota: Quota) -> Iterator[Found]:
        graph, query, live = self._graph, self._query, self._graph.manifest.edges.live
        search, edges = partial(search_once, graph, query), live * len(query.filters)
        if not self._may_count(quota):
            return search(quota)
        if edges > self._most_edges:
            shares = shares_passing(graph, RecordBuilder(query.filters.values()), graph.catalog.new_texts())
            edges = int(sum(shares.values()) * live)

        def by_formulas(pause: Callable[[], None]) -> int | None:
            return self._counter.count_live(searcher_once(graph, query).tiers(), pause)

        return self._either(search, quota, by_formulas, edges)

    @cached_property
    def _counter(self) -> Counter:
        return Counter(self._query.search_plan, self._graph.workers, self._most_edges)

    def _may_count(self, quota: Quota) -> bool:
        return self._has_formula and quota.rows is not None and not quota.stops

    def _either(self, search: _Search, quota: Quota, by_formulas: _Formulas, edges: int) -> Iterator[Found]:
        reported, patience, usual = 0, quota.work, LEAST_WORK + WORK_PER_EDGE * edges
        if edges <= self._most_edges:
            quota.work = self._favour * usual
        try:
            if quota.rows or not self._last:
                with closing(cast(Generator[Found], search(quota))) as results:
                    for found in results:
                        reported += found.count_
                        yield found
                return
        except OutOfPatienceError:
            pass
        finally:
            quota.work = patience
        if (count := self._in_turns(search, by_formulas, usual)) is None:
            count = sum(found.count_ for found in search(quota))
        if count > reported:
            yield Found(count - reported, None)

    def _in_turns(self, search: _Search, by_formulas: _Formulas, usual: int) -> int | None:
        workers = self._graph.workers
        start, favour, self._favour = workers.summed, _GROWTH * self._favour, 1

        def try_searching() -> None:
            nonlocal favour
            workers.checkpoint()
            if workers.summed - start > LEAD * favour * usual:
                quota = Quota(0)
                quota.work = favour * usual
                with suppress(OutOfPatienceError):
                    raise _OutrunError(sum(found.count_ for found in search(quota)))
                favour *= _GROWTH

        try:
            return by_formulas(try_searching)
        except _OutrunError as outrun:
            self._favour = favour
            return int(outrun.args[0])
