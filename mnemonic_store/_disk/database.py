"""The one module that calls LMDB. It keeps numbered values, each with a checksum that covers its number too.

An environment can be opened only once in a process, so all openers of a store share one, and each has its own view.
"""

import contextlib
import os
import shutil
import threading
import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar

import lmdb

from .._errors import StoreError
from .._units import format_size
from . import folder

CHECKSUM_BYTES = 4
_MAP_SIZES = (1 << 43, 1 << 38, 1 << 33, 1 << 29)  # fixed, since resizing under readers crashes them
_CORRUPTION = (lmdb.CorruptedError, lmdb.InvalidError, lmdb.PageNotFoundError, lmdb.VersionMismatchError)


def _key(number: int) -> bytes:
    return number.to_bytes(8, "big")


def _checksum(number: int, payload: bytes | memoryview) -> bytes:
    return zlib.crc32(payload, zlib.crc32(_key(number))).to_bytes(CHECKSUM_BYTES, "little")


@contextlib.contextmanager
def _explained(path: Path, doing: str) -> Iterator[None]:
    try:
        yield
    except _CORRUPTION as error:
        raise folder.damage(path, f"LMDB cannot read {folder.DATA} ({error})") from error
    except (lmdb.Error, OSError) as error:
        raise StoreError(
            f"cannot {doing} the store at {path}: {error}. It stays at its last commit; "
            "check its permissions, and that its disk is not full"
        ) from error


class _Environment:
    shared: ClassVar[dict[tuple[int, Path], "_Environment"]] = {}
    lock: ClassVar[threading.RLock] = threading.RLock()

    def __init__(self, path: Path) -> None:
        self.path, self.users, self.views, self.generation = path, 0, 0, 0
        self.open()

    def open(self) -> None:
        with folder.guard(self.path, exclusive=False), _explained(self.path, "open"):
            # Whoever may write opens for writing, in case a writer joins later in this process.
            is_writable = os.access(self.path / folder.DATA, os.W_OK) or not (self.path / folder.DATA).exists()
            can_lock = os.access(self.path / folder.READERS, os.W_OK) or os.access(self.path, os.W_OK)
            options: dict[str, Any] = {
                "readonly": not (is_writable and can_lock),
                "lock": can_lock,
                "readahead": False,
                "mode": 0o600,
            }
            for size in _MAP_SIZES:
                try:
                    self.lmdb: Any = lmdb.open(str(self.path), size, max_readers=1024, lib_version=0, **options)
                    break
                except lmdb.MemoryError:
                    if size == _MAP_SIZES[-1]:
                        raise
            self.identity = folder.identity(self.path)
            self.generation += 1

    def follow_replacement(self) -> None:
        if not self.views and folder.identity(self.path) != self.identity:
            self.lmdb.close()
            folder.prepare(self.path, create=False)
            self.open()


