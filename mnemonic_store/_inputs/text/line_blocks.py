"""A stream, cut into blocks of whole lines.

A block's values may settle how a column is read. So that a reader that starts in the middle of a file finds the same
blocks as one that starts at the top, a block also ends with each piece that reaches a multiple of SECTION_BYTES.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mnemonic_store._base import limits

from ..model.arrays import bytes_of
from ..model.rows import Lines, Mask, Unreadable, line_range
from .streams import Stream

BLOCK_BYTES = 4_000_000
BLOCK_LINES = 100_000
_LONG_ROW_BYTES = 1000
SECTION_BYTES = 16 << 20
LINE_TOO_LONG = "is longer than the limit of 1 MiB for a line: the input should have one row a line"
_NEWLINE = ord("\n")


@dataclass(frozen=True)
class Text:
    """Whole lines. The last one of an input may lack its line feed."""

    data: bytes
    first: int  # the number of the first line
    count: int

    @property
    def last(self) -> int:
        return self.first + self.count - 1

    @property
    def numbers(self) -> Lines:
        return line_range(self.first, self.count)

    @cached_property
    def starts(self) -> NDArray[np.int32]:
        """Where each line starts, and then where the last one ends."""
        inner = np.flatnonzero(np.frombuffer(self.data, np.uint8) == _NEWLINE)[: self.count - 1] + 1
        return np.concatenate([[0], inner, [len(self.data)]], dtype=np.int32)[: self.count + 1]

    @property
    def raw_lines(self) -> pa.Array:
        return pa.Array.from_buffers(pa.binary(), self.count, [None, *map(pa.py_buffer, (self.starts, self.data))])

    @cached_property
    def lines(self) -> pa.Array:
        """Without their endings. The data must be UTF-8."""
        return pc.ascii_rtrim(self.raw_lines.view(pa.string()), "\r\n")

    def through(self, line: int) -> memoryview:
        """The data up to the end of that line."""
        return memoryview(self.data)[: len(self.data) if line == self.last else self.starts[line + 1 - self.first]]

    def line(self, number: int) -> str:
        start, end = self.starts[number - self.first :][:2]
        return self.data[start:end].decode(errors="replace").rstrip("\r\n")

    def between(self, after: int, last: int) -> "Text":
        """The lines past `after`, up to and including `last`."""
        after = min(max(after, self.first - 1), last)
        if (after + 1, last) == (self.first, self.last):
            return self
        start, end = self.starts[after + 1 - self.first], self.starts[last + 1 - self.first]
        return Text(self.data[start:end], after + 1, last - after)

    def select(self, keep: Mask) -> bytes:
        return bytes_of(self.raw_lines.filter(keep))

    def with_data(self, data: bytes) -> "Text":
        """The same lines, written otherwise."""
        return replace(self, data=data)


class _Pending:
    """What has been read and is in no block yet."""

    def __init__(self, first: int) -> None:
        self.first = first  # the number of its first line
        self.count = self.size = 0  # of its whole lines
        self.open_line = b""
        self._whole: list[bytes | memoryview] = []

    def add(self, piece: bytes) -> None:
        if end := piece.rfind(b"\n") + 1:
            self._whole += [self.open_line, memoryview(piece)[:end]]
            self.count += int(np.count_nonzero(np.frombuffer(piece, np.uint8) == _NEWLINE))
            self.size += len(self.open_line) + end
            self.open_line = b""
        self.open_line += piece[end:]

    def cut(self, unfinished: Callable[[bytes], int]) -> Iterator[Text]:
        data = b"".join(self._whole)
        held = data[len(data) - unfinished(data) :]
        text = Text(data[: len(data) - len(held)], self.first, self.count - held.count(b"\n"))
        self.first, self.count, self.size, self._whole = text.last + 1, self.count - text.count, len(held), [held]
        if text.count:
            yield text

    def rest(self) -> Iterator[Text]:
        if count := self.count + bool(self.open_line):
            yield Text(b"".join([*self._whole, self.open_line]), self.first, count)


def blocks(
    stream: Stream,
    unfinished: Callable[[bytes], int],
    longest_line: int,
    offset: int = 0,
    line: int = 1,
    few_lines: int = 0,
) -> Iterator[Text | None]:
    """`unfinished` says how many bytes at the end of some lines must wait for the lines that follow.

    `offset` and `line` say where in its file the stream starts. A block of under `few_lines` may be twice as large.
    """
    pending = _Pending(line)
    try:
        for piece in stream:
            pending.add(piece or b"")
            section, offset = offset // SECTION_BYTES, offset + len(piece or b"")
            if len(pending.open_line) > longest_line:
                raise Unreadable(LINE_TOO_LONG, pending.first + pending.count)
            most_bytes = 2 * BLOCK_BYTES if pending.count < few_lines else block_bytes(pending.size, pending.count)
            is_full = pending.size >= most_bytes or pending.count >= BLOCK_LINES
            if pending.count and (piece is None or is_full or offset // SECTION_BYTES > section):
                yield from pending.cut(unfinished)
            if piece is None:
                yield None
    except Unreadable:
        yield from pending.cut(unfinished)
        raise
    yield from pending.rest()


def block_bytes(size: int, rows: int) -> int:
    """Long rows are mostly text, which is copied whole at each step to the disk. Short ones shrink to numbers."""
    return BLOCK_BYTES // 2 if size > _LONG_ROW_BYTES * rows else BLOCK_BYTES


def longest_line(skipping: bool) -> int:
    """Where to give up looking for a line's end. Skipping gets past a long line, but not past an endless one."""
    return limits.LINE_BYTES * (16 if skipping else 1)
