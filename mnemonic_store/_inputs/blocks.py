"""A stream, cut into blocks of whole lines."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .. import _limits
from .rows import Lines, Mask, Unreadable, line_range
from .streams import Stream

BLOCK_BYTES = 4 << 20
BLOCK_LINES = 100_000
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
        if not keep.any():
            return b""
        kept = self.raw_lines.filter(keep)
        return kept.buffers()[2][: pc.sum(pc.binary_length(kept)).as_py()].to_pybytes()

    def with_data(self, data: bytes) -> "Text":
        """The same lines, written otherwise."""
        return replace(self, data=data)


def count_newlines(data: bytes | memoryview) -> int:
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == _NEWLINE))


def blocks(stream: Stream, unfinished: Callable[[bytes], int], longest_line: int) -> Iterator[Text | None]:
    """`unfinished` says how many bytes at the end of some lines must wait for the lines that follow."""
    pieces: list[bytes] = []
    first = 1
    size = newlines = open_line = 0

    def cut(final: bool) -> Iterator[Text]:
        nonlocal pieces, first, size, newlines
        data = b"".join(pieces)
        whole = data if final else data[: len(data) - open_line]
        if not final and (held := unfinished(whole)):
            whole = whole[:-held]
        rest = data[len(whole) :]
        count = newlines - rest.count(b"\n") + (final and open_line > 0)
        pieces, size, newlines = [rest], len(rest), rest.count(b"\n")
        if whole:
            first += count
            yield Text(whole, first - count, count)

    try:
        for piece in stream:
            if piece:
                pieces.append(piece)
                size, newlines = size + len(piece), newlines + count_newlines(piece)
                open_line = len(piece) - piece.rfind(b"\n") - 1 if b"\n" in piece else open_line + len(piece)
                if open_line > longest_line:
                    raise Unreadable(LINE_TOO_LONG, first + newlines)
            if newlines and (piece is None or size >= BLOCK_BYTES or newlines >= BLOCK_LINES):
                yield from cut(final=False)
            if piece is None:
                yield None
    except Unreadable:
        yield from cut(final=False)
        raise
    yield from cut(final=True)


def longest_line(skipping: bool) -> int:
    """Where to give up looking for a line's end. Skipping gets past a long line, but not past an endless one."""
    return _limits.LINE_BYTES * (16 if skipping else 1)
