"""Locks on a store's files. Each goes with its process: a forked child does not inherit it."""

import contextlib
import fcntl
import os
import time
from pathlib import Path
from weakref import WeakSet

from mnemonic_store._base.errors import StoreError

from .directory import WRITER, identity

_PROBE_SECONDS = 2  # that a writer waits for a lock that is only shared, as by `has_writer`
_open_locks = WeakSet["FileLock"]()


class FileLock:
    """`flock` on one file. It works across containers, and on a read-only mount."""

    def __init__(self, file: Path, *, is_writable: bool = False) -> None:
        flags, mode = (os.O_RDWR | os.O_CREAT, "r+b") if is_writable else (os.O_RDONLY, "rb")
        self._file = os.fdopen(os.open(file, flags, 0o600), mode, buffering=0)
        _open_locks.add(self)

    def share(self) -> None:
        fcntl.flock(self._file, fcntl.LOCK_SH)

    def try_share(self) -> bool:
        return self._try(fcntl.LOCK_SH)

    def try_alone(self) -> bool:
        return self._try(fcntl.LOCK_EX)

    def _try(self, kind: int) -> bool:
        try:
            fcntl.flock(self._file, kind | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def unlock(self) -> None:
        if not self._file.closed:
            fcntl.flock(self._file, fcntl.LOCK_UN)

    def close(self) -> None:
        self.unlock()  # a child that was just forked may not have closed its copy yet
        self._file.close()


def _close_in_child() -> None:
    """A lock lasts until its last descriptor is closed, so a child's copy would outlive a parent that is killed."""
    for lock in _open_locks:
        lock._file.close()


os.register_at_fork(after_in_child=_close_in_child)


def has_writer(path: Path) -> bool | None:
    """None if this user may not read the lock."""
    try:
        with contextlib.closing(FileLock(path / WRITER)) as lock:
            return not lock.try_share()
    except FileNotFoundError:
        return False
    except PermissionError:
        return None


class WriterLock(FileLock):
    def __init__(self, path: Path) -> None:
        if os.statvfs(path).f_flag & os.ST_RDONLY:
            raise StoreError(f"the store at {path} is on a read-only mount: open it read-only, or mount it for writing")
        super().__init__(path / WRITER, is_writable=True)
        status = os.fstat(self._file.fileno())
        self._path, self._identity = path / WRITER, (status.st_dev, status.st_ino)
        patience = time.monotonic() + _PROBE_SECONDS
        while not (is_ours := self.try_alone()) and time.monotonic() < patience and self.try_share():
            self.unlock()
            time.sleep(0.001)
        if not is_ours:
            holder = self._file.read(20).strip()
            self.close()
            raise StoreError(
                f"the store at {path} already has a writer{f', process {int(holder)}' if holder.isdigit() else ''}, "
                "on this machine or in a container on it: stop that one first, or open the store read-only"
            )
        with contextlib.suppress(OSError):  # a full disk must not keep a store from opening
            self._file.write(f"{os.getpid():<20}".encode())

    def require_held(self) -> None:
        """Deleting a lock file that looks stale lets a second writer in, and then this one must stop."""
        if identity(self._path) != self._identity:
            raise StoreError(
                f"the store at {self._path.parent} or its {WRITER} was moved or deleted while open: open it again"
            )
