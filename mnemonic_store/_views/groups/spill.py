"""Room beyond the memory budget: files without a name, which go when the process lets go of them."""

import mmap
import os
import tempfile
from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mnemonic_engine.aggregates.groups import EVENT
from mnemonic_engine.native.structs import Longs
from mnemonic_store._base.errors import StoreError


class Overflow:
    def __init__(self, store: Path, largest: int) -> None:
        """Arrays of over `largest` bytes are mapped from files. /tmp may be memory, so they go beside the store's."""
        self._folder, self.largest = store if os.access(store, os.W_OK) else Path(tempfile.gettempdir()), largest

    def zeros(self, shape: tuple[int, ...], kind: type) -> NDArray[Any]:
        size = prod(shape) * np.dtype(kind).itemsize
        return np.zeros(shape, kind) if size <= self.largest else self.mapped(shape, kind)

    def mapped(self, shape: tuple[int, ...], kind: type) -> NDArray[Any]:
        size = prod(shape) * np.dtype(kind).itemsize
        try:
            with tempfile.TemporaryFile(dir=self._folder) as file:
                # Room is claimed now, since a full disk under a map is a signal and not an error.
                if hasattr(os, "posix_fallocate"):
                    os.posix_fallocate(file.fileno(), 0, size)
                file.truncate(size)
                return np.frombuffer(mmap.mmap(file.fileno(), size), kind).reshape(shape)
        except OSError as error:
            raise StoreError(
                f"cannot hold a query's groups in {self._folder}: {error.strerror}. Free some space, or raise --memory"
            ) from error

    def size_of(self, arrays: list[NDArray[Any]]) -> int:
        """What they take of the budget."""
        return sum(array.nbytes for array in arrays if array.nbytes <= self.largest)


class Spool:
    """A batch's deltas, to be given back in the order of their events."""

    def __init__(self, overflow: Overflow, rows_at_once: int) -> None:
        self._overflow, self._rows_at_once = overflow, rows_at_once
        self._waiting: list[Longs] = []
        self._waiting_bytes = 0
        self._runs: list[tuple[Longs, Longs, Longs]] = []  # deltas in order, their events, and where each starts

    def add(self, deltas: Longs) -> None:
        self._waiting.append(deltas)
        self._waiting_bytes += deltas.nbytes
        if self._waiting_bytes > self._overflow.largest // 2:
            self._make_run(is_mapped=True)

    def drain(self) -> Iterator[Longs]:
        if self._waiting:
            self._make_run(is_mapped=False)
        runs, self._runs = self._runs, []
        if len(runs) == 1:
            yield from self._cut(runs[0][0])
        elif runs:
            events = np.unique(np.concatenate([some for _, some, _ in runs]))
            before = sum(starts[np.searchsorted(some, events)] for _, some, starts in runs)
            # A range of events has few deltas before its last event, and those of one event need no order.
            lasts = np.flatnonzero(np.diff(before // self._rows_at_once, append=-1))
            for first, last in zip(events[[0, *(lasts[:-1] + 1)]], events[lasts], strict=True):
                bounds = [starts[np.searchsorted(some, [first, last, last + 1])] for _, some, starts in runs]
                slices = [np.split(deltas, cuts)[1:3] for (deltas, _, _), cuts in zip(runs, bounds, strict=True)]
                yield from self._cut(_by_event([earlier for earlier, _ in slices]))
                for _, at_last in slices:
                    yield from self._cut(at_last)

    def _cut(self, deltas: Longs) -> Iterator[Longs]:
        return (deltas[start : start + self._rows_at_once] for start in range(0, len(deltas), self._rows_at_once))

    def _make_run(self, *, is_mapped: bool) -> None:
        deltas, self._waiting, self._waiting_bytes = _by_event(self._waiting), [], 0
        starts = np.flatnonzero(np.diff(deltas[:, EVENT], prepend=-1))
        kept = self._overflow.mapped(deltas.shape, np.int64) if is_mapped else deltas
        kept[:] = deltas
        self._runs.append((kept, deltas[starts, EVENT], np.append(starts, len(deltas))))


def _by_event(parts: list[Longs]) -> Longs:
    deltas = np.concatenate(parts)
    return deltas.take(np.argsort(deltas[:, EVENT], kind="stable"), axis=0)
