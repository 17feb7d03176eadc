"""A subquery whose matches are looked for when outer rows ask. It stores nothing.

The matches come from the index, by a search from the shared vertices, or for a single edge from the log. A long span
would be read again for every batch. So once such reading has cost as much as the whole span, its matches are tallied by
key, and the tally slides along with the probes: only the edges at the two ends of the span are read. A tally is a
cache. It changes no result, and is made again after a restart.
"""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import NamedTuple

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
from mnemonic_store._execution.rows import Flags, Rows
from mnemonic_store._graph.graph import Graph
from mnemonic_store._patterns.ast import Aggregate, Leaf, Subquery, SubqueryField, leaves_of
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._planner.subqueries import SubqueryPlan, bounded, plan_subquery

from ..changing_matches import ChangingMatches
from ..groups.fields import NoRows
from .inner_changes import InnerChanges, SubqueryView
from .probes import Items, Probes
from .sweeps import AggregateSweep, CountSweep, Sweep

FEWEST_CHANGES_TO_BOUND = 3  # of one row; to judge it at fewer costs no more
_MOST_CLUSTERS = 4  # and tallies: rows come at one horizon and go at another, and there may be stragglers
_SCANS_FOR_AN_INDEX = 3  # what a one-off query's own index costs
_SLIDING_COST = 2  # of an edge that enters or leaves a tally, in edges read
Span = tuple[int, int]  # of times, up to but without the second


@dataclass(eq=False)
class _Tally:
    """The matches with a time in `span` that are not deleted by the end of the batch."""

    sweep: Sweep
    span: Span


