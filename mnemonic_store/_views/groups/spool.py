"""A batch's deltas, which the searches find in any order, to be given back in the order of their events."""

from collections.abc import Iterator

import numpy as np

from mnemonic_engine.aggregates.groups import EVENT
from mnemonic_engine.native.structs import Longs
from mnemonic_store._storage.overflow import Overflow

DELTAS_AT_ONCE = 1 << 15


class Spool:
    def __init__(self, overflow: Overflow, room: int) -> None:
        """Beyond `room` bytes, they wait in files."""
        self._overflow, self._room = overflow, room
        self._waiting: list[Longs] = []
        self._waiting_bytes = 0
        self._runs: list[tuple[Longs, Longs, Longs]] = []  # deltas in order, their events, and where each starts

    def add(self, deltas: Longs) -> None:
        self._waiting.append(deltas)
        self._waiting_bytes += deltas.nbytes
        if self._waiting_bytes > self._room:
            self._make_run()

    def drain(self) -> Iterator[Longs]:
        """Those of one event keep the order in which they were added."""
        if self._runs and self._waiting:
            self._make_run()
        waiting, runs, self._waiting, self._waiting_bytes, self._runs = self._waiting, self._runs, [], 0, []
        if waiting:
            yield from _by_event(waiting)
        if runs:
            events = np.unique(np.concatenate([some for _, some, _ in runs]))
            before = sum(starts[np.searchsorted(some, events)] for _, some, starts in runs)
            # A range of events has few deltas before its last event, and those of one event need no sorting.
            lasts = np.flatnonzero(np.diff(before // DELTAS_AT_ONCE, append=-1))
            for first, last in zip(events[[0, *(lasts[:-1] + 1)]], events[lasts], strict=True):
                bounds = [starts[np.searchsorted(some, [first, last, last + 1])] for _, some, starts in runs]
                slices = [np.hsplit(deltas, cuts)[1:3] for (deltas, _, _), cuts in zip(runs, bounds, strict=True)]
                yield from _by_event([earlier for earlier, _ in slices])
                for _, at_last in slices:
                    yield from (at_last[:, part].copy() for part in _parts(at_last))

    def _make_run(self) -> None:
        waiting, self._waiting, self._waiting_bytes = self._waiting, [], 0
        run = self._overflow.mapped((len(waiting[0]), sum(deltas.shape[1] for deltas in waiting)), np.int64)
        for part, deltas in zip(_parts(run), _by_event(waiting), strict=True):
            run[:, part] = deltas
        starts = np.flatnonzero(np.diff(run[EVENT], prepend=-1))
        self._runs.append((run, run[EVENT, starts], np.append(starts, run.shape[1])))


def _parts(deltas: Longs) -> Iterator[slice]:
    return (slice(start, start + DELTAS_AT_ONCE) for start in range(0, deltas.shape[1], DELTAS_AT_ONCE))


def _by_event(waiting: list[Longs]) -> Iterator[Longs]:
    deltas = np.hstack(waiting)
    waiting.clear()
    order = np.argsort(deltas[EVENT], kind="stable")
    return (deltas.take(order[part], axis=1) for part in _parts(deltas))
