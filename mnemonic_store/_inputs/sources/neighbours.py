"""Finds a log's rotations and copies among the files beside it. All paths here are absolute."""

import os
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ..model.options import Options
from ..model.rows import Unreadable
from ..text.rotation import rotation_of
from ..text.streams import OpenFile, inode_at
from .content import Content
from .logs import Log, Logs

CLOCK_TICK = 0.05  # seconds, within which a second change may leave a file's time of change as it was
_OPEN_ROTATIONS = 2  # of those that the store knows, so many of the newest may have gained rows


class _Directory:
    def __init__(self, path: str) -> None:
        self._path, self._changed = path, _time_of_change(path)
        self._is_settled = abs(time.time() - self._changed) >= CLOCK_TICK
        self.files: list[str] = []
        with suppress(OSError), os.scandir(path) as entries:
            self.files = [entry.path for entry in entries if entry.is_file()]
        self.rotations: dict[str, dict[str, int]] = defaultdict(dict)  # by the live file
        for (live, _, _), file in sorted((found, file) for file in self.files if (found := rotation_of(file))):
            self.rotations[live][file] = inode_at(file)
        self.copies: dict[str, list[str]] | None = None  # by the live file, once they have been sought

    def is_current(self) -> bool:
        return self._is_settled and self._changed == _time_of_change(self._path)


class Neighbours:
    """Lists a directory once for all the logs in it, and reads a file's first bytes once while it stays the same."""

    def __init__(self, logs: Logs, options: Options) -> None:
        self._logs, self._options, self._started = logs, options, time.time()
        self._directories: dict[str, _Directory] = {}
        self._heads: dict[str, tuple[tuple[int, ...], list[Log]]] = {}

    def forget_listings(self) -> None:
        listed = {path for directory in self._directories.values() for path in directory.files} if self._heads else ()
        self._heads = {path: head for path, head in self._heads.items() if path in listed}
        self._directories.clear()

    def rotations(self, live: str, *, is_exact: bool = False) -> dict[str, int]:
        """With their inodes, oldest first. Unless it `is_exact`, the listing may be an earlier one."""
        return self._directory_of(live, is_exact).rotations.get(live, {})

    def recent(self, live: str, rotations: list[str]) -> list[str]:
        """Those that may have rows that were written at `live` since the store began to read there."""
        first, wanted = len(rotations), _OPEN_ROTATIONS
        is_known = self._logs.last_read_at(live) is not None
        for index, path in reversed(list(enumerate(rotations))):
            if not is_known and _time_of_change(path) > self._started:
                first = index
            elif is_known and wanted and any(live in log.offset.paths for log in self._logs_in(path)):
                first, wanted = index, wanted - 1
        return rotations[first:]

    def copies(self, live: str, elsewhere: Iterable[str]) -> list[str]:
        """The files of any name that begin like a log that was written at `live`."""
        directory = self._directory_of(live, is_exact=True)
        if directory.copies is None:
            directory.copies = defaultdict(list)
            for path in dict.fromkeys([*directory.files, *filter(os.path.isfile, elsewhere)]):
                for written_at in {at for log in self._logs_in(path) for at in log.offset.paths}:
                    directory.copies[written_at].append(path)
        return directory.copies[live]

    def _directory_of(self, path: str, is_exact: bool) -> _Directory:
        parent = path.rpartition(os.sep)[0] or os.sep
        if (known := self._directories.get(parent)) is None or (is_exact and not known.is_current()):
            known = self._directories[parent] = _Directory(parent)
        return known

    def _logs_in(self, path: str) -> list[Log]:
        """Those that a file may hold, by its first bytes."""
        with suppress(OSError, Unreadable):
            status = Path(path).stat()
            state = status.st_ino, status.st_size, status.st_mtime_ns
            if self._heads.get(path, [None])[0] != state:
                with OpenFile(path) as file:
                    self._heads[path] = state, self._logs.beginning_like(Content(file, self._options).head)
            return self._heads[path][1]
        return []


def _time_of_change(path: str) -> float:
    try:
        return Path(path).stat().st_mtime
    except OSError:
        return 0