class _Reach(NamedTuple):
    """The times that some probes see."""

    whole: Span  # any of them may
    first: Span  # the one with the earliest anchor surely does
    kept: Span  # the one with the latest surely does, and they outlast the batch

    @classmethod
    def of(cls, history: History, plan: SubqueryPlan, anchors: tuple[int, int]) -> "_Reach":
        """A probe also sees some of the edges that have its anchor's own time."""
        (earliest, latest), start, end = anchors, int(history.horizons(plan.pattern.window)[0]), LATEST
        if plan.anchor:
            start, end = (1, plan.anchor.span + 1) if plan.anchor.is_after else (-plan.anchor.span, 0)
        kept_from = max(latest + start, int(history.horizons()[-1]))
        kept = kept_from, max(latest + end, kept_from)
        return cls((earliest + start - 1, latest + end + 1), (earliest + start, earliest + end), kept)

    def moves(self, tally: Span) -> list[Span]:
        """The two ends of the times that a tally and the probes cover. All agree on the times between."""
        outer = min(tally[0], self.whole[0]), max(tally[1], self.whole[1], self.kept[1])
        inner = max(tally[0], self.kept[0]), min(tally[1], self.first[1])
        return [(outer[0], inner[0]), (inner[1], outer[1])] if inner[0] < inner[1] else [outer]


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
        self.queries = QuerySpec(searched, outer.semantics, lists=outer.lists).plan("" if is_standing else "once")
        self._finders = [Finder(graph, *pair) for pair in zip(self.queries, pattern.expansions, strict=True)]
        is_count = pattern.groupings[0].aggregates == (Aggregate("count", None),)
        self._only_counts = plan.is_existence or (is_count and not is_counted)  # a grouping checks for overflow
        self._tallies: list[_Tally] = []  # the last used first
        # In edges of the log: what the index last cost a probe, what a tally would have saved, and what is free.
        self._price, self._spent = 0, 0
        self._credit = 0 if is_standing else _SCANS_FOR_AN_INDEX * graph.manifest.edges.live

    @property
    def nbytes(self) -> int:
        return sum(tally.sweep.nbytes for tally in self._tallies)

    def begin_batch(self, history: History) -> None:
        self._tallies = [tally for tally in self._tallies if tally.span[0] >= history.horizons()[0]]
        for tally in self._tallies:
            changed = history.changed_between(tally.span[0], tally.span[1] - 1)
            found = self._items(history, self._finders[0].from_edges(history, changed), 0)
            tally.sweep.change(
                items._replace(tallied=1 * (items.births == 0), to_tally=1 * (items.deaths > history.last))
                for items in found
            )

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

    def seen_by_any(self, history: History, stage: Subquery, rows: Rows, states: Longs) -> Iterator[Rows]:
        """The matches that some of the rows have. Each costs one step, however many rows have it."""
        probes = Probes(self.plan, stage, rows, states, self._graph.workers.checkpoint)
        for items in self._from_index(history, probes, _Reach.of(history, self.plan, probes.span).whole):
            for steps in probes.steps(items, self._graph.budget.scan_size, None):
                yield steps.rows.take(steps.places[(steps.counts > 0) & (steps.probes < probes.count)])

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

    def in_doubt(self, history: History, changes: InnerChanges, stage: Subquery, rows: Rows, states: Longs) -> Flags:
        """On a hub, a late edge or a deletion concerns many rows. But a count that is further from each threshold than
        its row has changes stays on its side."""
        thresholds, leaves = self.plan.thresholds, (leaf for value in stage.outer for leaf in leaves_of(value))
        if thresholds is None or any(isinstance(leaf, SubqueryField) for leaf in leaves):
            return np.ones(rows.count, bool)
        order, _, starts, ends = self._ranges(changes, stage, rows)
        rises, leeway = (
            (np.bincount(bounds, minlength=rows.count + 1) for bounds in (starts, ends)),
            np.empty_like(order),
        )
        leeway[order] = np.subtract(*rises).cumsum()[:-1]
        is_in_doubt = leeway > 0
        if len(busy := np.flatnonzero(leeway >= FEWEST_CHANGES_TO_BOUND)):
            (counts,) = map(arrays.to_words, self.values(history, stage, rows.take(busy), states[busy]).values())
            is_in_doubt[busy] = np.any([np.abs(counts - number) <= leeway[busy] for number in thresholds], axis=0)
        return is_in_doubt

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
        if self._cost([(int(times.min()), int(times.max()))], most) <= most:
            return [np.arange(rows.count)]
        known = np.unique(times)
        widest = np.sort(np.argsort(np.diff(known))[1 - _MOST_CLUSTERS :])
        cuts = [known[gap] for gap in widest if self._cost([(known[gap] + 1, known[gap + 1])], most) > most]
        return [np.flatnonzero((times > low) & (times <= high)) for low, high in pairwise([-LATEST, *cuts, LATEST])]

    def _sweep(self, history: History, probes: Probes) -> pa.Table:
        """By the cheapest way to the matches that the probes need."""
        reach = _Reach.of(history, self.plan, probes.span)
        by_index = reading.FREE_READING + max(self._price, reading.LOOKUP_COST) * probes.count
        if not self._is_one_edge and self.plan.is_existence:
            counts = self._first_matches(history, probes, reading.FREE_READING + reading.LOOKUP_COST * probes.count)
            return pa.table([counts], ["0"])
        if not self._is_one_edge:
            return self._new_sweep().sweep(probes, self._from_index(history, probes, reach.whole))
        most = max(by_index + self._credit, self._spent)
        by_log = self._cost([reach.whole], most)
        moving = {tally: _SLIDING_COST * self._cost(reach.moves(tally.span), most) for tally in self._tallies}
        cheapest = min(by_log, by_index + self._credit, *moving.values())
        tally = next((tally for tally, cost in moving.items() if cost == cheapest), None)
        if self._may_tally:
            at_best = reading.FREE_READING + _SLIDING_COST * self._cost(reach.moves(reach.first), most)
            self._spent += max(min(cheapest, by_index) - 2 * at_best, 0)
            if cheapest > 2 * at_best and self._spent >= by_log:
                tally, self._spent = _Tally(self._new_sweep(is_tally=True), (reach.whole[0], reach.whole[0])), 0
        if tally:
            self._tallies = [tally, *(other for other in self._tallies if other is not tally)][:_MOST_CLUSTERS]
            old, tally.span = tally.span, reach.kept
            found = self._from_log(history, reach.moves(old))
            return tally.sweep.sweep(probes, (_between_spans(history, items, old, tally.span) for items in found))
        if cheapest < by_log:
            return self._new_sweep().sweep(probes, self._from_index(history, probes, reach.whole))
        self._credit = max(self._credit - by_log, 0)
        return self._new_sweep().sweep(probes, self._from_log(history, [reach.whole]))

    def _first_matches(self, history: History, probes: Probes, patience: int) -> Longs:
        """Above zero for each probe that has a match. On a hub it may have very many, so the search is given up
        after so many, and made anew for the probes that have none yet."""
        with closing(self._from_index(history, probes, _Reach.of(history, self.plan, probes.span).whole)) as found:
            counts = self._new_sweep().sweep(probes, _up_to(patience, found))[0].to_numpy().copy()
            if counts.all() or not any(found):
                return counts
        rest = probes.take(unmet := np.flatnonzero(counts == 0))
        counts[unmet[rest.order]] = self._first_matches(history, rest, 2 * patience + 1)
        return counts

    def _new_sweep(self, *, is_tally: bool = False) -> Sweep:
        has_small_keys = len(self.plan.outer_keys) == len(self.plan.vertices)
        kind = CountSweep if self._only_counts and (has_small_keys or not is_tally) else AggregateSweep
        return kind(self._graph, self.plan, is_tally=is_tally)

    def _from_log(self, history: History, spans: list[Span]) -> Iterator[Items]:
        """Between two spans, it adds the edges that the batch changes."""
        pieces = [history.edges_between(start, end - 1) for start, end in spans]
        pieces += [history.changed_between(start, end - 1) for (_, start), (end, _) in pairwise(spans)]
        return self._items(history, self._finders[0].from_edges(history, chain(*pieces)), 0)

    def _from_index(self, history: History, probes: Probes, span: Span) -> Generator[Items]:
        columns = [arrays.to_words(key) for key in probes.keys[: len(self.plan.vertices)]]
        bound = dict(zip(self.plan.vertices, reading.distinct(columns), strict=True))
        cost = reading.LOOKUP_COST * len(columns[0])
        for number, finder in enumerate(self._finders):
            for items in self._items(history, finder.at_vertices(history, bound, (span[0], span[1] - 1)), number):
                cost += 2 * items.matches.count
                yield items
        self._price = cost // probes.count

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
            untallied = np.zeros_like(counts)
            yield Items(matches, self.plan.pair_tests[expansion], counts, births, deaths, untallied, untallied)

    def _cost(self, spans: list[Span], most: int) -> int:
        return sum(self._graph.log.cost_between(start, end - 1, most) for start, end in spans if start < end)


def _up_to(most: int, found: Iterator[Items]) -> Iterator[Items]:
    for items in found:
        yield items
        if (most := most - items.matches.count) < 0:
            return


def _between_spans(history: History, items: Items, old: Span, new: Span) -> Items:
    """For a tally that moves from one to the other."""
    times, stays = items.matches.times[0], items.deaths > history.last
    tallied, to_tally = (1 * (stays & (times >= start) & (times < end)) for start, end in (old, new))
    return items._replace(tallied=tallied, to_tally=to_tally)
