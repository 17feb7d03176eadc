"""Recognising the rows of a log in a file whose bytes differ: one that was corrected, trimmed or saved anew.

An offset keeps samples of a log's timed rows: the first, the last few, and those on lines 2, 4, 8 and so on. A sample
is (line, time, digest of the ends and label, digest of the whole row). Rows without a time may rightly come twice.
"""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ..model.rows import Lines, ParsedRows
from ..values.times import NO_TIME
from .logs import Log

_LAST_ROWS = 4
_ROWS_AT_ONE_TIME = 256  # that are compared with a sample, in each batch

Sample = Sequence[Any]


def landmarks(batch: ParsedRows, count: int, is_first: bool) -> list[int]:
    """Of the first `count` rows, those whose samples and prefixes are kept for good."""
    if not count:
        return []
    lines = batch.lines[:count]
    powers = [1 << bit for bit in range((int(lines[0]) - 1).bit_length(), int(lines[-1]).bit_length())]
    rows = [
        row for row, line in zip(np.searchsorted(lines, powers).tolist(), powers, strict=True) if lines[row] == line
    ]
    return [0, *rows] if is_first else rows


def with_samples(samples: Sequence[Sample], batch: ParsedRows, count: int) -> Sequence[Sample]:
    """And those of the batch's first `count` rows."""
    if batch.chunk.time is None or not count:
        return samples
    rows = np.array([*landmarks(batch, count, not samples), *range(count)[-_LAST_ROWS:]])
    rows = np.searchsorted(batch.lines, batch.lines[rows])  # of a row's edges, the first
    by_line = {sample[0]: sample for sample in (*samples, *_samples(batch, rows))}
    lines = sorted(by_line)
    return [by_line[line] for line in lines if line & (line - 1) == 0 or line in (lines[0], *lines[-_LAST_ROWS:])]


def first_row(batch: ParsedRows) -> str:
    """Its digest, if it has a time."""
    samples = [] if batch.chunk.time is None else _samples(batch, np.arange(1))
    return samples[0][-1] if samples else ""


class Repeats:
    """Looks for the rows of some logs in the batches of a file, which must have rows and come in order.

    A rotated log's last instant may go on in the file that `is_next`, with rows that look the same. Such a file is in
    order of time, and is read only until it has passed the samples.
    """

    def __init__(self, logs: Sequence[Log], is_next: bool) -> None:
        self._samples = {log: log.offset.samples for log in logs if log.offset.samples}
        self._ends = {log: max(sample[1] for sample in own) for log, own in self._samples.items()}
        if is_next:
            self._samples = {log: [s for s in own if s[1] < self._ends[log]] for log, own in self._samples.items()}
        self._times = np.unique([sample[1] for own in self._samples.values() for sample in own])
        self._unsampled = next((log for log in reversed(logs) if not log.offset.prefixes), None)
        self._is_next, self._edges, self._rows = is_next, set[str](), set[str]()
        self.is_possible = bool(len(self._times) or self._unsampled)

    def end_before(self, batch: ParsedRows) -> bool:
        if (times := batch.chunk.time) is None:
            return True
        return self._is_next and not self._unsampled and times.min() >= max(self._ends.values())

    def sampled_in(self, batch: ParsedRows) -> Log | None:
        """The log that the batches so far repeat a sample of, or most samples but for their attributes."""
        assert batch.chunk.time is not None
        for time in self._times[np.isin(self._times, batch.chunk.time)]:
            for _, _, edge, row in _samples(batch, np.flatnonzero(batch.chunk.time == time)[:_ROWS_AT_ONE_TIME]):
                self._edges.add(edge)
                self._rows.add(row)
        for log, own in self._samples.items():
            same_edges = sum(sample[2] in self._edges for sample in own)
            if any(sample[3] in self._rows for sample in own) or 2 * same_edges > len(log.offset.samples):
                return log
        return None

    def suspected_in(self, batch: ParsedRows) -> tuple[ParsedRows, Log] | None:
        """The rows within a log's times, which may be a part of it that has no sample. Only the store can tell."""
        times = batch.chunk.time
        assert times is not None
        for log, end in reversed(self._ends.items()):
            if (is_within := (min(sample[1] for sample in log.offset.samples) <= times) & (times < end)).any():
                return batch.where(is_within), log
        return (batch, self._unsampled) if self._unsampled else None


def _samples(batch: ParsedRows, rows: Lines) -> list[Sample]:
    chunk = batch.chunk
    assert chunk.time is not None
    rows = rows[chunk.time[rows] != NO_TIME]
    ops = [0] * len(rows) if chunk.op is None else chunk.op[rows].tolist()
    columns = [
        chunk.src,
        chunk.dst,
        pa.nulls(len(chunk)) if chunk.label is None else chunk.label,
        *chunk.attributes.values(),
    ]
    cells = pa.record_batch(columns, names=list(map(str, range(len(columns))))).take(rows).to_pydict().values()
    samples: list[Sample] = []
    for line, time, op, src, dst, label, *values in zip(
        batch.lines[rows].tolist(), chunk.time[rows].tolist(), ops, *cells, strict=True
    ):
        # The same row has the same digest in any format, with its columns in any order, and with 1.0 for 1.
        edge = f"{time}\0{op}\0{src}\0{dst}\0{label}"
        attributes = sorted(str(value).removesuffix(".0") for value in values if value is not None)
        samples.append([line, time, _digest(edge, 4), _digest("\0".join([edge, *attributes]), 8)])
    return samples


def _digest(text: str, size: int) -> str:
    return hashlib.blake2b(text.encode(), digest_size=size).hexdigest()