class Database:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._name = os.getpid(), path.resolve()
        self._view: Any = None
        self._reading = threading.Lock()
        with _Environment.lock:
            if self._name not in _Environment.shared:
                _Environment.shared[self._name] = _Environment(self._name[1])
            self._environment = _Environment.shared[self._name]
            self._environment.users += 1

    @property
    def generation(self) -> int:
        """Changes when the file is mapped anew, which moves every value."""
        return self._environment.generation

    def close(self) -> None:
        self.end_view()
        with _Environment.lock:
            self._environment.users -= 1
            if not self._environment.users:
                _Environment.shared.pop(self._name).lmdb.close()

    def begin_view(self) -> None:
        """Sees the latest transaction until `end_view`. No page of it is reused meanwhile."""
        self.end_view()
        with _Environment.lock, _explained(self.path, "read"):
            self._environment.follow_replacement()
            self._view = self._environment.lmdb.begin(buffers=True)
            self._environment.views += 1

    def end_view(self) -> None:
        if self._view is not None:
            with _Environment.lock:
                self._view.abort()
                self._view = None
                self._environment.views -= 1

    def is_cut_short(self) -> bool:
        environment = self._environment.lmdb
        return bool(self.file_size() < (environment.info()["last_pgno"] + 1) * environment.stat()["psize"])

    def is_empty(self) -> bool:
        return not self._environment.lmdb.stat()["entries"]

    def file_size(self) -> int:
        return (self.path / folder.DATA).stat().st_size

    def used_size(self) -> int:
        pages = self._environment.lmdb.stat()
        return int(pages["psize"] * (2 + pages["branch_pages"] + pages["leaf_pages"] + pages["overflow_pages"]))

    def has(self, number: int) -> bool:
        with self._reading, _explained(self.path, "read"):
            return self._view.get(_key(number)) is not None

    def numbers(self, first: int) -> list[int]:
        with self._reading, _explained(self.path, "read"):
            cursor = self._view.cursor()
            keys = cursor.iternext(values=False) if cursor.set_range(_key(first)) else []
            return [int.from_bytes(key, "big") for key in keys]

    def peek(self, numbers: Iterable[int]) -> list[memoryview]:
        """Values with their checksums, unverified and in place. A value of a page or more stays there until deleted."""
        with self._reading, _explained(self.path, "read"):
            values = {number: self._view.get(_key(number)) for number in numbers}
        for number, value in values.items():
            if value is None:
                raise folder.damage(self.path, f"value {number} is missing")
        return list(values.values())

    def verified(self, number: int, value: memoryview) -> memoryview:
        if value[:CHECKSUM_BYTES] != _checksum(number, value[CHECKSUM_BYTES:]):
            raise folder.damage(self.path, f"value {number} does not match its checksum")
        return value[CHECKSUM_BYTES:]

    def write(self, added: Mapping[int, bytes], deleted: Iterable[int], replaced: Mapping[int, bytes]) -> None:
        """One synced transaction. The numbers in `added` must rise, from above all that are kept."""
        self.end_view()
        try:
            with _explained(self.path, "write to"):
                self._environment.lmdb.reader_check()  # a killed reader would pin its pages for ever
                with self._environment.lmdb.begin(write=True) as transaction:
                    for number in deleted:
                        transaction.delete(_key(number))
                    for number, payload in replaced.items():
                        transaction.put(_key(number), _checksum(number, payload) + payload)
                    for number, payload in added.items():
                        if not transaction.put(_key(number), _checksum(number, payload) + payload, append=True):
                            raise folder.damage(self.path, f"it has a value beyond number {number}, its last")
        finally:
            self.begin_view()

    def require_room(self, place: Path) -> None:
        needed, free = self.used_size(), shutil.disk_usage(place).free
        if free < needed:
            raise StoreError(
                f"a copy of the store needs {format_size(needed)}, and {place} has {format_size(free)} free: "
                "make room first"
            )

    def copy_to(self, place: Path) -> None:
        """Writes the present view, without its free pages, into the directory `place`."""
        self.require_room(place)
        with _explained(self.path, "copy"):
            self._environment.lmdb.copy(str(place), compact=True, txn=self._view)
            (place / folder.DATA).chmod(0o600)
            folder.sync(place / folder.DATA)

    def shrink(self, commit: int) -> None:
        """Replaces the file with a copy that has no free pages. Readers keep the old one until their next call."""
        scratch = self.path / folder.SCRATCH
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir(mode=0o700)
        try:
            self.copy_to(scratch)
            with _Environment.lock, _explained(self.path, "compact"):
                if self._environment.views > 1:
                    raise StoreError("another opener in this process is reading the store: compact when it is done")
                self.end_view()
                with folder.guard(self.path, exclusive=True):
                    folder.note_commit(self.path, folder.LastCommit(commit, 0), sync=True)
                    (self.path / folder.READERS).unlink()
                    (scratch / folder.DATA).replace(self.path / folder.DATA)
                    folder.sync(self.path)
                    folder.note_commit(self.path, folder.LastCommit(commit, self.file_size()))
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
            self.begin_view()
