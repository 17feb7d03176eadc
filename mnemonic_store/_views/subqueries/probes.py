"""Outer rows that ask for a subquery's value, each in some state of a batch, and which inner matches each one sees.

Probes are sorted by key, anchor and state. Those that see a given match are then nearly always one range, so the match
is one step up at the start of that range and one step down at its end, however many probes lie between. Pairs of a
match and an outer row are made only where a condition needs both, or where the rows came out of order.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.segments import search_segments, spelled_out
from mnemonic_store._execution.projection import Projection
from mnemonic_store._execution.rows import Flags, Rows
from mnemonic_store._expressions import Values
from mnemonic_store._patterns.ast import Expression, Leaf, OuterField, Subquery
from mnemonic_store._planner.subqueries import SubqueryPlan

from .keyed_ranges import KeyedRanges, Numbering

FEWEST_PAIRS_AT_ONCE = 1 << 14


class Items(NamedTuple):
    """Inner matches."""

    matches: Projection
    pair_tests: tuple[Expression, ...]
    counts: Longs
    births: Longs
    deaths: Longs
    # How often a tally has each before the probes, and is to have it after them.
    tallied: Longs
    to_tally: Longs

    @property
    def keys(self) -> list[pa.Array]:
        return [self.matches.raw(key) for key in self.matches.pattern.groupings[0].keys]

    def take(self, places: Longs) -> "Items":
        words = (column[places] for column in (self.counts, self.births, self.deaths, self.tallied, self.to_tally))
        return Items(self.matches.take(places), self.pair_tests, *words)


class Steps(NamedTuple):
    """From each of these probes on, to the last with its key, a row counts so many times more."""

    probes: Longs  # their number stands for "after all of them"
    counts: Longs
    rows: Rows
    places: Longs  # among those rows

    def where(self, is_kept: Flags) -> "Steps":
        return Steps(self.probes[is_kept], self.counts[is_kept], self.rows, self.places[is_kept])


class Probes:
    def __init__(
        self, plan: SubqueryPlan, stage: Subquery, rows: Rows, states: Longs, checkpoint: Callable[[], None]
    ) -> None:
        self._checkpoint = checkpoint
        self._plan, self._stage, self._rows, self.count = plan, stage, rows, rows.count
        keys, nothing = [rows.raw(stage.outer[number]) for number in plan.outer_keys], np.zeros(rows.count, np.int64)
        anchors = (plan.anchor.time, plan.anchor.id) if plan.anchor else ()
        times, ids = [rows.words(stage.outer[field.number]) for field in anchors] or (nothing, nothing)
        kinds = _kinds([rows.raw(stage.outer[number]) for number in plan.paired_values], nothing)
        self._keyed = keyed = KeyedRanges(keys, len(plan.vertices), times, ids, kinds, states)
        self.order, self.span = keyed.order, (int(times.min()), int(times.max()))
        self.key_starts, self.key_numbers = keyed.starts[:-1], keyed.numbering.numbers[self.order]
        self.keys = [key.take(self.order[self.key_starts]) for key in keys]  # each once
        self._states = states[self.order]

        # A case is the probes that differ only in their state.
        columns = [self.key_numbers, times[self.order], ids[self.order], kinds[self.order]]
        is_first = np.append(True, np.logical_or.reduce([column[1:] != column[:-1] for column in columns]))
        firsts = np.flatnonzero(is_first)
        self._case_starts, self._case_of = np.append(firsts, self.count), np.append(is_first, True).cumsum() - 1
        numbers, self._times, self._ids, _ = (column[firsts] for column in columns)
        # Among the cases of one key: the earliest state from each on, and the latest up to each.
        apart = numbers * (int(states.max()) + 1)
        self._earliest = np.minimum.accumulate((self._states[firsts] + apart)[::-1])[::-1] - apart
        self._latest = np.maximum.accumulate(self._states[self._case_starts[1:] - 1] + apart) - apart

    def take(self, places: Longs) -> "Probes":
        rows = self._rows.take(self.order[places])
        return Probes(self._plan, self._stage, rows, self._states[places], self._checkpoint)

    def have_keys(self, items: Items) -> Flags:
        return self._keyed.numbering.find(items.keys) >= 0

    def steps(self, items: Items, most_pairs: int, are_met: Callable[[], Flags] | None) -> Iterator[Steps]:
        """Of the matches whose keys some probes have. Probes that `are_met` need no further match."""
        known, start, end = self._keyed.ranges(items.keys)
        items = items if len(known) == items.matches.count else items.take(known)
        first, last = self._cases_in_span(items.matches, self._case_of[start], self._case_of[end])
        first = search_segments(self._latest, first, last, items.births)
        last = search_segments(self._earliest, first, last, items.deaths)
        # The cases that see the match in all their states, and need no test.
        sure = last if self._plan.paired_values else search_segments(self._earliest, first, last, items.births)
        unsure = search_segments(self._latest, sure, last, items.deaths)
        yield from self._range_steps(items, start, end, self._case_starts[sure], self._case_starts[unsure])
        yield from self._pair_steps(items, end, first, sure, most_pairs, are_met)
        yield from self._pair_steps(items, end, unsure, last, most_pairs, are_met)

    def _cases_in_span(self, matches: Projection, first: Longs, last: Longs) -> tuple[Longs, Longs]:
        if not (anchor := self._plan.anchor):
            return first, last
        earliest, latest = matches.times.min(axis=0), matches.times.max(axis=0)
        if anchor.is_after:
            first = search_segments(self._times, first, last, latest - anchor.span)
            ids = np.where(matches.times == earliest, matches.ids, np.iinfo(np.int64).max).min(axis=0)
            return first, self._first_from(first, last, earliest, ids)
        last = search_segments(self._times, first, last, earliest + anchor.span + 1)
        ids = np.where(matches.times == latest, matches.ids, 0).max(axis=0)
        return self._first_from(first, last, latest, ids + 1), last

    def _first_from(self, first: Longs, last: Longs, times: Longs, ids: Longs) -> Longs:
        """The first case whose anchor is not before this time and id."""
        first = search_segments(self._times, first, last, times)
        return search_segments(self._ids, first, search_segments(self._times, first, last, times + 1), ids)

    def _range_steps(self, items: Items, start: Longs, end: Longs, first: Longs, last: Longs) -> Iterator[Steps]:
        """A match that a tally has, and that the first probe of its key sees, needs no step there. Likewise last."""
        seen = items.counts * (first < last)
        is_from_start, is_to_end = first == start, last == end
        for probes, counts in (
            (start, seen * is_from_start - items.tallied),
            (first, seen * ~is_from_start),
            (last, -seen * ~is_to_end),
            (np.full(len(seen), self.count), items.to_tally - seen * is_to_end),
        ):
            if len(places := np.flatnonzero(counts)):
                yield Steps(probes[places], counts[places], items.matches, places)

    def _pair_steps(
        self, items: Items, key_ends: Longs, first: Longs, last: Longs, most: int, are_met: Callable[[], Flags] | None
    ) -> Iterator[Steps]:
        waiting, cases = np.flatnonzero(first < last), np.arange(len(self._times))
        if are_met:  # matches from all over meet most probes in the first few rounds
            waiting = np.random.default_rng(0).permutation(waiting)
            most = min(most, max(2 * self.count, len(waiting) // 4, FEWEST_PAIRS_AT_ONCE))
        before = np.arange(len(cases) + 1)  # for each case, how many of those before it are open
        while len(waiting):
            self._checkpoint()
            if are_met:
                is_open = ~np.logical_and.reduceat(are_met(), self._case_starts[:-1])
                cases, before = np.flatnonzero(is_open), np.append(0, is_open.cumsum())
            starts, ends = before[first[waiting]], before[last[waiting]]
            taken = int(np.searchsorted(np.cumsum(ends - starts), most)) + 1
            numbers, positions = spelled_out(starts[:taken], ends[:taken])
            places, paired, waiting = waiting[numbers], cases[positions], waiting[taken:]
            yield from self._steps_of_pairs(items, key_ends, places, paired)

    def _steps_of_pairs(self, items: Items, key_ends: Longs, places: Longs, cases: Longs) -> Iterator[Steps]:
        start, end = self._case_starts[cases], self._case_starts[cases + 1]
        first = search_segments(self._states, start, end, items.births[places])
        last = search_segments(self._states, first, end, items.deaths[places])
        pairs = Pairs(items.matches, places, self._outer_values, self.order[start])
        if len(kept := np.flatnonzero((first < last) & pairs.holds(items.pair_tests))):
            counts, last = items.counts[places[kept]], last[kept]
            yield Steps(first[kept], counts, pairs, kept)
            yield Steps(np.where(last == key_ends[places[kept]], self.count, last), -counts, pairs, kept)

    def _outer_values(self, field: OuterField) -> Values:
        return self._rows.values(self._stage.outer[field.number])


class Pairs(Rows):
    """Inner matches, each with the values of an outer row."""

    def __init__(self, inner: Rows, places: Longs, outer: Callable[[OuterField], Values], outer_places: Longs) -> None:
        super().__init__(inner.pattern, inner.catalog, len(places))
        self._inner, self._places, self._outer, self._outer_places = inner, places, outer, outer_places

    def take(self, places: Longs) -> "Pairs":
        return Pairs(self._inner, self._places[places], self._outer, self._outer_places[places])

    def leaf(self, leaf: Leaf) -> pa.Array:
        return self.operand(leaf).array() if isinstance(leaf, OuterField) else self._inner.leaf(leaf).take(self._places)

    def operand(self, leaf: Leaf) -> Values:
        if isinstance(leaf, OuterField):
            return self._outer(leaf).take(self._outer_places)
        return self._inner.values(leaf).take(self._places)


def _kinds(columns: list[pa.Array], nothing: Longs) -> Longs:
    """Rows of one kind have the same values."""
    if any(pa.types.is_list(column.type) for column in columns):
        return np.arange(len(nothing))
    return Numbering(columns).numbers if columns else nothing
