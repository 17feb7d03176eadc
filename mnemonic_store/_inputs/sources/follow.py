"""Files as they grow, rotate and appear.

A file is known by its inode while it is open, and by its content after that: a rotated log that turns up under another
name is opened like any new file, and its offset shows that there is nothing more in it.
"""

import os
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ..text.paths import STANDARD_INPUT
from ..text.streams import OpenFile
from .file_reader import Part

_POLL = 0.1  # seconds between looks at the open files
_SCAN = 0.5  # and for new ones

Parts = Generator[Part | None, None, None]
_Identity = tuple[int, int]


class _Followed(NamedTuple):
    file: OpenFile
    parts: Parts
    settled: os.stat_result | None  # as it was when opened, unless it was being written


class Follower:
    def __init__(self, list_files: Callable[[], list[str]], open_file: Callable[[str], tuple[OpenFile, Parts]]):
        self.caught_up = False
        self._list_files = list_files
        self._open_file = open_file
        self._open: dict[_Identity, _Followed] = {}
        self._closed: dict[_Identity, tuple[int, int]] = {}  # to size and time of change, when all was read
        self._ended_pipes: set[str] = set()

    def parts(self, only_pipes: bool) -> Iterator[Part | None]:
        """Without end, unless the input is `only_pipes` and their writers have closed them."""
        next_scan = 0.0
        try:
            while True:
                for identity in list(self._open):
                    yield from self._drain(identity)
                if time.monotonic() >= next_scan:
                    yield from self._scan()
                    self.caught_up, next_scan = True, time.monotonic() + _SCAN
                if only_pipes and not self._open:
                    return
                yield None
                if all(followed.file.is_regular for followed in self._open.values()):  # a pipe waits by itself
                    time.sleep(_POLL)
        finally:
            for followed in self._open.values():
                followed.parts.close()

    def _scan(self) -> Iterator[Part | None]:
        seen = set()
        for path in self._list_files():
            with suppress(FileNotFoundError):  # rotated away this moment
                status = os.fstat(0) if path == STANDARD_INPUT else Path(path).stat()
                seen.add(identity := _identity(status))
                if identity in self._open or path in self._ended_pipes or self._closed.get(identity) == _state(status):
                    continue
                file, parts = self._open_file(path)
                identity = _identity(status := file.status())
                self._open[identity] = _Followed(file, parts, None if file.is_fresh() else status)
                yield from self._drain(identity)
        self._closed = {identity: state for identity, state in self._closed.items() if identity in seen}

    def _drain(self, identity: _Identity) -> Iterator[Part | None]:
        file, parts, settled = self._open[identity]
        for part in parts:
            yield part
            if part is None and file.waiting:
                return
        del self._open[identity]
        if not file.can_reread:
            self._ended_pipes.add(file.path)
        elif settled:
            self._closed[identity] = _state(settled)


def _identity(status: os.stat_result) -> _Identity:
    return status.st_dev, status.st_ino


def _state(status: os.stat_result) -> tuple[int, int]:
    return status.st_size, status.st_mtime_ns
