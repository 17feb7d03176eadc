"""Lines of results into a file that can be cut back to a commit."""

import hashlib
import mmap
import os
import re
import shutil
from pathlib import Path

from mnemonic_store._base.fsync import opened, sync_path
from mnemonic_store._outputs.schema import OutputSchema, SinkOffset
from mnemonic_store._outputs.sinks import TextSink, lines_for

from .base import DurableSink

_SAMPLE_BYTES = 4096
_WRITE_BEHIND_BYTES = 32 << 20


class TextFile(TextSink, DurableSink):
    """The offset holds the committed length, and a fingerprint by which the file is known again."""

    POSITION = "length"

    def __init__(self, path: Path, schema: OutputSchema, overwrite: bool) -> None:
        super().__init__(lines_for(str(path), schema), file=None)
        self._locate(path, overwrite)
        self._length = self._synced = self._cached = 0
        self._fingerprint = ""  # of what is synced

    def check(self, offset: SinkOffset | None) -> SinkOffset | None:
        self._encoding.resume(offset := super().check(offset))
        return offset

    def sync(self) -> SinkOffset:
        self._require_untouched()
        if _fingerprint(self._descriptor, self._synced) != self._fingerprint:
            self._refuse_to_go_on("edited")
        if self._length != self._synced:
            os.fsync(self._descriptor)
            self._synced, self._fingerprint = self._length, _fingerprint(self._descriptor, self._length)
        return {"length": self._length, "fingerprint": self._fingerprint, **self._encoding.offset()}

    def abandon(self, offset: SinkOffset) -> None:
        self._file.truncate(offset["length"])

    def _is_empty(self) -> bool:
        return not self.path.exists() or not self.path.stat().st_size

    def _begins_with(self, offset: SinkOffset) -> bool:
        with opened(self.path, os.O_RDONLY) as descriptor:
            if _fingerprint(descriptor, offset["length"]) != offset["fingerprint"]:
                return False
            if not self._goes_past(offset):
                return True
            # The last line may be torn, and after a power cut a file may have zeros where its last writes should be.
            results = re.compile(rb"(?:%s)*+(?:%s)?(?:\0|\Z)" % (self._encoding.LINE, self._encoding.TORN_LINE))
            with mmap.mmap(descriptor, 0, access=mmap.ACCESS_READ) as data:
                opening = data[: len(self._encoding.OPENING)].partition(b"\0")[0]
                return self._encoding.OPENING.startswith(opening) and bool(results.match(data, offset["length"]))

    def _goes_past(self, offset: SinkOffset) -> bool:
        return self.path.stat().st_size > offset["length"]

    def _create(self) -> int:
        self._file = self._open.enter_context(self.path.open("a+b", buffering=0))
        return self._file.fileno()

    def _copy_past(self, offset: SinkOffset, place: Path) -> None:
        with self.path.open("rb") as results, place.open("xb") as copy:
            shutil.copymode(self.path, place)
            results.seek(offset["length"])
            shutil.copyfileobj(results, copy)
        sync_path(place)

    def _cut_back(self, offset: SinkOffset | None) -> None:
        self._length = self._synced = offset["length"] if offset else 0
        self._file.truncate(self._length)
        self._fingerprint = _fingerprint(self._descriptor, self._length)
        os.fsync(self._descriptor)
        sync_path(self.path.resolve().parent)

    def _write(self, data: bytes | memoryview) -> None:
        self._require_untouched()
        super()._write(data)
        self._length += len(data)
        self._cached += len(data)
        if self._cached > _WRITE_BEHIND_BYTES and hasattr(os, "posix_fadvise"):
            # Linux then starts to write these pages out, so that a commit has little left to wait for.
            os.posix_fadvise(self._descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
            self._cached = 0

    def _require_untouched(self) -> None:
        if (size := os.fstat(self._descriptor).st_size) < self._length:
            self._refuse_to_go_on("cut short")
        if size > self._length:
            self.journal.remove()  # or the next run would drop the other program's lines along with its own
            self._refuse_to_go_on("extended", f"cut it back to its {self._synced} committed bytes")
        if not self._is_in_place():
            self._file.truncate(self._synced)  # the rest will be reported again, perhaps to another file
            self._refuse_to_go_on("moved, removed or replaced")


def _fingerprint(descriptor: int, length: int) -> str:
    """Of the two ends of the first `length` bytes."""
    size = min(length, _SAMPLE_BYTES)
    ends = os.pread(descriptor, size, 0) + os.pread(descriptor, size, length - size)
    return hashlib.blake2b(ends, digest_size=16).hexdigest()
