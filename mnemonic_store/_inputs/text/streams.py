"""The bytes of a file or of a pipe.

A stream yields pieces of bytes, and None for a pause: its reader should then deliver what it has, and let the
store commit. Every later step passes the pauses on.
"""

import os
import select
import stat
import sys
import time
from collections.abc import Generator, Iterator
from itertools import chain
from pathlib import Path

from mnemonic_store._base.source_record import HEAD_BYTES as HEAD_BYTES

from ..model.rows import Unreadable
from .paths import STANDARD_INPUT

Stream = Iterator[bytes | None]

PIECE_BYTES = 1 << 20
OVERLAP = 1024  # bytes that are read again, to notice a file that was emptied and has filled again
_PIPE_PATIENCE = 0.25  # seconds between pauses
_HOLE = bytes(8)  # no text starts so, in any encoding


class Emptied(Unreadable):
    def __init__(self) -> None:
        super().__init__("it was emptied or rewritten while it was read", remedies=["run the command again"])


class OpenFile:
    """A stream has only bytes of the content that `look` saw. If the file gets other content, it raises `Emptied`."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.name = "standard input" if path == STANDARD_INPUT else path
        # Without O_NONBLOCK, opening a named pipe would wait for its writer, and nothing could stop the run.
        descriptor = (
            os.dup(sys.stdin.fileno()) if path == STANDARD_INPUT else os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        )
        self.file = os.fdopen(descriptor, "rb", buffering=0)
        self.can_reread = stat.S_ISREG(os.fstat(descriptor).st_mode) and path != STANDARD_INPUT
        self.is_waiting = False  # whether the last pause was for want of input
        self.position = 0
        self.look()

    def __enter__(self) -> "OpenFile":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.file.close()

    def look(self) -> None:
        """Notes the file's status, size and first bytes as they are at present."""
        self.status, self._hole = os.fstat(self.file.fileno()), 0
        self.head = self._read(0, HEAD_BYTES) if self.can_reread else b""
        # A writer that does not append goes on at its old position in an emptied log, and leaves zeros before that.
        if self.head.startswith(_HOLE):
            while (piece := self._read(0, PIECE_BYTES)).startswith(b"\0"):
                self._hole += len(piece) - len(piece.lstrip(b"\0"))
            self._hole *= bool(piece)  # nothing but zeros is damage, and is reported as such
            self.head = self._read(0, HEAD_BYTES)
        self.size = self.status.st_size - self._hole

    def _read(self, start: int, size: int) -> bytes:
        return os.pread(self.file.fileno(), size, self._hole + start)

    def has(self, end: int, data: bytes) -> bool:
        """Whether these bytes end there, and the file still starts as it did."""
        return self._read(end - len(data), len(data)) == data and self._read(0, len(self.head)) == self.head

    def stream(self, start: int = 0, end: int = sys.maxsize) -> Stream:
        """A pipe goes on from where it is."""
        return self._pieces(start, end) if self.can_reread else self._drain_pipe()

    def _pieces(self, start: int, end: int) -> Stream:
        self.position, last = start, b""
        while self.position < end:
            piece = self._read(self.position, min(PIECE_BYTES, end - self.position))
            # Checked after the read, so that no piece of a log is joined to one of its successor.
            if not self.has(self.position, last) or (not piece and self.position < self.size):
                raise Emptied
            if not piece:
                return
            self.position, last = self.position + len(piece), piece[-OVERLAP:]
            yield piece

    def _drain_pipe(self) -> Stream:
        while True:
            deadline = time.monotonic() + _PIPE_PATIENCE
            while (left := deadline - time.monotonic()) > 0 and select.select([self.file], [], [], left)[0]:
                if not (piece := self.file.read(PIECE_BYTES)):
                    return
                self.position += len(piece)
                yield piece
            self.is_waiting = True
            yield None
            self.is_waiting = False


def inode_at(path: str) -> int:
    """0 if there is no such file."""
    try:
        return Path(path).stat().st_ino
    except OSError:
        return 0


def peek(stream: Stream) -> Generator[None, None, tuple[bytes, Stream]]:
    """Enough of the start to recognise a format by, and the stream as it was."""
    head = b""
    for piece in stream:
        head += piece or b""
        if len(head) >= 16 or (piece is None and b"\n" in head):
            break
        if piece is None:
            yield None
    return head, chain([head] if head else [], stream)


def after(offset: int, stream: Stream) -> Iterator[bytes]:
    for piece in filter(None, stream):
        if offset < len(piece):
            yield piece[offset:]
        offset = max(0, offset - len(piece))


def up_to(size: int, stream: Stream) -> Iterator[bytes]:
    for piece in filter(None, stream):
        yield piece[:size]
        if (size := size - len(piece)) <= 0:
            return
