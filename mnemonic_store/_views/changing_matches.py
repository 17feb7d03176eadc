"""The matches that start or stop to count during a batch. Their seeds are the edges that some horizon passes."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

import numpy as np

from mnemonic_engine.native.structs import Longs
from mnemonic_store._execution.finder import Finder
from mnemonic_store._execution.history import History
from mnemonic_store._execution.projection import Projection
from mnemonic_store._execution.rows import CHANGED, DELETED, EXPIRED, Flags, SignedRows
from mnemonic_store._execution.searcher import SeedSet
from mnemonic_store._planner.horizons import Gate

Distance = TypeVar("Distance")
_OPEN = Gate(None, None, 0)


class ChangingMatches:
    """The events of its rows are counted from the batch's first. It may give a change more than once."""

    def __init__(self, finder: Finder, gates: Mapping[int, Gate]) -> None:
        self.finder, self._gates = finder, gates
        self.has_missed_deadline = False  # one step of the clock took some match past its deadline and its expiry

    def lifetimes(self, history: History, matches: Projection) -> tuple[Longs, Longs]:
        births, deaths = self.finder.lifetimes(history, matches)
        for edge, gate in self._gates.items():
            if gate.delay:
                births = np.maximum(births, history.openings(matches.times[edge] + gate.delay))
            if gate.before is not None:
                closings = history.expiries(matches.times[edge] - gate.before, history.highest_horizons)
                deaths = np.minimum(deaths, closings)
        return births, deaths

    def births(self, history: History, among_added: Flags | None = None) -> Iterator[SignedRows]:
        for delay, places in self._places_by(lambda gate: gate.delay).items():
            for seeds, among in self._maturing(history, delay, among_added):
                for place in places:
                    for matches in self.finder.from_seeds(history, seeds, place, among):
                        yield from self._born(history, matches, place, delay)

    def deaths(self, history: History, *, with_expiry: bool = True) -> Iterator[SignedRows]:
        for before, places in self._places_by(lambda gate: gate.before).items():
            horizons = history.horizons(self.finder.pattern.window)
            if before is not None:
                horizons = np.maximum(horizons, history.highest_horizons + before)
            for seeds in self._leaving(history, horizons if with_expiry else horizons[:1]):
                for place in places:
                    for matches in self.finder.from_seeds(history, seeds, place, None):
                        yield from self._dead(history, matches, place, horizons)

    def _places_by(self, distance: Callable[[Gate], Distance]) -> dict[Distance, list[int]]:
        places = defaultdict(list)
        for place in range(len(self.finder.pattern.edges)):
            places[distance(self._gates.get(place, _OPEN))].append(place)
        return places

    def _maturing(self, history: History, delay: int, among: Flags | None) -> Iterator[tuple[SeedSet, Flags | None]]:
        """The edges that the horizon so far behind the clock passes, and the new ones that are behind it already."""
        start, end = (int(history.clocks[state]) - delay for state in (0, -1))
        if added := history.added:
            yield history.as_live(added), added.times <= start if delay else among
        for edges in history.edges_between(start + 1, end) if delay else ():
            yield self.finder.seeds_of(history, edges), None

    def _leaving(self, history: History, horizons: Longs) -> Iterator[SeedSet]:
        if history.deleted:
            yield history.as_live(history.deleted)
        for edges in history.edges_between(int(horizons[0]), int(horizons[-1]) - 1):
            yield self.finder.seeds_of(history, edges)

    def _born(self, history: History, matches: Projection, place: int, delay: int) -> Iterator[SignedRows]:
        births, deaths = self.lifetimes(history, matches)
        is_by_seed = (births > 0) & (births <= history.last)
        if len(matches.ids) > 1:
            own = np.maximum(history.births(matches.ids[place]), history.openings(matches.times[place] + delay))
            is_by_seed &= own == births
        if (is_missed := is_by_seed & (births == deaths)).any():
            has_waited = history.births(matches.ids) < births
            is_missed &= has_waited & (self.finder.deletions(history, matches) > deaths)
            self.has_missed_deadline |= bool(is_missed.any())
        return _signed(matches, births, 1, np.full(matches.count, CHANGED), is_by_seed & (births < deaths))

    def _dead(self, history: History, matches: Projection, place: int, horizons: Longs) -> Iterator[SignedRows]:
        births, deaths = self.lifetimes(history, matches)
        is_by_seed = (births < deaths) & (deaths <= history.last)
        deletions = history.deletions(matches.ids[place])
        if len(matches.ids) > 1:
            is_by_seed &= np.minimum(deletions, history.expiries(matches.times[place], horizons)) == deaths
        return _signed(matches, deaths, -1, np.where(deletions == deaths, DELETED, EXPIRED), is_by_seed)


def _signed(matches: Projection, states: Longs, sign: int, causes: Longs, is_kept: Flags) -> Iterator[SignedRows]:
    if is_kept.any():
        yield SignedRows(states - 1, np.full(matches.count, sign), causes, matches).where(is_kept)
