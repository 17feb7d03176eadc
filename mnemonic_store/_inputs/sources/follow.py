"""Files as they grow, rotate and appear, and pipes as they fill."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from mnemonic_store._base.errors import InputError

from ..text.paths import STANDARD_INPUT
from ..text.streams import OpenFile
from .file_reader import Parts
from .provenance import Part
from .tracker import Tracker

_POLL = 0.1  # seconds between rounds, at least
_REST = 3  # times as long as a round that found nothing, so that very many files do not keep a core busy


def is_pipe(path: str) -> bool:
    return path == STANDARD_INPUT or (not Path(path).is_file() and Path(path).exists())


def follow(tracker: Tracker, list_files: Callable[[], list[str]], only_pipes: bool) -> Parts:
    """Without end, unless the input is `only_pipes` and their writers have closed them."""
    pipes: dict[str, tuple[OpenFile, Parts] | None] = {}  # None once it has ended
    with ExitStack() as stack:
        while True:
            started, is_idle = time.thread_time(), True
            tracker.listed = list_files()
            for part in _round(tracker, pipes, stack):
                is_idle &= part is None
                yield part
            if only_pipes and not any(pipes.values()):
                return
            # A pipe waits by itself.
            until = time.monotonic() + max(_POLL, _REST * (time.thread_time() - started) * is_idle) * (
                not any(pipes.values())
            )
            yield None
            while _POLL and (left := until - time.monotonic()) > 0:
                time.sleep(min(left, _POLL))
                yield None


def _round(
    tracker: Tracker, pipes: dict[str, tuple[OpenFile, Parts] | None], stack: ExitStack
) -> Iterator[Part | None]:
    for path in tracker.listed:
        if path not in pipes and is_pipe(path):
            try:
                file = stack.enter_context(OpenFile(path))
            except OSError as error:
                raise InputError(f"{path} cannot be opened: {error.strerror or error}") from None
            pipes[path] = file, stack.enter_context(closing(tracker.read_pipe(file)))
        if path not in pipes:
            yield from tracker.read(path)
        elif pipe := pipes[path]:
            for part in pipe[1]:
                yield part
                if part is None and pipe[0].is_waiting:
                    break
            else:
                pipes[path] = None
    yield from tracker.read_moved()
    tracker.end_round()
