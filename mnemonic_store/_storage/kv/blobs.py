"""Immutable strings of bytes, and the commit that makes a set of them the store.

A blob is a range of consecutive values, its segments. Value 0, the head, names the manifest, a blob that names all the
others. So a commit is one atomic change of the head: blobs may reach the file early, in transactions of bounded size,
and count for nothing until then. A blob that a commit names is deleted only by the transaction that commits without it.

Those transactions may run on a thread of their own, one flush at a time. Their blobs are read from memory meanwhile.
"""

import contextlib
import json
import mmap
import shutil
import struct
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zstandard
from numpy.typing import NDArray

from mnemonic_store._base.errors import StoreError
from mnemonic_store._base.fsync import sync_path

from . import directory
from .environment import CHECKSUM_BYTES, Database, create_data_file, will_need
from .errors import explained
from .locks import WriterLock

FORMAT = 2
# With its checksum and LMDB's page header, a segment fills four pages; values of one size reuse freed pages well.
SEGMENT_BYTES = 4 * 4096 - 16 - CHECKSUM_BYTES
FLUSH_BYTES = 8 << 20
_HEAD = 0
_MAGIC = b"mnemonic"
_VERSION = struct.Struct("<8sI")
_HEAD_FIELDS = struct.Struct("<8sIQQQ")  # magic, format, commit number, the manifest's first segment and size


