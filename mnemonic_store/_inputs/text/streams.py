"""The bytes of a file, of a file that is still being written, or of a pipe.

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

from .paths import STANDARD_INPUT

Stream = Iterator[bytes | None]

PIECE_BYTES = 1 << 20
_PIPE_PATIENCE = 0.25  # seconds between pauses
_GONE_PATIENCE = 5  # seconds for which the writer of a renamed log may go on with it
_RETIRED = 3600  # seconds without a change, after which a followed file is closed until it changes
_FRESH = 1  # seconds since a change, within which a file may be half written
_OVERLAP = 64  # bytes that are read again, to notice a file that was emptied and has filled again


class OpenFile:
    def __init__(self, path: str) -> None:
        self.path = path
        self.name = "standard input" if path == STANDARD_INPUT else path
        # Without O_NONBLOCK, opening a named pipe would wait for its writer, and nothing could stop the run.
        descriptor = (
            os.dup(sys.stdin.fileno()) if path == STANDARD_INPUT else os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        )
        self.file = os.fdopen(descriptor, "rb", buffering=0)
        self.is_regular = stat.S_ISREG(self.status().st_mode)
        self.can_reread = self.is_regular and path != STANDARD_INPUT
        self.waiting = False  # whether the last pause was for want of input
        self.position = 0

    def __enter__(self) -> "OpenFile":
        return self

    def __exit__(self, *_: object) -> None:
        self.file.close()

    def status(self) -> os.stat_result:
        return os.fstat(self.file.fileno())

    def is_fresh(self) -> bool:
        return abs(time.time() - self.status().st_mtime) < _FRESH

    def stream(self, follow: bool = False) -> Stream:
        """From the start, if the file can be read again."""
        if self.can_reread:
            self.position = self.file.seek(0)
        if not self.is_regular:
            return self._drain_pipe()
        return self._tail() if follow and self.can_reread else iter(self._read, b"")

    def _read(self) -> bytes:
        piece = self.file.read(PIECE_BYTES) or b""
        self.position += len(piece)
        return piece

    def _drain_pipe(self) -> Stream:
        while True:
            deadline = time.monotonic() + _PIPE_PATIENCE
            while (left := deadline - time.monotonic()) > 0 and select.select([self.file], [], [], left)[0]:
                if not (piece := self._read()):
                    return
                yield piece
            yield from self._wait()

    def _wait(self) -> Stream:
        self.waiting = True
        yield None
        self.waiting = False

    def _tail(self) -> Stream:
        """Ends when the file has been rotated or emptied, or has long been quiet."""
        last, last_read = b"", time.monotonic()
        while True:
            # Asked before the read, so that nothing written up to the rotation is missed.
            superseded = self._is_superseded(time.monotonic() - last_read)
            self.file.seek(self.position - len(last))
            if self.file.read(len(last)) != last:
                return
            if piece := self._read():
                last, last_read = (last + piece[-_OVERLAP:])[-_OVERLAP:], time.monotonic()
                yield piece
            elif superseded or (last.endswith(b"\n") and time.time() - self.status().st_mtime > _RETIRED):
                return
            else:
                yield from self._wait()

    def _is_superseded(self, quiet: float) -> bool:
        try:
            named = Path(self.path).stat()
        except OSError:
            return quiet > _GONE_PATIENCE
        return not os.path.samestat(named, self.status()) and (named.st_size > 0 or quiet > _GONE_PATIENCE)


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
