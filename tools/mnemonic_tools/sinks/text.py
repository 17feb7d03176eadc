"""Lines of results into a pipe, or into a file that can be cut back to a commit."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa

from mnemonic_store import UsageError
from mnemonic_store._base.fsync import sync_path
from mnemonic_store._outputs.csv_lines import CsvLines
from mnemonic_store._outputs.json_lines import JsonLines
from mnemonic_store._outputs.rows import Rows, Tally, as_lines
from mnemonic_tools.common import files

from .base import DurableOutput, Note, Output

_SAMPLE_BYTES = 4096
_PAGES_AHEAD = 2
_WRITE_BEHIND_BYTES = 32 << 20


class TextStream(Output):
    _file: BinaryIO

    def __init__(self, encoding: JsonLines | CsvLines) -> None:
        self._encoding = encoding

    def expect(self, schemas: Mapping[str, pa.Schema]) -> None:
        self._encoding.expect([name for schema in schemas.values() for name in schema.names])

    def write_rows(self, groups: Sequence[Rows]) -> None:
        self.expect({rows.query: rows.match.schema for rows in groups})
        self._write(self._encoding.header().encode())
        for text in as_lines(groups, self._encoding.lines, _PAGES_AHEAD):
            self._write(text)

    def write_tallies(self, tallies: Sequence[Tally]) -> None:
        self._write("".join([self._encoding.header(), *map(self._encoding.tally, tallies)]).encode())

    def finish(self) -> None:
        self._write(self._encoding.header(final=True).encode())

    def _write(self, data: bytes | memoryview) -> None:
        # Flushed at once: somebody may be following, and a failure must show before the store commits.
        left = memoryview(data)
        while left:
            left = left[self._file.write(left) :]
        self._file.flush()


class Pipe(TextStream):
    """Standard output, a named pipe or a device: what is written cannot be taken back."""

    def __init__(self, encoding: JsonLines | CsvLines, file: BinaryIO) -> None:
        super().__init__(encoding)
        self._file = file


class TextFile(TextStream, DurableOutput):
    """The note holds the committed length, and a fingerprint by which the file is known again."""

    def __init__(self, encoding: JsonLines | CsvLines, path: Path) -> None:
        super().__init__(encoding)
        self._path = path
        self._is_open = False
        self._synced = self._cached = 0

    def check(self, note: Note | None) -> None:
        if not self._path.exists() or not self._path.stat().st_size:
            self._encoding.resume(None)
            return
        if note is None or "length" not in note:
            raise UsageError(f"{self._path} already holds other data: remove it, or give --output another name")
        self._encoding.resume(note)
        with self._path.open("rb") as file:
            known = _fingerprint(file, note["length"]) == note["fingerprint"]
            file.seek(note["length"])
            beyond = file.read(_SAMPLE_BYTES)
        # After a power cut, a file may end in zeros where its last writes should be.
        uncommitted = note["unfinished"] and self._encoding.could_have_written(beyond.partition(b"\0")[0])
        if not known or (beyond and not uncommitted):
            raise UsageError(
                f"{self._path} has changed since this store wrote it: move it away, or give --output another name"
            )

    def open(self, note: Note | None) -> None:
        self._file = self._path.open("a+b", buffering=0)
        self._is_open = True
        files.lock(self._file.fileno(), self._path)
        self.check(note)
        self._synced = note["length"] if note and self._length() else 0
        self._file.truncate(self._synced)
        os.fsync(self._file.fileno())
        sync_path(self._path.parent)

    def sync(self) -> Note:
        if (length := self._length()) != self._synced:
            os.fsync(self._file.fileno())
            self._synced = length
        return {"length": length, "fingerprint": _fingerprint(self._file, length), **self._encoding.note()}

    def close(self) -> None:
        if self._is_open:
            self._file.close()

    def _write(self, data: bytes | memoryview) -> None:
        super()._write(data)
        self._cached += len(data)
        if self._cached > _WRITE_BEHIND_BYTES and hasattr(os, "posix_fadvise"):
            # Linux then starts to write these pages out, so that a commit has little left to wait for.
            os.posix_fadvise(self._file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            self._cached = 0

    def _length(self) -> int:
        return os.fstat(self._file.fileno()).st_size


def _fingerprint(file: BinaryIO, length: int) -> str:
    """Of the two ends of the first `length` bytes."""
    size = min(length, _SAMPLE_BYTES)
    ends = os.pread(file.fileno(), size, 0) + os.pread(file.fileno(), size, length - size)
    return hashlib.blake2b(ends, digest_size=16).hexdigest()
