"""A stable sort of tables by their `time` and then their `place`, in bounded memory.

The input is cut into runs, each sorted in memory and written to one temporary file in small frames. The merge loads
frames in the order of their first rows. All that comes before the first frame not yet loaded is then final, and what
stays behind is less than a frame of each run.
"""

import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import pyarrow as pa

from ..model.spool import Load, Spool, in_memory
from ..text.line_blocks import BLOCK_BYTES, BLOCK_LINES
from .concat import joined

RUN_BYTES = 48 << 20
FRAME_BYTES = 256 << 10
FRAMES_A_STEP = 32
MOST_RUNS = 320  # in one merge

Key = tuple[int, int]  # a time and a place


@dataclass(order=True)
class Frame:
    first: Key  # no row of it comes earlier
    number: int  # orders those with the same first
    load: Callable[[], "pa.Table | list[Frame]"] = field(compare=False)  # its rows in order, or smaller frames


class Sorter:
    def __init__(self) -> None:
        self.held = 0  # bytes
        self._tables: list[pa.Table] = []
        self._runs: list[list[Frame]] = []
        self._spool = Spool("sorting")

    def close(self) -> None:
        self._spool.close()

    def add(self, table: pa.Table) -> None:
        self._tables.append(table)
        self.held += table.nbytes
        if self.held >= RUN_BYTES:
            self._runs.append(frames_of(self._sort_held(), self._spool.put))

    def sorted(self, others: list[Frame]) -> Iterator[pa.Table | None]:
        """With the rows of these frames. Pauses, with None, while it has nothing to give."""
        if not self._runs and not others:
            yield from self._sort_held()
            return
        runs = [*self._runs, frames_of(self._sort_held(), self._spool.put if self._runs else in_memory)]
        while len(runs) > MOST_RUNS:
            groups, runs = [runs[at : at + MOST_RUNS] for at in range(0, len(runs), MOST_RUNS)], []
            for group in groups:
                runs.append([])
                for table in filter(None, _merge([*chain(*group)])):
                    runs[-1] += frames_of([table], self._spool.put)
                    yield None
        while runs:
            others += runs.pop()
        yield from _merge(others)

    def _sort_held(self) -> Iterator[pa.Table]:
        tables, self._tables, self.held = self._tables, [], 0
        return in_order(tables)


def frames_of(tables: Iterable[pa.Table], put: Callable[[pa.Table], Load]) -> list[Frame]:
    """Of tables that are in order."""
    parts = (part for table in tables for part in _cut(table, rows_in(table, FRAME_BYTES)))
    return [Frame((part["time"][0].as_py(), part["place"][0].as_py()), 0, put(part)) for part in parts]


def rows_in(table: pa.Table, size: int) -> int:
    """How many of its rows have about so many bytes."""
    return max(1, size * len(table) // table.nbytes)


def in_order(tables: list[pa.Table]) -> Iterator[pa.Table]:
    """Empties the list."""
    if tables:
        table = joined(tables, ("src", "dst")).combine_chunks()
        tables.clear()
        times, places = table["time"].to_numpy(), table["place"].to_numpy()
        order = np.lexsort((places, times))
        for start, end in _spans(times[order], places[order], min(BLOCK_LINES, rows_in(table, 2 * BLOCK_BYTES))):
            yield table.take(order[start:end])


def _cut(table: pa.Table, rows: int) -> Iterator[pa.Table]:
    spans = _spans(table["time"].to_numpy(), table["place"].to_numpy(), rows)
    return (table.slice(start, end - start) for start, end in spans)


def _spans(times: Sequence[int], places: Sequence[int], rows: int) -> Iterator[tuple[int, int]]:
    """Of about so many rows. The edges that one row of the input gives for one time stay together."""
    start = 0
    while start < len(times):
        end = min(start + rows, len(times))
        while end < len(times) and (times[end], places[end]) == (times[end - 1], places[end - 1]):
            end += 1
        yield start, end
        start = end


def _merge(frames: list[Frame]) -> Iterator[pa.Table | None]:
    """Empties the list, so that what a frame holds goes when it is loaded."""
    heapq.heapify(frames)
    loaded: list[pa.Table] = []
    while frames:
        wanted = len(loaded) + FRAMES_A_STEP
        while frames and len(loaded) < wanted:
            if isinstance(content := heapq.heappop(frames).load(), pa.Table):
                loaded.append(content)
                continue
            while content:
                heapq.heappush(frames, content.pop())
            yield None
        cuts = [(table, _count_before(table, frames[0].first) if frames else len(table)) for table in loaded]
        loaded = [table.slice(cut) for table, cut in cuts if cut < len(table)]
        final = [table.slice(0, cut) for table, cut in cuts if cut]
        del cuts
        yield from in_order(final)


def _count_before(table: pa.Table, key: Key) -> int:
    start, end = np.searchsorted(table["time"], [key[0], key[0] + 1])
    return int(start + np.searchsorted(table["place"][start:end], key[1])) if start < end else int(start)
