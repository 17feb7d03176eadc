"""Finds disorder that would lose rows, before they are taken. It reads ahead, as far as memory and pauses allow.

A row is stray if it moves the clock by more than a window and so makes most of the next rows late: that is a bad row.
Apart from those, the input is refused if too many of a group of rows are late because of earlier rows of the same run.
"""

from collections import deque
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import cast

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_store._base import limits
from mnemonic_store._base.errors import InputError
from mnemonic_store._base.units import DATES, SECOND, format_duration, to_datetime, to_seconds
from mnemonic_store._inputs.model.chunk import Chunk, Op
from mnemonic_store._storage.manifest import NO_TIME, Manifest, OpenRun

from .admission import count_before_jump, latest_time
from .validate import Fault

GROUP_ROWS, MOST_LATE_SHARE, FEWEST_LATE = 10_000, 0.1, 10
ROWS_AFTER_STRAY = 100
_ROW, _TIME, _END = range(3)
_DROP = 'allow late rows to be dropped, with --late drop or ms.open(late="drop")'


class OrderCheck:
    """`passing` may run on the reader's thread. Rows are numbered through all the chunks, which may be joined later."""

    def __init__(
        self,
        manifest: Manifest,
        run: OpenRun,
        *,
        may_commit: bool,
        most_bytes: int = 32 << 20,
        skips_future: bool = False,
    ) -> None:
        """Of a group that has over `most_bytes`, the first rows pass while it is not yet certain to be refused."""
        assert manifest.settings.window is not None
        self._settings, self._window = manifest.settings, manifest.settings.window
        self.run, self._clock, self._are_dates = run, manifest.clock, manifest.times_are_dates
        self._is_cut_short = False  # by a bad row or a pause, so that the last rows in sight are not the input's last
        self._done = manifest.next_id - run.first_id  # insertions; of a resumed run, those before it too
        self._may_commit, self._has_committed = may_commit, self._done > 0
        self._held: deque[tuple[int, Chunk]] = deque()  # with the number of each one's first row
        self._edges = np.zeros((3, 0), np.int64)  # of the insertions that are yet to be judged
        self._strays: deque[Fault] = deque()
        self._rows_read = self._rows_taken = self._held_bytes = 0
        self._most_bytes, self._skips_future = most_bytes, skips_future
        self._late, self._counted, self._first_row = 0, 0, ""  # of the present group

    def passing(self, chunks: Iterator[Chunk]) -> Generator[Chunk]:
        """The chunks, each once all its rows have been judged."""
        fault = None
        with closing(cast(Generator[Chunk], chunks)):
            while True:
                try:
                    chunk = next(chunks)
                except StopIteration:
                    break
                except InputError as error:
                    fault = error
                    break
                self._hold(chunk)
                self._is_cut_short = chunk.is_pause
                yield from self._judged(is_last=chunk.is_pause)
        self._is_cut_short = fault is not None
        if not (fault or self._may_commit or self._late) and self._is_rest_in_window():
            self._edges = self._edges[:, :0]
        yield from self._judged(is_last=True)
        if fault:
            raise fault

    def strays_in(self, chunk: Chunk) -> list[Fault]:
        """Must be asked of each chunk that has passed, in order."""
        first, strays = self._rows_taken, []
        self._rows_taken += len(chunk)
        while self._strays and self._strays[0].row < self._rows_taken:
            row, cause = self._strays.popleft()
            strays.append(Fault(row - first, cause))
        return strays

    def _hold(self, chunk: Chunk) -> None:
        self._held.append((self._rows_read, chunk))
        if chunk.time is not None:
            self._are_dates = chunk.time_is_date if self._are_dates is None else self._are_dates
            edges = np.stack([np.arange(len(chunk)) + self._rows_read, chunk.time, _ends(chunk)])
            edges = edges if chunk.op is None else edges[:, chunk.op == Op.INSERT]
            if self._skips_future:
                edges = edges[:, edges[_TIME] <= latest_time(self._settings, self._clock)]
            self._edges = np.hstack([self._edges, edges])
        self._rows_read += len(chunk)
        self._held_bytes += _size(chunk)

    def _judged(self, *, is_last: bool) -> Iterator[Chunk]:
        while self._edges.shape[1] > (0 if is_last else self._rest_of_group + ROWS_AFTER_STRAY):
            self._judge(min(self._rest_of_group, self._edges.shape[1]), is_end=is_last and not self._is_cut_short)
        while self._held_bytes > self._most_bytes and (count := min(self._count_decided(), self._rest_of_group)):
            self._judge(count, is_end=False)
        unjudged = self._edges[_ROW, 0] if self._edges.size else self._rows_read
        while self._held and self._held[0][0] + len(self._held[0][1]) <= unjudged:
            _, chunk = self._held.popleft()
            self._held_bytes -= _size(chunk)
            self._has_committed |= self._may_commit and len(chunk) > 0
            yield chunk

    def _is_rest_in_window(self) -> bool:
        """Then none of the rows that are yet to be judged is late, in whatever order they come."""
        clock = self._edges[_TIME].max(initial=self._clock)
        return bool(self._edges[_END].min(initial=clock) >= clock - self._window)

    def _count_decided(self) -> int:
        """Only a row that may move the clock by more than a window waits for the hundred after it."""
        times = self._edges[_TIME]
        if len(times) > ROWS_AFTER_STRAY:
            return len(times) - ROWS_AFTER_STRAY
        clocks = np.maximum.accumulate(np.concatenate([times[:1] if self._clock == NO_TIME else [self._clock], times]))
        # The last row waits too: if it ends the input, its group is a short one.
        return int(np.append(np.diff(clocks[:-1]) > self._window, True).argmax())

    @property
    def _rest_of_group(self) -> int:
        return GROUP_ROWS - self._done % GROUP_ROWS

    def _judge(self, count: int, *, is_end: bool) -> None:
        rows, times, ends = self._edges[:, : count + ROWS_AFTER_STRAY]
        clocks = self._clocks_without_bad_rows(rows, times, ends, count)[: count + 1]
        # A new store has no clock, so its first row steps from the earliest time in sight, and at least a window.
        steps = np.diff(np.where(clocks == NO_TIME, min(ends.min(), times[0] - self._window), clocks))
        if steps[at := int(steps.argmax())] > self.run.longest_step:
            row = f"{self._locate(rows[at])}, which has the time {self._shown(times[at])}"
            self.run = self.run._replace(longest_step=int(steps[at]), stepping_row=row)
        if self._rest_of_group == GROUP_ROWS or not self._first_row:
            self._late, self._counted, self._first_row = 0, 0, self._locate(rows[0])
        ends, judged = ends[:count], GROUP_ROWS - (self._rest_of_group - count if is_end else 0)
        self._late += int(np.sum((ends < clocks[1:] - self._window) & (ends >= self.run.clock - self._window)))
        self._counted += count
        if self._late >= FEWEST_LATE and self._late > MOST_LATE_SHARE * judged:
            anew = " into a new store, since this one has taken part of the input" * self._has_committed
            raise InputError(
                f"{self._late:,} of the {self._counted:,} rows from {self._first_row} on would be lost: they are more "
                f"than the window of {format_duration(self._window)} older than rows before them. The clock was moved "
                f"furthest by {self.run.stepping_row}. Run the input with --sort or ms.read(..., sort=True){anew}, "
                f"or {_DROP}{anew * (self._held[0][1].offsets_after is None)}"
            )
        self._clock, self._done, self._edges = int(clocks[-1]), self._done + count, self._edges[:, count:]

    def _clocks_without_bad_rows(self, rows: Longs, times: Longs, ends: Longs, count: int) -> Longs:
        """The clock before each row, and after the last. A bad row does not move it, so it loses its time here."""
        while True:
            clocks = np.maximum.accumulate(np.concatenate([[self._clock], times]))
            jump = count_before_jump(self._settings, self._clock, clocks[1 : count + 1])
            if (stray := self._first_stray(clocks, ends, jump)) is not None:
                cause = (
                    f"the time {self._shown(times[stray])} is more than a whole window past the clock, "
                    f"{self._shown(clocks[stray])}, and would make most of the next rows late: correct it, "
                    f"or give --sort if it is right, or {_DROP}"
                )
                self._strays.append(Fault(int(rows[stray]), cause))
                times[stray], ends[stray] = NO_TIME, limits.TIME
            elif jump < count:  # which admission refuses
                ends[jump], times[jump:count][times[jump:count] >= times[jump]] = limits.TIME, NO_TIME
            else:
                return clocks

    def _first_stray(self, clocks: Longs, ends: Longs, count: int) -> int | None:
        if not (is_late := ends < clocks[1:] - self._window).any():
            return None
        leaps = np.flatnonzero((np.diff(clocks[: count + 1]) > self._window) & (clocks[:count] != NO_TIME))
        late_before, lasts = np.cumsum(is_late), np.minimum(leaps + ROWS_AFTER_STRAY, len(ends) - 1)
        halves = np.full(len(leaps), ROWS_AFTER_STRAY) // 2 if self._is_cut_short else (lasts - leaps) // 2
        for leap, last, half in np.column_stack([leaps, lasts, halves])[
            late_before[lasts] - late_before[leaps] > halves
        ]:
            following = ends[leap + 1 : last + 1] + self._window
            if np.count_nonzero((following < clocks[leap + 1]) & (following >= clocks[leap])) > half:
                return int(leap)
        return None

    def _shown(self, time: int) -> str | float:
        return to_datetime(int(time)).isoformat() if self._are_dates and int(time) in DATES else to_seconds(int(time))

    def _locate(self, row: int) -> str:
        first, chunk = next(held for held in reversed(self._held) if held[0] <= row)
        return chunk.locate(int(row) - first)


def _size(chunk: Chunk) -> int:
    return sum(column.nbytes for column in (chunk.src, chunk.dst, *chunk.attributes.values()))


def _ends(chunk: Chunk) -> Longs:
    """A flow is logged when it ends, so a long one is out of order by nobody's fault."""
    assert chunk.time is not None
    duration = chunk.attributes.get("duration") if chunk.is_flow else None
    if duration is None or not (pa.types.is_integer(duration.type) or pa.types.is_floating(duration.type)):
        return chunk.time
    seconds = np.nan_to_num(duration.to_numpy(zero_copy_only=False)).clip(0, limits.TIME // SECOND)
    return chunk.time + (seconds * SECOND).astype(np.int64)