class Blob(NamedTuple):
    first: int
    size: int

    @property
    def segments(self) -> range:
        return range(self.first, self.first - (-self.size // SEGMENT_BYTES))


def _address(data: bytes | memoryview) -> int:
    return int(np.frombuffer(data, np.uint8).ctypes.data)


class Blobs:
    def __init__(self, path: Path, *, readonly: bool, create: bool) -> None:
        directory.prepare(path, create=create)
        self.path, self.commit_number, self.format, self.is_readonly = path, 0, FORMAT, readonly
        self.scratch: Callable[[int], NDArray[np.uint8]]  # gives a reader room for what it writes
        self.flush_bytes = FLUSH_BYTES  # so many wait in memory, as many are being written, and LMDB has a copy
        self.after_flush: Callable[[], None] = lambda: None
        self.steady = threading.RLock()  # a thread that holds it may `read` while another writes
        self._flushing: Future[None] | None = None  # one that has failed stays until the next `look`
        self._flusher, self._transacting = ThreadPoolExecutor(1, "mnemonic-flusher"), threading.Lock()
        self._compressor = zstandard.ZstdCompressor(1)
        self._lock = None if readonly else WriterLock(path)
        try:
            if create and not (path / directory.DATA).exists():
                create_data_file(path)
            self.database = Database(path, is_writer=not readonly)
        except BaseException:
            self._release_lock()
            raise
        self._start_from(Blob(_HEAD + 1, 0))

    def _start_from(self, manifest: Blob) -> None:
        self._manifest: Blob | None = manifest if manifest.size else None
        self._next = self._committed_end = manifest.segments.stop
        self._pending: dict[int, Any] = {}  # bytes; for a reader, also views of scratch space
        self._flushed: dict[int, Any] = {}  # what was pending at the last flush, until `settle`
        self._set_aside_end = self._next
        self._garbage: list[int] = []  # segments that no commit names
        self._superseded: list[int] = []  # segments that only the last commit names
        self._mapped: dict[Blob, tuple[NDArray[np.int64], bytes | None]] = {}

    def close(self) -> None:
        self._abandon_flush()
        self._flusher.shutdown()
        with self.steady:
            self.database.close()
        self._release_lock()

    def look(self) -> tuple[int, int]:
        """Begins a view of the last commit, and returns a value that changes whenever that must be loaded anew."""
        self._abandon_flush()
        noted = directory.last_commit(self.path)  # before the view, which then cannot be older
        self.database.follow_replacement()
        if not (noted and noted.file_size) and self.database.is_cut_short():
            raise directory.damage(self.path, f"{directory.DATA} was cut short")
        self.database.begin_view()
        self.commit_number, self._manifest = self._read_head() if noted or not self.database.is_empty() else (0, None)
        if noted and self.commit_number < noted.number:
            raise directory.damage(self.path, f"its last commit, number {noted.number}, cannot be read")
        return self.database.generation, self.commit_number

    def load(self) -> dict[str, Any] | None:
        """The manifest of the commit in view, if there is one. Forgets whatever was written since."""
        self._start_from(self._manifest or Blob(_HEAD + 1, 0))
        if self._lock:
            self._garbage = self.database.numbers(self._next)
            shutil.rmtree(self.path / directory.SCRATCH, ignore_errors=True)
        return json.loads(zstandard.decompress(self.read(self._manifest))) if self._manifest else None

    def commit(self, manifest: dict[str, Any], *, waits: bool = True) -> None:
        """Unless it `waits`, the commit stands only once `wait` has returned."""
        if self._manifest:
            self.free(self._manifest)
        blob = self._stage([self._compressor.compress(json.dumps(manifest).encode())])
        self._flush(blob, waits=waits)
        self._manifest, self._committed_end, self._superseded = blob, self._next, []

    @property
    def is_flushing(self) -> bool:
        return self._flushing is not None and not self._flushing.done()

    def wait(self) -> None:
        """Until the last flush is on disk and in view. Raises its error, if it had one."""
        if self._flushing:
            self._flushing.result()

    def settle(self) -> None:
        """Waits, and lets go of the flushed blobs' bytes. Their addresses change, so no kernel may be reading them."""
        self.wait()
        if flushed := self._flushed:
            with self.steady:
                self._flushed = {}
            for blob in [blob for blob in self._mapped if blob.first in flushed]:
                self._locate(blob)

    def write(self, parts: Iterable[bytes]) -> Blob:
        blob = self._stage(parts)
        if self.is_readonly:
            self._set_aside()
        elif len(self._pending) * SEGMENT_BYTES > self.flush_bytes:
            self._flush(None, waits=False)
            self.after_flush()
        return blob

    def free(self, blob: Blob) -> None:
        self._mapped.pop(blob, None)
        if blob.first < self._committed_end:
            self._superseded += blob.segments
        else:
            self._garbage += [number for number in blob.segments if self._pending.pop(number, None) is None]

    def read(self, blob: Blob, start: int = 0, end: int | None = None) -> bytes:
        end = blob.size if end is None else end
        numbers = blob.segments[start // SEGMENT_BYTES : -(-end // SEGMENT_BYTES)]
        if held := self._holding(blob):
            data = b"".join([held[number] for number in numbers])
        else:
            self.database.read_ahead(numbers)
            data = b"".join(map(self.database.verified, numbers, self._peek(blob, numbers)))
        return data[start % SEGMENT_BYTES :][: end - start]

    def read_ahead(self, blob: Blob, start: int = 0, end: int | None = None) -> None:
        """For bytes that are about to be read in place."""
        some = slice(start // SEGMENT_BYTES, None if end is None else -(-end // SEGMENT_BYTES))
        if blob in self._mapped:
            will_need((address, SEGMENT_BYTES) for address in self._mapped[blob][0][some].tolist())
        else:
            self.database.read_ahead(blob.segments[some])

    def addresses(self, blob: Blob) -> NDArray[np.int64]:
        """Where each segment's bytes are, unverified. The array is kept up to date until the blob is freed."""
        if blob not in self._mapped:
            self._mapped[blob] = np.zeros(len(blob.segments), np.int64), None
            try:
                self._locate(blob)
            except BaseException:
                del self._mapped[blob]
                raise
        return self._mapped[blob][0]

    def verify(self, blob: Blob) -> None:
        for start in range(0, blob.size, FLUSH_BYTES):
            self.read(blob, start, min(start + FLUSH_BYTES, blob.size))

    def verify_commit(self) -> None:
        """Reads the head and the manifest once more."""
        self.verify(self._read_head()[1])

    def strays(self, blobs: Iterable[Blob]) -> list[int]:
        """The committed values that are neither freed nor part of these blobs, which should be all in use."""
        expected = {number for blob in [*blobs, self._manifest] if blob for number in blob.segments}
        expected.update(self._superseded)
        committed = (number for number in self.database.numbers(_HEAD + 1) if number < self._committed_end)
        return [number for number in committed if number not in expected]

    def free_strays(self, blobs: Iterable[Blob]) -> None:
        self._superseded += self.strays(blobs)

    def back_up(self, place: Path) -> None:
        """Makes the new or empty directory `place` a store that has the commit in view."""
        try:
            if place.exists() and (not place.is_dir() or any(place.iterdir())):
                raise StoreError(f"{place} exists already: name a new or empty directory for the backup")
            if place.resolve().is_relative_to(self.path.resolve()):
                raise StoreError(f"cannot make a backup at {place}, inside the store: name a directory elsewhere")
            directory.make(place)
            self.database.copy_to(place)
            size = (place / directory.DATA).stat().st_size
            directory.note_commit(place, directory.LastCommit(self.commit_number, size), sync=True)
            sync_path(place)
            with contextlib.suppress(PermissionError):
                sync_path(place.parent)
        except OSError as error:
            raise StoreError(
                f"cannot make a backup at {place}: {error.strerror}. Check the path and its permissions"
            ) from error

    def _read_head(self) -> tuple[int, Blob]:
        if not self.database.has(_HEAD) and not directory.last_commit(self.path):
            raise StoreError(f"{self.path} holds another program's LMDB database: name a store, or a new directory")
        head = bytes(self.database.verified(_HEAD, self.database.peek([_HEAD])[0]))
        magic, version = _VERSION.unpack_from(head.ljust(_VERSION.size))
        if magic != _MAGIC:
            raise directory.damage(self.path, "its head is not a store's")
        if not 1 <= version <= FORMAT:
            raise StoreError(
                f"the store at {self.path} has format {version}, and this release reads format {FORMAT}: "
                "upgrade mnemonic-store"
            )
        _, self.format, number, first, size = _HEAD_FIELDS.unpack(head)
        return number, Blob(first, size)

    def _stage(self, parts: Iterable[bytes]) -> Blob:
        first, size, rest = self._next, 0, b""
        for part in parts:
            size, rest = size + len(part), rest + part
            whole = len(rest) - len(rest) % SEGMENT_BYTES
            for start in range(0, whole, SEGMENT_BYTES):
                self._pending[self._next], self._next = rest[start : start + SEGMENT_BYTES], self._next + 1
            rest = rest[whole:]
        if rest:
            self._pending[self._next], self._next = rest, self._next + 1
        return Blob(first, size)

    def _set_aside(self) -> None:
        """A reader's blobs stay pending for good, so their bytes leave the memory."""
        numbers = range(self._set_aside_end, self._next)
        if len(numbers) * SEGMENT_BYTES > FLUSH_BYTES:
            room = self.scratch(len(numbers) * SEGMENT_BYTES).reshape(-1, SEGMENT_BYTES)
            for number, place in zip(numbers, room, strict=True):
                if data := self._pending.get(number):
                    place[: len(data)] = np.frombuffer(data, np.uint8)
                    self._pending[number] = place[: len(data)].data
            self._set_aside_end = self._next
            for blob in [blob for blob in self._mapped if blob.first in numbers]:
                self._locate(blob)

    def _holding(self, blob: Blob) -> dict[int, Any] | None:
        """The segments in memory among which the blob's are."""
        return self._pending if blob.first in self._pending else self._flushed if blob.first in self._flushed else None

    def _flush(self, manifest: Blob | None, *, waits: bool) -> None:
        """With a manifest, it is a commit."""
        assert self._lock
        self.settle()
        self._lock.require_held()
        work = partial(self._transact, self._pending, self._garbage, manifest, self._superseded)
        with self.steady:
            self._flushed, self._pending, self._garbage = self._pending, {}, []
        if waits:
            work()
            self.settle()
        else:
            self._flushing = self._flusher.submit(work)

    def _transact(
        self, segments: dict[int, bytes], garbage: list[int], manifest: Blob | None, superseded: list[int]
    ) -> None:
        """What is left of an abandoned commit is in the way, and goes first. What the last one names goes last."""
        numbers, step = list(segments), self.flush_bytes // SEGMENT_BYTES + 1
        with self._transacting:
            if segments is not self._flushed:  # abandoned before it began
                return
            for start in range(0, len(numbers), step):
                added = {number: segments[number] for number in numbers[start : start + step]}
                deleted, head = [] if start else garbage, {}
                if manifest and start + step >= len(numbers):
                    deleted = deleted + superseded
                    head = {_HEAD: _HEAD_FIELDS.pack(_MAGIC, FORMAT, self.commit_number + 1, *manifest)}
                self.database.write(added, deleted, head)
            self.database.begin_view()
            if manifest:
                self._note_commit()

    def _note_commit(self) -> None:
        self.commit_number, self.format = self.commit_number + 1, FORMAT
        if self.commit_number == 1:  # before the note, which must not outlast the data file
            with explained(self.path, "create"):
                sync_path(self.path)
            with contextlib.suppress(PermissionError):
                sync_path(self.path.parent)
        with contextlib.suppress(OSError):  # the commit stands without its note
            directory.note_commit(self.path, directory.LastCommit(self.commit_number, self.database.file_size()))

    def _abandon_flush(self) -> None:
        """Whether it has made a commit shows in the file."""
        with self._transacting:
            self._flushing, self._flushed = None, {}

    def _peek(self, blob: Blob, numbers: range) -> list[memoryview]:
        values = self.database.peek(numbers)
        for number, value in zip(numbers, values, strict=True):
            if len(value) != CHECKSUM_BYTES + min(SEGMENT_BYTES, blob.size - (number - blob.first) * SEGMENT_BYTES):
                raise directory.damage(self.path, f"value {number} has the wrong length")
        return values

    def _locate(self, blob: Blob) -> None:
        addresses = self._mapped[blob][0]
        if held := self._holding(blob):
            addresses[:] = [_address(held[number]) for number in blob.segments]
            return
        whole = blob.segments[:-1]
        starts = [address for address, size in self.database.places(whole) if size == CHECKSUM_BYTES + SEGMENT_BYTES]
        if len(starts) < len(whole) or starts[:1] != [_address(value) for value in self._peek(blob, whole[:1])]:
            starts = [_address(value) for value in self._peek(blob, whole)]  # slower, and names any damage
        (last,) = self._peek(blob, blob.segments[-1:])
        tail = bytes(last) if len(last) < mmap.PAGESIZE else None  # a short value shares its page, and may move
        addresses[:] = np.array([*starts, _address(tail or last)]) + CHECKSUM_BYTES
        self._mapped[blob] = addresses, tail

    def _release_lock(self) -> None:
        if self._lock:
            self._lock.close()
