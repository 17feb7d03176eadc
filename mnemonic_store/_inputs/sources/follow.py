"""Files as they grow, rotate and appear, and pipes as they fill."""

import math
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from mnemonic_store._base.errors import InputError

from ..text.paths import STANDARD_INPUT
from ..text.streams import OpenFile
from .file_reader import Parts
from .tracker import Tracker

_POLL = 0.1  # seconds between rounds, at least
_REST = 3  # times as long as a round that found nothing, so that very many files do not keep a core busy


def is_pipe(path: str) -> bool:
    return path == STANDARD_INPUT or (not Path(path).is_file() and Path(path).exists())


def follow(tracker: Tracker, list_files: Callable[[], list[str]], only_pipes: bool) -> Parts:
    """Without end, unless the input is `only_pipes` and their writers have closed them."""
    with closing(_Pipes(tracker)) as pipes:
        while True:
            began_at, started, is_idle = time.time(), time.thread_time(), True
            for path in tracker.in_turn(list_files(), list_files):
                for part in pipes.read(path) if is_pipe(path) else tracker.read(path):
                    is_idle &= part is None
                    yield part
            for part in tracker.read_moved():
                is_idle &= part is None
                yield part
            yield from tracker.save_stamps()
            tracker.end_round()
            tracker.idle_at = began_at if is_idle else None
            if only_pipes and not pipes.open:
                return
            yield None
            if not pipes.open:  # a pipe waits by itself
                yield from _rest(_REST * (time.thread_time() - started) * is_idle)


def _rest(seconds: float) -> Parts:
    for _ in range(math.ceil(max(seconds, _POLL) / _POLL) if _POLL else 0):
        time.sleep(_POLL)
        yield None


class _Pipes:
    """A pipe cannot be opened again, so its reader is kept."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self.open: dict[str, tuple[OpenFile, Parts]] = {}
        self._ended: set[str] = set()

    def close(self) -> None:
        for file, parts in self.open.values():
            parts.close()
            file.close()

    def read(self, path: str) -> Parts:
        """Until it has to wait."""
        if path in self._ended:
            return
        if path not in self.open:
            try:
                self.open[path] = (file := OpenFile(path)), self._tracker.read_pipe(file)
            except OSError as error:
                raise InputError(f"{path} cannot be opened: {error.strerror or error}") from None
        file, parts = self.open[path]
        for part in parts:
            yield part
            if part is None and file.is_waiting:
                return
        self._ended.add(path)
        self.open.pop(path)[0].close()
