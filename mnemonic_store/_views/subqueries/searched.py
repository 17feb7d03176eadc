"""A subquery whose matches are looked for when outer rows ask. It stores nothing.

The matches come from the index, by a search from the shared vertices, or for a single edge from the log. A long span
would be read again for every batch. So once such reading has cost as much as the whole span, its matches are tallied by
key, and the tally slides along with the probes: only the edges at the two ends of the span are read. A tally is a
cache. It changes no result, and is made again after a restart.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np
import pyarrow as pa

from mnemonic_engine.index.records import LATEST
from mnemonic_engine.native.structs import Longs
from mnemonic_store._base import arrays
from mnemonic_store._base.snapshot import join_tables
from mnemonic_store._execution import finder as reading
from mnemonic_store._execution.finder import Finder, weights_of
from mnemonic_store._execution.history import History
from mnemonic_store._execution.projection import Projection
from mnemonic_store._execution.rows import Rows
from mnemonic_store._graph.graph import Graph
from mnemonic_store._patterns.ast import Aggregate, Leaf, Subquery
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._planner.subqueries import bounded, plan_subquery
from mnemonic_store._storage.blocks import Edges

from ..changing_matches import ChangingMatches
from ..groups.fields import NoRows
from ..groups.operator import GroupOperator
from .inner_changes import InnerChanges, SubqueryView
from .probes import Items, Probes
from .sweeps import AggregateSweep, CountSweep, add_changes

_MOST_CLUSTERS = 4  # and tallies: rows come at one horizon and go at another, and there may be stragglers
_SCANS_FOR_AN_INDEX = 3  # what a one-off query's own index costs
Span = tuple[int, int]  # of times, up to but without the second


@dataclass(eq=False)
class _Tally:
    """The matches with a time in `span` that are not deleted by the end of the batch."""

    groups: GroupOperator
    span: Span


class SearchedSubquery(SubqueryView):
    def __init__(self, graph: Graph, outer: QuerySpec, number: int, *, is_standing: bool) -> None:
        self._graph, self._lateness, self.plan = graph, outer.options.lateness, plan_subquery(outer.pattern, number)
        plan, pattern = self.plan, self.plan.pattern
        self._is_one_edge = len(pattern.edges) == 1
        is_steady = bool(plan.anchor) or not is_standing  # no match expires for its probes
        self._may_tally = self._is_one_edge and is_steady and not plan.paired_values
        # Without a lifetime, an anchor or a pair to look at, the search may count matches that it does not list.
        is_counted = not (is_standing or plan.anchor or plan.paired_values or self._is_one_edge)
        span = plan.anchor.span if plan.anchor else graph.manifest.longest_span if is_standing else None
        searched = plan.counted if is_counted else bounded(plan.listed, span)
        self.queries = QuerySpec(searched, outer.semantics).plan("" if is_standing else "once")
        self._finders = [Finder(graph, *pair) for pair in zip(self.queries, pattern.expansions, strict=True)]
        is_count = pattern.groupings[0].aggregates == (Aggregate("count", None),)
        self._only_counts = plan.is_existence or (is_count and not is_counted)  # a grouping checks for overflow
        self._tallies: list[_Tally] = []  # the last used first
        # In edges of the log: what the index last cost a probe, what a tally would have saved, and what is free.
        self._price, self._spent = 0, 0
        self._credit = 0 if is_standing else _SCANS_FOR_AN_INDEX * graph.manifest.edges.live

    @property
    def nbytes(self) -> int:
        return sum(tally.groups.nbytes for tally in self._tallies)

    def begin_batch(self, history: History) -> None:
        self._tallies = [tally for tally in self._tallies if tally.span[0] >= history.horizons()[0]]
        for tally in self._tallies:
            changed = history.changed_between(tally.span[0], tally.span[1] - 1)
            for items in self._items(history, self._finders[0].from_edges(history, changed), 0):
                add_changes(tally.groups, items, (items.deaths > history.last).astype(np.int64) - (items.births == 0))
            tally.groups.apply()

    def values(self, history: History, stage: Subquery, rows: Rows, states: Longs) -> dict[Leaf, pa.Array]:
        tables, places, done = [], np.empty(rows.count, np.int64), 0
        for cluster in self._clusters(history, stage, rows):
            own = rows if len(cluster) == rows.count else rows.take(cluster)
            probes = Probes(self.plan, stage, own, states[cluster], self._graph.workers.checkpoint)
            tables.append(self._sweep(history, probes))
            places[cluster[probes.order]], done = done + np.arange(len(cluster)), done + len(cluster)
        if self.plan.paired_values:  # only the outer pattern knows their types
            kinds = NoRows(rows.pattern, rows.catalog)
            tables.append(pa.table([kinds.leaf(field) for field in self.plan.fields], tables[0].column_names))
        columns = join_tables(tables).take(places).columns
        return {field: column.combine_chunks() for field, column in zip(self.plan.fields, columns, strict=True)}

    def changes(self, history: History) -> Iterator[InnerChanges]:
        """An anchored row waits for its span to be over, so only a late edge or a deletion changes its value."""
        anchor, is_late = self.plan.anchor, None
        if anchor and history.added and not history.is_update:
            is_late = history.added.times + self._lateness < history.clocks[history.added.seeds.events]
        for finder in self._finders if self.plan.decisive else ():
            changing = ChangingMatches(finder, {})
            found = chain(changing.births(history, is_late), changing.deaths(history, with_expiry=not anchor))
            for signed in found:
                signed = signed.where(signed.rows.holds(finder.pattern.stages[0].values))
                if isinstance(matches := signed.rows, Projection) and matches.count:
                    keys = [matches.raw(key) for key in finder.pattern.groupings[0].keys]
                    yield InnerChanges(
                        signed.events, signed.causes, keys, self._anchors(history, matches, signed.events)
                    )

    def _anchors(self, history: History, matches: Projection, events: Longs) -> tuple[Longs, Longs] | None:
        """The times of the anchors that see each match, and that were no longer waiting before its event."""
        if not (anchor := self.plan.anchor):
            return None
        earliest, latest = matches.times.min(axis=0), matches.times.max(axis=0)
        decided = history.clocks[events] - self._lateness
        if anchor.is_after:
            return latest - anchor.span, np.minimum(earliest, decided - anchor.span - 1)
        return latest, np.minimum(earliest + anchor.span, decided)

    def _clusters(self, history: History, stage: Subquery, rows: Rows) -> list[Longs]:
        """The rows, cut where many edges lie between their anchors."""
        if not self.plan.anchor:
            return [np.arange(rows.count)]
        times = rows.words(stage.outer[self.plan.anchor.time.number])
        most = reading.FREE_READING + 2 * (rows.count + history.last)
        if self._are_few([(int(times.min()), int(times.max()))], most):
            return [np.arange(rows.count)]
        known = np.unique(times)
        widest = np.sort(np.argsort(np.diff(known))[1 - _MOST_CLUSTERS :]).tolist()
        cuts = [known[gap] for gap in widest if not self._are_few([(int(known[gap]) + 1, int(known[gap + 1]))], most)]
        return [np.flatnonzero((times > low) & (times <= high)) for low, high in pairwise([-LATEST, *cuts, LATEST])]

    def _sweep(self, history: History, probes: Probes) -> pa.Table:
        found, tally, span = self._reading(history, probes)
        sweep: CountSweep | AggregateSweep
        if self._only_counts:
            sweep = CountSweep(self.plan, probes, tally.groups if tally else None)
        else:
            sweep = AggregateSweep(self.plan, probes, tally.groups if tally else self._groups(), is_tally=bool(tally))
        for items in found:
            if tally:
                times, stays = items.matches.times[0], items.deaths > history.last
                tallied, to_tally = (stays & (times >= start) & (times < end) for start, end in (tally.span, span))
                items = items._replace(tallied=tallied.astype(np.int64), to_tally=to_tally.astype(np.int64))
            sweep.take(items, self._graph.budget.scan_size)
        if tally:
            tally.span = span
        return sweep.finish()

    def _reading(self, history: History, probes: Probes) -> tuple[Iterator[Items], _Tally | None, Span]:
        """The cheapest way to the matches that the probes need, and where it leaves the tally that it uses."""
        anchor, (earliest, latest) = self.plan.anchor, probes.span
        # The span that a probe sees, counted from its anchor. Ties at the anchor's own time may lie just outside it.
        start, end = int(history.horizons(self.plan.pattern.window)[0]), LATEST
        if anchor:
            start, end = (1, anchor.span + 1) if anchor.is_after else (-anchor.span, 0)
        whole = earliest + start - 1, latest + end + 1
        kept_from = max(latest + start, int(history.horizons()[-1]))
        span = kept_from, max(latest + end, kept_from)
        if self._is_one_edge and self._are_few([whole], reading.FREE_READING + 2 * probes.count):
            return self._from_log(history, [whole]), None, span

        def moves(old: Span) -> list[Span]:
            """The two ends of the times that the tally and the probes cover. All agree on the times between."""
            outer = min(old[0], whole[0]), max(old[1], whole[1], span[1])
            inner = max(old[0], span[0]), min(old[1], earliest + end)
            return [(outer[0], inner[0]), (inner[1], outer[1])] if inner[0] < inner[1] else [outer]

        affordable = reading.FREE_READING + max(self._price, reading.LOOKUP_COST) * probes.count
        tally = next((tally for tally in self._tallies if self._are_few(moves(tally.span), affordable)), None)
        is_long = self._may_tally and end - start > 2 * (latest - earliest)
        if not tally and is_long and self._are_few([whole], self._spent):
            tally, self._spent = _Tally(self._groups(), (whole[0], whole[0])), 0
        if tally:
            self._tallies = [tally, *(other for other in self._tallies if other is not tally)][:_MOST_CLUSTERS]
            return self._from_log(history, moves(tally.span)), tally, span
        if self._is_one_edge and self._are_few([whole], affordable + self._credit):
            return self._from_log(history, [whole], is_charged=is_long), None, span
        return self._from_index(history, probes, whole, is_charged=is_long), None, span

    def _from_log(self, history: History, spans: list[Span], *, is_charged: bool = False) -> Iterator[Items]:
        """Between two spans, it adds the edges that the batch changes."""

        def pieces() -> Iterator[Edges]:
            for start, end in spans:
                for edges in history.edges_between(start, end - 1):
                    self._spent, self._credit = self._spent + is_charged * len(edges), max(self._credit - len(edges), 0)
                    yield edges
            for (_, start), (end, _) in pairwise(spans):
                yield from history.changed_between(start, end - 1)

        return self._items(history, self._finders[0].from_edges(history, pieces()), 0)

    def _from_index(self, history: History, probes: Probes, span: Span, *, is_charged: bool) -> Iterator[Items]:
        columns = [arrays.to_words(key) for key in probes.keys[: len(self.plan.vertices)]]
        bound = dict(zip(self.plan.vertices, reading.distinct(columns), strict=True))
        cost = reading.LOOKUP_COST * len(columns[0])
        for number, finder in enumerate(self._finders):
            for items in self._items(history, finder.at_vertices(history, bound, (span[0], span[1] - 1)), number):
                cost += 2 * items.matches.count
                yield items
        self._price, self._spent = cost // probes.count, self._spent + is_charged * cost

    def _items(self, history: History, found: Iterable[Projection], expansion: int) -> Iterator[Items]:
        finder = self._finders[expansion]
        for matches in found:
            if conditions := matches.pattern.stages[0].values:
                matches = matches.where(matches.holds(conditions))
            if not matches.count:
                continue
            counts = weights_of(finder.query, matches)
            if finder.query.search_plan.grouped:
                births, deaths = np.zeros_like(counts), np.ones_like(counts)
            elif self.plan.anchor:  # the outer row goes before any edge in its span expires
                births, deaths = history.births(matches.ids), finder.deletions(history, matches)
            else:
                births, deaths = finder.lifetimes(history, matches)
            counts = np.minimum(counts, 1) if self.plan.is_existence else counts
            yield Items(matches, counts, births, deaths, self.plan.pair_tests[expansion])

    def _groups(self) -> GroupOperator:
        return GroupOperator(self._graph, self.plan.pattern, 0, {})

    def _are_few(self, spans: list[Span], most: int) -> bool:
        return all(self._graph.log.has_few_between(start, end - 1, most) for start, end in spans if start < end)
