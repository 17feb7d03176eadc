"""Which log a file holds, and how much of that log the store has taken.

A *log* is text that only ever grows at its end. A file holds a log's beginning, whatever the file is called and
however it is compressed: the live file, its rotations and its copies all hold one log. A log has one *offset*, with the
digest of the bytes that were taken. A file goes on from there only if it starts with exactly those bytes.
"""

import hashlib
import os
from collections import defaultdict
from collections.abc import Generator, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..formats.text_files import Midway
from ..model.chunk import SourceOffsets
from ..model.rows import Lines, Mask, Unreadable
from ..text.streams import HEAD_BYTES, Emptied, Stream

SHORT_DIGEST = 16  # characters
UNKNOWN_INODE = -1
_PREFIX = "file:"
_ALWAYS_SAVED = ("name", "head", "bytes", "digest", "lines", "rows")

Partition = Mapping[str, str | None]


class Place(NamedTuple):
    """Of a file."""

    path: str  # absolute, at which its log is or was written
    is_live: bool  # whether the file is the one at that path, rather than a rotation or a copy
    partition: Partition


@dataclass(frozen=True)
class Offset:
    name: str  # under which the log was first read
    head: str = ""  # a short digest of its first HEAD_BYTES
    bytes: int = 0
    digest: str = ""
    lines: int = 0  # all rows up to this line are taken
    rows: int = 0  # and there are so many of them
    # Sorted runs that were stopped, each as (last line, time, line): of the rows up to that last line, those up to
    # (time, line) in sorted order are taken as well.
    sorted: Sequence[Sequence[int]] = ()
    # The absolute paths at which it was written, each with the inode that it had there; 0 if only a rotation was seen.
    paths: Mapping[str, int] = field(default_factory=dict)
    partition: Partition = field(default_factory=dict)  # the same bytes in another partition are other rows
    # Shorter beginnings, as (bytes, short digest): up to the first row, to some later ones, and to each copy's end.
    prefixes: Sequence[Sequence[Any]] = ()
    samples: Sequence[Sequence[Any]] = ()  # of its timed rows; see `repeats`
    header: str = ""  # the bytes before its first row, as Latin-1
    is_header_kept: bool = False  # from the log before it, and so not in its files
    size: int = 0  # if not 0, it was seen to have so many bytes: more than were taken
    is_cut: bool = False  # it was emptied amid a line, which is therefore no row of it

    @property
    def has_rows(self) -> bool:
        return bool(self.rows or self.sorted)

    def is_end_of_line(self, size: int) -> bool:
        """Whether so many of its first bytes only end a line that the log before had begun."""
        began_amid_line = self.is_header_kept and not self.header.endswith("\n")
        return began_amid_line and all(size <= at for at, _ in self.prefixes)

    def saved(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value or name in _ALWAYS_SAVED}

    def with_prefixes(self, more: Iterable[Sequence[Any]]) -> list[list[Any]]:
        return [list(prefix) for prefix in sorted({*map(tuple, (*self.prefixes, *more))})]

    def rewound(self) -> "Offset":
        """To the log's start."""
        header = self.header if self.is_header_kept else ""
        return Offset(self.name, paths=self.paths, header=header, is_header_kept=self.is_header_kept)

    def has_sorted(self, times: NDArray[np.int64], lines: Lines) -> Mask:
        """Which of these rows a sorted run had taken when it was stopped."""
        taken = np.zeros(len(lines), bool)
        for last_line, time, line in self.sorted:
            taken |= (lines <= last_line) & ((times < time) | ((times == time) & (lines <= line)))
        return taken


class Fingerprint:
    """Of some bytes from the start of a log. It never changes: `extended` gives another."""

    def __init__(self, ignored: int = 0) -> None:
        """So many bytes come before the log's own."""
        self._hash = self._head = hashlib.sha256()
        self.size = -ignored

    def extended(self, data: bytes | memoryview) -> "Fingerprint":
        other, own = copy(self), memoryview(data)[max(0, -self.size) :]
        other.size, other._hash = self.size + len(data), self._hash.copy()
        if self.size < HEAD_BYTES:
            other._head = self._head.copy()
            other._head.update(own[: HEAD_BYTES - max(0, self.size)])
        other._hash.update(own)
        return other

    @property
    def digest(self) -> str:
        return self._hash.hexdigest()[:32]

    @property
    def prefix(self) -> list[Any]:
        return [self.size, self.digest[:SHORT_DIGEST]]

    @property
    def fields(self) -> dict[str, Any]:
        """Those of an offset that ends here."""
        return {"head": self._head.hexdigest()[:SHORT_DIGEST], "bytes": max(0, self.size), "digest": self.digest}


class Cursor(NamedTuple):
    """Where a log's reader stopped, so that it can go on without reading the log again."""

    midway: Midway
    fingerprint: Fingerprint
    last: bytes  # the bytes just before


@dataclass(eq=False)
class Log:
    key: str
    offset: Offset  # of what this run has read, which is ahead of what the store has taken
    found_at: str = ""  # the file in which this run last found all of that
    found_in: int = 0  # that file's inode, which stays when it is renamed
    has_copy: bool = False  # a file other than the one that it was written to
    is_met: bool = False  # in any file, by this run
    is_sought: bool = False  # under all names, since it left its path
    cursor: Cursor | None = None
    unfinished: bytes = b""  # its last line, while that waits for its end

    @property
    def lacks_rows(self) -> bool:
        """Whether it was seen to be longer than any file has shown it since."""
        return self.offset.size > self.offset.bytes + len(self.unfinished)


class Measure(NamedTuple):
    digests: dict[int, str]  # by size
    size: int  # of the whole stream, if that is no longer than the largest size asked for
    within_line: set[int]  # the sizes that end amid a line


