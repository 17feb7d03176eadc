"""Knows a file that the store has all of, without reading it.

A *stamp* has a file's inode, size and times of change as they were when it was read to its end. Whatever writes to a
file sets the time at which its status changed, and no call can set that back. A stamp also says how far its log must
be taken for it to hold, so it may be saved at any moment.
"""

import os
import time
from typing import Any, NamedTuple

from mnemonic_store._base.source_record import STAMP, Record

from .logs import Log, Logs
from .neighbours import CLOCK_TICK
from .offsets import Place

_COARSE_TICK = 2 + CLOCK_TICK  # seconds, on a file system that keeps no fractions of them


class Stamp(NamedTuple):
    state: list[int]
    live: str | None  # the path of the log of which the file was a rotation
    key: str  # of its log
    bytes: int
    lines: int
    last_time: int | None  # of its last row, on which the next file's year may depend


def state_of(status: os.stat_result) -> list[int]:
    return [status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def is_settled(status: os.stat_result) -> bool:
    """Whether a change from this moment on would give it another state."""
    return time.time() - status.st_ctime >= (CLOCK_TICK if status.st_ctime_ns % 10**9 else _COARSE_TICK)


class Stamps:
    def __init__(self, record: Record, logs: Logs) -> None:
        self._record, self._logs = record, logs
        self.unsaved: dict[str, Any] = {}

    def note(self, path: str, status: os.stat_result, place: Place, log: Log, last_time: int | None) -> None:
        stamp = Stamp(state_of(status), _live(place), log.key, log.offset.bytes, log.offset.lines, last_time)
        self.unsaved[_key(path)] = list(stamp)

    def take_unsaved(self) -> dict[str, Any]:
        unsaved, self.unsaved = self.unsaved, {}
        return unsaved

    def find(self, path: str, status: os.stat_result, place: Place) -> tuple[Log, int | None] | None:
        """The log that has all of the file's rows, and the last one's time."""
        if not (saved := self._record.get(_key(path))):
            return None
        stamp = Stamp(*saved)
        if (stamp.state, stamp.live) != (state_of(status), _live(place)) or not (log := self._logs.get(stamp.key)):
            return None
        offset = log.offset
        is_taken = offset.bytes >= stamp.bytes and offset.lines >= stamp.lines and not offset.sorted
        return (log, stamp.last_time) if is_taken else None


def _key(path: str) -> str:
    return STAMP + os.path.abspath(path)  # noqa: PTH100


def _live(place: Place) -> str | None:
    return None if place.is_live else place.path
