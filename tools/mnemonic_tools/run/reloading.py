"""Tells when files have changed, and have then stood still for long enough to be read whole."""

import time
from collections.abc import Iterable
from math import inf
from pathlib import Path

STILL_SECONDS = 1.0

Stamp = tuple[int, ...] | None


class Stamps:
    """Some files, as they were when they were last read."""

    def __init__(self, paths: Iterable[Path], read_at: float = inf) -> None:
        """They are about to be read, unless they were at `read_at`."""
        self.paths = list(paths)
        self._stamps = [stamp if stamp and stamp[-1] < read_at * 1e9 else None for stamp in map(_stamp, self.paths)]

    def have_changed(self) -> bool:
        return list(map(_stamp, self.paths)) != self._stamps


def is_still(path: Path) -> bool:
    """A file that is gone may be on its way back, as when an editor saves it. Its directory tells since when."""
    for place in (path, *path.absolute().parents):
        try:
            return abs(time.time() - place.stat().st_ctime) >= STILL_SECONDS
        except OSError:
            continue
    return True


def _stamp(path: Path) -> Stamp:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
