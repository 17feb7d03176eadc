"""The evidence for rows that come of matches.

A match has its own edges. A group keeps the edges of its matches as one more aggregate, and a group of groups keeps
those groups. A subquery adds the edges of its matches: it is asked again, for the added rows alone. For that, a group
also keeps what its members asked.

Lists of edges are first read only at their newest end. A row whose total that leaves in doubt has them read in full.
The members of a group on a hub ask for nearly the same edges, so their lists are read as one.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np
import pyarrow as pa

from mnemonic_engine.index.timeline import Timeline
from mnemonic_engine.native.structs import Longs
from mnemonic_store._base import arrays
from mnemonic_store._execution.history import History
from mnemonic_store._execution.rows import ColumnRows, Rows
from mnemonic_store._graph.graph import Graph
from mnemonic_store._patterns.ast import Aggregate, Subquery, SubqueryField
from mnemonic_store._planner.plan import QueryPlan
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._storage.manifest import Definition

from ..groups import sortable
from ..groups.fields import NoRows
from ..groups.operator import GroupOperator
from ..subqueries.searched import SearchedSubquery
from .columns import Behind, joined, together, with_evidence
from .members import fields_asked, ids_of, keeping_members, listing_members, number_of, subqueries_by_segment

FEW, ALL = 250, 1_000_000  # the edges that are read of one list
LISTS_AT_ONCE = 1 << 12  # of few
MOST_LISTED_APART = 1 << 15  # edges, in the lists of one owner: beyond that, a search of its own costs less
Searches = dict[tuple[int, int], SearchedSubquery]  # by a subquery's number, and how many edges it lists


class Evidence:
    def __init__(self, graph: Graph, spec: QuerySpec, definition: Definition) -> None:
        self._graph, self._definition = graph, definition
        self.spec = replace(spec, pattern=keeping_members(spec.pattern))  # for the query's chain
        self._segments = [[stage.number for stage in some] for some in subqueries_by_segment(spec.pattern)]
        pattern, numbers = spec.pattern, [number for some in self._segments for number in some]
        # An anchor is not in its own span.
        is_anchored = len(numbers) == len(pattern.edges) == 1 and pattern.subqueries[numbers[0]].anchor
        self._may_overlap = bool(pattern.groupings) or not is_anchored
        self._listings = {
            (number, most): replace(spec, pattern=listing_members(pattern, number, most))
            for number, most in product(numbers, (FEW, ALL) if self._may_overlap else (FEW,))
        }
        self._first_event, self._clocks = 0, np.zeros(1, np.int64)  # by state, as in a History
        self._history: History | None = None
        self._subqueries: Searches = {}

    @property
    def queries(self) -> list[QueryPlan]:
        return [query for subquery in self._standing.values() for query in subquery.queries]

    def follow(self, timeline: Timeline) -> None:
        """Rows are about to come straight from a search."""
        self._first_event, self._clocks = timeline.first_event, np.append(0, timeline.clocks)

    def settle(self, history: History) -> None:
        """Rows are about to come of a batch."""
        self._look_at(history, self._standing)
        for subquery in self._standing.values():
            subquery.begin_batch(history)

    def rest(self) -> None:
        """The live rows are about to come."""
        self._look_at(History.at_rest(self._graph), self._searches(is_standing=False))

    def end_batch(self) -> None:
        self._history, self._subqueries = None, {}

    def attach(self, table: pa.Table, rows: Rows, events: Longs, groupings: Sequence[GroupOperator]) -> pa.Table:
        """`table` shows these added rows."""
        states = np.clip(events - self._first_event + 1, 0, len(self._clocks) - 1)
        pieces, lists = [], np.full(rows.count, len(self._segments[-1]) + bool(groupings))
        if len(groupings) > 1 or any(self._segments[:-1]):
            lists += groupings[-1].members(-1, self._groups(rows), self._until(states), 0)[0]
        for places in _pieces(lists, LISTS_AT_ONCE):
            some = rows.take(places) if len(places) < rows.count else rows
            found = self._behind(some, states[places], groupings, self._segments[-1], FEW)
            if self._may_overlap and len(doubted := found.in_doubt()):
                bounds = found.totals[doubted]
                found.totals[doubted] = self._totals(some.take(doubted), states[places[doubted]], groupings, bounds)
            pieces.append(found.shown())
        return with_evidence(self._graph, self._definition, table, self._clocks[states], joined(pieces))

    @cached_property
    def _standing(self) -> Searches:
        return self._searches(is_standing=True)

    def _searches(self, *, is_standing: bool) -> Searches:
        return {
            (number, most): SearchedSubquery(self._graph, spec, number, is_standing=is_standing)
            for (number, most), spec in self._listings.items()
        }

    def _look_at(self, history: History, subqueries: Searches) -> None:
        self._history, self._subqueries = history, subqueries
        self._first_event, self._clocks = history.first_event, history.clocks

    def _groups(self, rows: Rows) -> Longs:
        return rows.words(number_of(rows.pattern, len(self._segments) - 2))

    def _until(self, states: Longs) -> Longs:
        """The first event that each does not include."""
        return np.where(states == len(self._clocks) - 1, np.iinfo(np.int64).max, self._first_event + states)

    def _totals(self, rows: Rows, states: Longs, groupings: Sequence[GroupOperator], bounds: Longs) -> Longs:
        """From the whole lists. Many rows may ask a subquery the same, as on a hub, so the first is kept apart."""
        apart, others = self._segments[-1][:1], self._segments[-1][1:]
        totals = self._listed(apart[0], rows, states, FEW).totals if apart else np.zeros_like(bounds)
        for places in _pieces(bounds - totals, ALL):
            some = rows.take(places)
            rest = self._behind(some, states[places], groupings, others, ALL)
            shared = self._shared(apart[0], some, states[places], totals[places], rest) if apart else 0
            totals[places] += rest.totals - shared
        return totals

    def _shared(self, number: int, rows: Rows, states: Longs, sizes: Longs, edges: Behind) -> Longs:
        """For each row, how many of these edges are also among those of a subquery, which has `sizes`."""
        asked = sortable.pack([pa.array(states), *map(rows.raw, fields_asked(rows.pattern.subqueries[number]))])
        _, firsts, lists = np.unique(asked.dictionary_encode().indices, return_index=True, return_inverse=True)
        is_shared, step = np.zeros(len(edges.ids), bool), self._graph.manifest.next_id
        for some in _pieces(sizes[firsts], ALL):
            inner = self._listed(number, rows.take(firsts[some]), states[firsts[some]], ALL)
            is_shared |= np.isin(lists[edges.rows] * step + edges.ids, some[inner.rows] * step + inner.ids)
        return np.bincount(edges.rows[is_shared], minlength=rows.count)

    def _behind(
        self, rows: Rows, states: Longs, groupings: Sequence[GroupOperator], subqueries: list[int], most: int
    ) -> Behind:
        """`subqueries` are of those after the last grouping."""
        parts = []
        for number in subqueries:
            places = np.arange(rows.count)
            if rows.pattern.subqueries[number].aggregates[0] == Aggregate("count", None):
                places = np.flatnonzero(rows.words(SubqueryField(number)))
            if len(places):
                parts.append(self._inner(number, rows.take(places), places, states, most))
        if groupings:
            parts += self._behind_groups(groupings, self._groups(rows), states, most)
            return together([part.taking_turns() for part in parts]).distinct() if parts[1:] else parts[0].distinct()
        ids = np.column_stack([rows.words(field) for field in ids_of(rows.pattern)])
        owners = np.repeat(np.arange(rows.count), ids.shape[1])
        own = Behind.whole(rows.count, owners, ids.ravel(), np.zeros_like(owners))
        return together([own, *(part.taking_turns() for part in parts)]).distinct()

    def _behind_groups(
        self, groupings: Sequence[GroupOperator], groups: Longs, states: Longs, most: int
    ) -> Iterator[Behind]:
        """For groups of the last grouping: the edges of each subquery before it, and those of their matches."""
        *earlier, last = groupings
        until, numbers = self._until(states), self._segments[len(earlier)]
        for index, number in enumerate(numbers, -2 - len(numbers)):
            _, sizes, words = last.members(index, groups, until, None)
            owners = np.repeat(np.arange(len(groups)), sizes)
            found = [
                self._inner(number, rows, owners[places], states, most)
                for places, rows in self._asking(number, arrays.look_up(last.texts, words))
            ]
            yield together(found)
        totals, sizes, members = last.members(-1, groups, until, None if earlier else most)
        if not earlier:
            yield Behind.newest(totals, sizes, members)
            return
        owners = np.repeat(np.arange(len(groups)), sizes)
        for lower in self._behind_groups(earlier, members, states[owners], most):
            yield lower.of_rows(owners, len(groups))

    def _asking(self, number: int, packed: pa.Array) -> Iterator[tuple[Longs, Rows]]:
        """The rows that a group has kept for a subquery, with their places."""
        catalog, expansions = self._graph.catalog, np.asarray(sortable.unpack(packed, [pa.int64()])[0])
        for place in np.unique(expansions):
            pattern, places = self.spec.pattern.expansions[place], np.flatnonzero(expansions == place)
            fields = fields_asked(pattern.subqueries[number])
            kinds = [pa.int64(), *map(NoRows(pattern, catalog).raw_type, fields)]
            columns = dict(zip(fields, sortable.unpack(packed.take(places), kinds)[1:], strict=True))
            yield places, ColumnRows(pattern, catalog, columns, len(places))

    def _inner(self, number: int, rows: Rows, owners: Longs, states: Longs, most: int) -> Behind:
        """The edges that a subquery has for these rows, as those of their owners. `states` are by owner."""
        lists, sizes = np.bincount(owners), np.full(rows.count, FEW)
        is_united = (lists > 1) & (lists * FEW > MOST_LISTED_APART)
        if most > FEW and len(apart := np.flatnonzero(~is_united[owners])):
            sizes[apart] = self._listed(number, rows.take(apart), states[owners[apart]], FEW).totals
            is_united |= (lists > 1) & (np.bincount(owners, sizes) > MOST_LISTED_APART)
        apart, found = np.flatnonzero(~is_united[owners]), []
        if len(united := np.flatnonzero(is_united)):
            own = (np.flatnonzero(owners == owner) for owner in united)
            unions = [self._union(number, rows.take(some), states[owners[some]], most) for some in own]
            found = [joined(unions).of_rows(united, len(states))]
        for some in (apart[piece] for piece in _pieces(sizes[apart], ALL) if len(piece)):
            more = self._listed(number, rows.take(some), states[owners[some]], most).of_rows(owners[some], len(states))
            found = [together([*found, more]).distinct() if found else more]
        return found[0]

    def _union(self, number: int, rows: Rows, states: Longs, most: int) -> Behind:
        """One list of the edges that a subquery has for any of these rows."""
        search, question = self._question(number, rows, states, FEW)
        found = (matches.words(field) for matches in search.seen_by_any(*question) for field in ids_of(matches.pattern))
        total, ids = _different(found)
        return Behind.newest(np.array([total]), np.array([len(ids[-most:])]), ids[-most:])

    def _question(
        self, number: int, rows: Rows, states: Longs, most: int
    ) -> tuple[SearchedSubquery, tuple[History, Subquery, Rows, Longs]]:
        assert self._history
        (pattern,) = (one for one in self._listings[number, most].pattern.expansions if one.paths == rows.pattern.paths)
        asking = ColumnRows(pattern, rows.catalog, {}, rows.count, rows)
        return self._subqueries[number, most], (self._history, pattern.subqueries[number], asking, states)

    def _listed(self, number: int, rows: Rows, states: Longs, most: int) -> Behind:
        search, question = self._question(number, rows, states, most)
        (lists,) = search.values(*question).values()
        items, starts = np.asarray(lists.flatten()), np.asarray(lists.offsets, np.int64)
        return Behind.newest(items[starts[:-1]], np.diff(starts) - 1, np.delete(items, starts[:-1]))


def _different(pieces: Iterable[Longs]) -> tuple[int, Longs]:
    """How many different ids there are, and up to ALL of the highest, in order. One below those may count twice."""
    newest, dropped, remaining = np.zeros(0, np.int64), 0, iter(pieces)
    for first in remaining:
        held, size = [newest, first], len(first)
        while size < ALL and (more := next(remaining, None)) is not None:
            held.append(more)
            size += len(more)
        ids = np.sort(np.concatenate(held))
        ids = ids[np.diff(ids, prepend=-1) > 0]
        newest, dropped = ids[-ALL:], dropped + len(ids[:-ALL])
    return dropped + len(newest), newest


def _pieces(sizes: Longs, most: int) -> list[Longs]:
    """Runs of places whose sizes add up to about so much."""
    return np.split(np.arange(len(sizes)), np.flatnonzero(np.diff(np.cumsum(sizes) // most)) + 1)
