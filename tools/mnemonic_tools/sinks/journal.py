"""A hidden file beside an output that says how far it is committed, for as long as a run is unfinished.

A store that finds results past its own offset may have written them before a kill. Or it is an older copy, and another
has committed them. The two stores can be the same to the byte, so only something that stays with the output can tell.
The journal is written after each commit. If a kill makes it lag, that only allows what the offset allows anyway.
"""

import os
from pathlib import Path

from mnemonic_store import UsageError
from mnemonic_store._base.fsync import opened, sync_path

_DIGITS = 20  # always as many, so that one write replaces them all


class Journal:
    def __init__(self, output: Path) -> None:
        place = output.resolve()
        self._path = place.with_name(f".{place.name}.journal")
        self._written: int | None = None

    def check_writable(self) -> None:
        if not os.access(self._path.parent, os.W_OK):
            raise UsageError(f"a run keeps {self._path} beside its --output: name one in a directory that it may write")
        if self._path.exists() and self._path.stat().st_size and self.read() is None:
            raise UsageError(f"a run keeps a journal at {self._path}, which holds other data: move that away")

    def read(self) -> int | None:
        is_ours = self._path.is_file() and self._path.stat().st_size == _DIGITS
        return int(digits) if is_ours and (digits := self._path.read_bytes()).isdigit() else None

    def write(self, position: int) -> None:
        if position == self._written:
            return
        with opened(self._path, os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW) as descriptor:
            os.write(descriptor, b"%0*d" % (_DIGITS, position))
            os.fsync(descriptor)
        if self._written is None:
            sync_path(self._path.parent)
        self._written = position

    def remove(self) -> None:
        if self._written is not None:
            self._path.unlink(missing_ok=True)
