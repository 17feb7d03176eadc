"""Lines of results into a file that can be cut back to a commit."""

import hashlib
import os
from pathlib import Path
from typing import IO

from mnemonic_store import UsageError
from mnemonic_store._base.fsync import sync_path
from mnemonic_store._outputs.schema import OutputSchema, SinkOffset
from mnemonic_store._outputs.sinks import TextSink, lines_for

from .base import DurableSink, lock

_SAMPLE_BYTES = 4096
_WRITE_BEHIND_BYTES = 32 << 20


class TextFile(TextSink, DurableSink):
    """The offset holds the committed length, and a fingerprint by which the file is known again."""

    def __init__(self, path: Path, schema: OutputSchema) -> None:
        super().__init__(lines_for(str(path), schema), file=None)
        self.path = path
        self._synced = self._cached = 0

    def check(self, offset: SinkOffset | None) -> None:
        if not self.path.exists() or not self.path.stat().st_size:
            self._encoding.resume(None)
            return
        if offset is None or "length" not in offset:
            raise UsageError(f"{self.path} already holds other data: remove it, or give --output another name")
        self._encoding.resume(offset)
        with self.path.open("rb") as file:
            known = _fingerprint(file, offset["length"]) == offset["fingerprint"]
            file.seek(offset["length"])
            beyond = file.read(_SAMPLE_BYTES)
        # After a power cut, a file may end in zeros where its last writes should be.
        uncommitted = offset["unfinished"] and self._encoding.could_have_written(beyond.partition(b"\0")[0])
        if not known or (beyond and not uncommitted):
            raise UsageError(
                f"{self.path} has changed since this store wrote it: move it away, or give --output another name"
            )

    def open(self, offset: SinkOffset | None) -> None:
        self._file = self._open.enter_context(self.path.open("a+b", buffering=0))
        lock(self._file.fileno(), self.path)
        self.check(offset)
        self._synced = offset["length"] if offset and self._length() else 0
        self._file.truncate(self._synced)
        os.fsync(self._file.fileno())
        sync_path(self.path.parent)

    def sync(self) -> SinkOffset:
        if (length := self._length()) != self._synced:
            os.fsync(self._file.fileno())
            self._synced = length
        return {"length": length, "fingerprint": _fingerprint(self._file, length), **self._encoding.offset()}

    def _write(self, data: bytes | memoryview) -> None:
        super()._write(data)
        self._cached += len(data)
        if self._cached > _WRITE_BEHIND_BYTES and hasattr(os, "posix_fadvise"):
            # Linux then starts to write these pages out, so that a commit has little left to wait for.
            os.posix_fadvise(self._file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            self._cached = 0

    def _length(self) -> int:
        return os.fstat(self._file.fileno()).st_size


def _fingerprint(file: IO[bytes], length: int) -> str:
    """Of the two ends of the first `length` bytes."""
    size = min(length, _SAMPLE_BYTES)
    ends = os.pread(file.fileno(), size, 0) + os.pread(file.fileno(), size, length - size)
    return hashlib.blake2b(ends, digest_size=16).hexdigest()