class Found(NamedTuple):
    log: Log | None = None  # all of whose taken bytes the file starts with
    has_more: bool = True
    is_amid_line: bool = False  # they end within a line: the file's last, or one that has since become longer
    similar: Sequence[Log] = ()  # logs that begin as the file does
    longer: Sequence[Log] = ()  # those of them that the file may be a shorter copy of
    whole: Sequence[Any] = ()  # if there are any, the file as a prefix


class Logs:
    """Those that the store has offsets of, and those that this run has begun."""

    def __init__(self, source_offsets: SourceOffsets) -> None:
        self._by_beginning: dict[int, dict[str, dict[str, Log]]] = defaultdict(lambda: defaultdict(dict))
        self._by_path: dict[str, dict[str, Log]] = defaultdict(dict)
        self._by_first_row: dict[str, Log] = {}
        numbers = sorted(int(key.removeprefix(_PREFIX)) for key in source_offsets if key.startswith(_PREFIX))
        self._last = max(numbers, default=0)
        for key in (f"{_PREFIX}{number}" for number in numbers):
            saved = source_offsets[key]
            offset = Offset(**{"paths": {os.path.abspath(saved["name"]): UNKNOWN_INODE}, **saved})  # noqa: PTH100
            self.note(Log(key, offset), offset)

    def begin(self, offset: Offset) -> Log:
        self._last += 1
        return Log(f"{_PREFIX}{self._last}", offset)

    def note(self, log: Log, offset: Offset) -> None:
        log.offset = offset
        for path in offset.paths:
            self._by_path[path][log.key] = log
        if offset.has_rows:
            size, digest = min([[min(offset.bytes, HEAD_BYTES), offset.head], *map(list, offset.prefixes[:1])])
            self._by_beginning[size][digest][log.key] = log
        if offset.samples:
            self._by_first_row.setdefault(offset.samples[0][-1], log)

    def written_at(self, path: str) -> list[Log]:
        """Oldest first."""
        return list(self._by_path.get(path, {}).values())

    def last_read_at(self, path: str) -> Log | None:
        """Of those with rows whose file was at this very path."""
        logs = reversed(self._by_path.get(path, {}).values())
        return next((log for log in logs if log.offset.rows and log.offset.paths[path]), None)

    def with_first_row(self, digest: str) -> Log | None:
        return self._by_first_row.get(digest)

    def beginning_like(self, head: bytes) -> list[Log]:
        """Those that start as these bytes do, up to their first row. It takes a hash for each length of such starts."""
        logs: dict[str, Log] = {}
        hashed, done = hashlib.sha256(), 0
        for size in sorted(size for size in self._by_beginning if size <= len(head)):
            hashed.update(head[done:size])
            logs |= self._by_beginning[size].get(hashed.hexdigest()[:SHORT_DIGEST], {})
            done = size
        return [log for log in logs.values() if log.offset.has_rows]

    def find(self, head: bytes, stream: Stream, partition: Partition) -> Generator[None, None, Found]:
        """Pauses as it reads."""
        logs = [log for log in self.beginning_like(head) if _is_in(log.offset, partition)]
        if head.count(b"\n") > 1:  # a log that was cut in its second line has no such file
            logs = [log for log in logs if not (log.offset.is_cut and log.offset.is_end_of_line(log.offset.bytes))]
        if not logs:
            return Found()
        sizes = [size for log in logs for size, _ in (*log.offset.prefixes, (log.offset.bytes, ""))]
        digests, size, within_line = yield from measure(stream, sizes)
        if held := [log for log in logs if digests.get(log.offset.bytes) == log.offset.digest]:
            log = max(reversed(held), key=lambda log: (log.offset.bytes, log.offset.lines))
            return Found(log, size > log.offset.bytes, log.offset.bytes in within_line)

        def may_be_longer(offset: Offset) -> bool:
            return size < offset.bytes and all(
                digests[at].startswith(start) for at, start in offset.prefixes if at <= size
            )

        longer = [log for log in logs if may_be_longer(log.offset)]
        return Found(similar=logs, longer=longer, whole=[size, digests[size][:SHORT_DIGEST]] if longer else ())


def _is_in(offset: Offset, partition: Partition) -> bool:
    """An offset without prefixes may be from a reader that knew no partitions."""
    return offset.partition == partition or not (offset.partition or offset.prefixes)


def measure(stream: Stream, sizes: Iterable[int]) -> Generator[None, None, Measure]:
    """The digests of a stream's first so many bytes, and of all of it if it is shorter. Pauses as it reads."""
    wanted, digests, within_line = sorted(set(sizes), reverse=True), {}, set()
    hashed, size, last = hashlib.sha256(), 0, b"\n"
    for piece in filter(None, until_fault(stream)):
        done = 0
        while wanted and (end := wanted[-1] - size) < len(piece):
            hashed.update(memoryview(piece)[done:end])
            if (piece[end - 1 : end] if end else last) != b"\n" and piece[end] not in b"\r\n":
                within_line.add(wanted[-1])
            digests[wanted.pop()], done = hashed.hexdigest()[:32], end
        size, last = size + len(piece), piece[-1:]
        if not wanted:
            return Measure(digests, size, within_line)
        hashed.update(memoryview(piece)[done:])
        yield None
    within_line |= set() if last in b"\r\n" else {size}
    return Measure(digests | {size: hashed.hexdigest()[:32]}, size, within_line)


def until_fault(stream: Stream) -> Stream:
    """Reading the file proper will meet the fault again, and report it after the rows before it."""
    try:
        yield from stream
    except Emptied:
        raise
    except Unreadable:
        return
