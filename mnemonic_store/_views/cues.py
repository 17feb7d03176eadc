"""What must happen in a batch for a view to have any work."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mnemonic_store._execution.history import History
from mnemonic_store._planner.horizons import gates_of
from mnemonic_store._planner.plan import Filter, QueryPlan


class Horizon(NamedTuple):
    """It trails the clock by `distance`, or else it is that far ahead of the store's own."""

    distance: int
    trails_clock: bool

    def passed(self, history: History) -> tuple[int, int]:
        """The first and the last of the times that it passes in a batch."""
        if self.trails_clock:
            return int(history.clocks[0]) - self.distance + 1, int(history.clocks[-1]) - self.distance
        first, last = history.highest_horizons[[0, -1]].tolist()
        return first + self.distance, last + self.distance - 1


class Cues(NamedTuple):
    """Any one of these gives it work."""

    matched: Sequence[QueryPlan]  # an edge that comes or goes makes or breaks a match of one of these
    anchored: Sequence[QueryPlan] = ()  # an edge that one of these can take is late, or is deleted
    awaited: Sequence[tuple[Horizon, Filter]] = ()  # the horizon passes an edge that passes the filter
    settles: bool = True  # or else its work is done when it has followed the seeds


def awaited_by(query: QueryPlan, lateness: int) -> Iterator[tuple[Horizon, Filter]]:
    """Where its matches start or stop to count, though no edge comes or goes."""
    for edge, gate in gates_of(query.pattern, lateness).items():
        for item in map(query.filters.__getitem__, query.keys_at(edge)):
            if gate.delay:
                yield Horizon(gate.delay, trails_clock=True), item
            if gate.before is not None:
                yield Horizon(gate.before, trails_clock=False), item
