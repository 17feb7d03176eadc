"""A hidden file beside an output that says how far it is committed, for as long as a run is unfinished.

A store that finds results past its own offset may have written them before a kill. Or it is an older copy, and another
has committed them. The two stores can be the same to the byte, so only something that stays with the output can tell.

A commit is noted before it is made and again afterwards. After a kill in between, only the store that was making it
knows whether it stands, so any other must take it that it does.
"""

import os
from pathlib import Path
from typing import NamedTuple

from mnemonic_store import UsageError
from mnemonic_store._base.fsync import opened, sync_path

_DIGITS = 20  # always as many, so that one write replaces them all


class _Entry(NamedTuple):
    committed: int
    intended: int
    store: int  # the inode of its directory
    journal: int  # and this file's own. If that has changed, all was moved to another disk, and inodes tell nothing.


class Journal:
    def __init__(self, output: Path) -> None:
        place = output.resolve()
        self.store = Path()
        self._path = place.with_name(f".{place.name}.journal")
        self._committed: int | None = None

    def check_writable(self) -> None:
        if not os.access(self._path.parent, os.W_OK):
            raise UsageError(f"a run keeps {self._path} beside its --output: name one in a directory that it may write")
        if self._path.exists() and self._entry() is None and self._start().strip(b"\0"):  # a power cut leaves zeros
            raise UsageError(f"a run keeps a journal at {self._path}, which holds other data: move that away")

    def read(self) -> int | None:
        """How far the output may be committed, for all that this store knows."""
        if (entry := self._entry()) is None:
            return None
        is_other = entry.journal == self._path.stat().st_ino and entry.store != self.store.stat().st_ino
        return entry.intended if is_other else entry.committed

    def intend(self, position: int) -> None:
        """A run's first commit adds nothing to the output."""
        if position != self._committed:
            self._put(position if self._committed is None else self._committed, position)
        if self._committed is None:
            self._committed = position
            sync_path(self._path.parent)

    def write(self, position: int) -> None:
        if position != self._committed:
            self._put(position, position)
            self._committed = position

    def remove(self) -> None:
        if self._committed is not None:
            self._path.unlink(missing_ok=True)

    def _put(self, committed: int, intended: int) -> None:
        with opened(self._path, os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW) as descriptor:
            entry = _Entry(committed, intended, self.store.stat().st_ino, os.fstat(descriptor).st_ino)
            os.write(descriptor, b"".join(b"%0*d" % (_DIGITS, number) for number in entry))
            os.fsync(descriptor)

    def _entry(self) -> _Entry | None:
        digits = self._start()
        if len(digits) != _DIGITS * len(_Entry._fields) or not digits.isdigit():
            return None
        return _Entry._make(int(digits[at : at + _DIGITS]) for at in range(0, len(digits), _DIGITS))

    def _start(self) -> bytes:
        if not self._path.is_file():
            return b"?"
        with self._path.open("rb") as file:
            return file.read(4096)
