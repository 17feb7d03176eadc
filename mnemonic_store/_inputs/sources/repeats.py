"""Recognising the rows of a log in a file whose bytes differ: one that was corrected, trimmed or saved anew.

An offset keeps samples of a log's timed rows: the first, the last few, and those on lines 2, 4, 8 and so on. A sample
is (line, time, digest of the ends and label, digest of the whole row). Rows without a time may rightly come twice.
"""

import hashlib
from collections.abc import Generator, Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ..model.rows import Lines, ParsedRows
from ..values.times import NO_TIME
from .offsets import Log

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
    by_line = {sample[0]: sample for sample in (*samples, *_samples(batch, rows))}
    lines = sorted(by_line)
    return [by_line[line] for line in lines if line & (line - 1) == 0 or line in (lines[0], *lines[-_LAST_ROWS:])]


def first_row(batch: ParsedRows) -> str:
    """Its digest, if it has a time."""
    samples = [] if batch.chunk.time is None else _samples(batch, np.arange(1))
    return samples[0][-1] if samples else ""


def repeated_log(
    batches: Iterable[ParsedRows], logs: Iterable[Log], is_next: bool
) -> Generator[None, None, Log | None]:
    """The log that these repeat a row of, or most rows of but for their attributes. Pauses as it reads.

    A rotated log's last instant may go on in the one that `is_next`, with rows that look the same. Such a file is
    in order of time, and is read only until it has passed the samples.
    """
    samples = {log: log.offset.samples for log in logs if log.offset.samples}
    if is_next:
        samples = {log: [s for s in own if s[1] < max(s[1] for s in own)] for log, own in samples.items()}
    times = np.unique([sample[1] for own in samples.values() for sample in own])
    edges, rows = set(), set()
    for batch in batches if len(times) else ():
        if not len(batch.lines):
            continue
        if (own_times := batch.chunk.time) is None or (is_next and own_times.min() > times[-1]):
            break
        for time in times[np.isin(times, own_times)]:
            at_time = np.flatnonzero(own_times == time)
            for _, _, edge, row in _samples(batch, at_time[:_ROWS_AT_ONE_TIME]):
                edges.add(edge)
                rows.add(row)
        for log, own in samples.items():
            if any(sample[3] in rows for sample in own) or 2 * sum(s[2] in edges for s in own) > len(
                log.offset.samples
            ):
                return log
        yield None
    return None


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
