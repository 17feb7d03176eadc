"""Which log a file holds, and how much of that log the store has taken.

A *log* is text that only ever grows at its end. A file holds a log's beginning, whatever the file is called and
however it is compressed: the live file, its rotations and its copies all hold one log. A log has one *offset*, with the
digest of the bytes that were taken. A file goes on from there only if it starts with exactly those bytes.
"""

import hashlib
from collections.abc import Generator, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..formats.text_files import Midway
from ..model.rows import Lines, Mask, Unreadable
from ..text.streams import HEAD_BYTES, Emptied, Stream

SHORT_DIGEST = 16  # characters
UNKNOWN_INODE = -1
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


class Measure(NamedTuple):
    digests: dict[int, str]  # by size
    size: int  # of the whole stream, if that is no longer than the largest size asked for
    within_line: set[int]  # the sizes that end amid a line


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
