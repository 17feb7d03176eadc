"""The one module that calls LMDB. It keeps numbered values, each with a checksum that covers its number too.

An environment can be opened only once in a process, so all openers of a file share one, and each has its own view.

LMDB keeps the pages of a view by its table of readers. A *guest* is a reader that cannot enter itself there: its mount
is read-only, or a process in another container has its process id. It holds a shared lock on the data file during a
view instead, and a writer that finds that lock taken keeps a view open for it. One look before each transaction is
enough, since LMDB never reuses the pages of the last two.
"""

import contextlib
import ctypes
import itertools
import mmap
import os
import shutil
import threading
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, ClassVar

import lmdb
from isal.isal_zlib import crc32

from mnemonic_store._base.errors import StoreError, UsageError
from mnemonic_store._base.fsync import sync_path
from mnemonic_store._base.units import format_size

from . import directory
from .errors import explained, require_sound_meta_pages
from .locks import FileLock
from .value_addresses import Place, find_places

CHECKSUM_BYTES = 4
_LARGEST_MAP = 1 << 43  # its size is fixed, since resizing under readers crashes them
_GUEST_SECONDS = 10
_MOST_READERS, _READER_BYTES = 1024, 64
_madvise = ctypes.CDLL(None).madvise
_madvise.argtypes = ctypes.c_size_t, ctypes.c_size_t, ctypes.c_int
_VALUES_AT_ONCE = 1024
_generations = itertools.count(1)


def _key(number: int) -> bytes:
    return number.to_bytes(8, "big")


def _checksum(number: int, payload: bytes | memoryview) -> bytes:
    return crc32(payload, crc32(_key(number))).to_bytes(CHECKSUM_BYTES, "little")


def _is_intact(number: int, value: memoryview) -> bool:
    return value[:CHECKSUM_BYTES] == _checksum(number, value[CHECKSUM_BYTES:])


class _Environment:
    """One data file, mapped. After `compact` the old one lives on until its last opener has moved to the new."""

    lock: ClassVar[threading.RLock] = threading.RLock()
    _all: ClassVar[list["_Environment"]] = []

    def __init__(self, path: Path) -> None:
        self.users, self.views, self._process = 0, 0, os.getpid()
        self._open(path)
        self._all.append(self)

    @classmethod
    def acquire(cls, path: Path) -> "_Environment":
        with cls.lock, explained(path, "open"), directory.guard(path, exclusive=False):
            data, readers = map(directory.identity, _files(path))
            environment = next((known for known in cls._all if known.identities[0] == data), None) or cls(path)
            if environment._process != os.getpid():
                raise UsageError(
                    f"the store at {path} was open when this process was forked: "
                    "close it before the fork, or start the process with the 'spawn' method"
                )
            if environment.identities[1] != readers and not environment.views:
                environment._close()
                environment._open(path)
            environment.users += 1
            return environment

    def release(self) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self._all.remove(self)
                self._close()

    def _open(self, path: Path) -> None:
        if directory.last_commit(path):
            require_sound_meta_pages(path)
        # Whoever may write opens for writing, in case a writer joins later in this process.
        is_writable = os.access(path / directory.DATA, os.W_OK) or not (path / directory.DATA).exists()
        can_lock = os.access(path / directory.READERS, os.W_OK) or os.access(path, os.W_OK)
        if can_lock:
            directory.reserve_readers(path, _MOST_READERS * _READER_BYTES)
        self.is_guest = not can_lock
        try:
            self.lmdb: Any = _mapped(path, readonly=not (is_writable and can_lock), lock=can_lock)
        except lmdb.LockError:  # LMDB locks the byte of its table that has the number of the process
            self.lmdb, self.is_guest = _mapped(path, readonly=True, lock=False), True
        self.guests = FileLock(path / directory.DATA)
        self.identities, self.generation = tuple(map(directory.identity, _files(path))), next(_generations)
        self.size = 0  # the most that the file was seen to have

    def _close(self) -> None:
        self.lmdb.close()
        self.guests.close()

    def begin(self) -> Any:
        with self.lock:
            if self.is_guest:
                self.guests.share()
            view = self.lmdb.begin(buffers=True)
            self.views += 1
            return view

    def end(self, view: Any) -> None:
        with self.lock:
            view.abort()
            self.views -= 1
            if self.is_guest and not self.views:
                self.guests.unlock()

    def has_guests(self) -> bool:
        is_free = self.guests.try_alone()
        self.guests.unlock()
        return not is_free


def will_need(places: Iterable[tuple[int, int]]) -> None:
    """Has the kernel start to read so many bytes at each of these addresses."""
    start = end = 0
    for address, size in places:
        if not 0 <= address - end < mmap.PAGESIZE:
            _madvise(start, end - start, mmap.MADV_WILLNEED)
            start = address - address % mmap.PAGESIZE
        end = address + size
    _madvise(start, end - start, mmap.MADV_WILLNEED)


def create_data_file(path: Path) -> None:
    """It gets its name only when it is whole: half of LMDB's header, after a power cut, would pass for damage."""
    with explained(path, "create"), directory.scratch(path) as scratch:
        _mapped(scratch, lock=False).close()
        sync_path(scratch / directory.DATA)
        (scratch / directory.DATA).rename(path / directory.DATA)


def _mapped(path: Path, **options: bool) -> Any:
    """Under a limit on the address space, the file's room to grow is half of what it leaves. The rest is for memory."""
    free, data = 2 * _LARGEST_MAP, path / directory.DATA
    while not _can_map(free):
        free -= free // 16
    size = min(_LARGEST_MAP, (free + (data.stat().st_size if data.exists() else 0)) // 2)
    size -= size % mmap.PAGESIZE
    return lmdb.open(str(path), size, mode=0o600, max_readers=_MOST_READERS, readahead=False, lib_version=0, **options)


def _can_map(size: int) -> bool:
    try:
        mmap.mmap(-1, size, mmap.MAP_PRIVATE, prot=0).close()
    except OSError:
        return size < mmap.PAGESIZE
    return True


def _files(path: Path) -> tuple[Path, Path]:
    return path / directory.DATA, path / directory.READERS


class Database:
    def __init__(self, path: Path, *, is_writer: bool) -> None:
        self.path, self._files = path, _files(path)
        self._data, self._pin_note = path / directory.DATA, path / directory.PINNED
        self._view: Any = None
        self._pin: Any = None  # a view that a writer keeps for guests
        self._reading = threading.Lock()
        self._environment = _Environment.acquire(path)
        try:
            if is_writer:
                self._take_over()
        except BaseException:
            self._environment.release()
            raise

    def _take_over(self) -> None:
        """A writer that is killed amid its last step leaves a commit that no view sees, until a transaction begins."""
        path = self.path
        if self._environment.is_guest:
            raise StoreError(
                f"cannot write to the store at {path}: a process in another container has it open, and has the same "
                f"process id, {os.getpid()}. Start the writer first, or let the containers share their process ids, "
                "as with `docker run --pid=host`"
                if os.access(path / directory.READERS, os.W_OK)
                else f"cannot write to the store at {path}: its {directory.READERS} is read-only. Check its permissions"
            )
        with explained(path, "write to"):
            self._environment.lmdb.begin(write=True).abort()

    @property
    def generation(self) -> int:
        """Changes when the file is mapped anew, which moves every value."""
        return self._environment.generation

    def close(self) -> None:
        self.end_view()
        self._unpin()
        self._environment.release()

    def follow_replacement(self) -> None:
        """Ends the view, and moves to the files that are in the directory now."""
        self.end_view()
        if self.is_replaced():
            self._unpin()
            directory.prepare(self.path, create=False)
            old, self._environment = self._environment, _Environment.acquire(self.path)
            old.release()

    def begin_view(self) -> None:
        """Sees the latest transaction until `end_view`. No page of it is reused meanwhile."""
        with self._reading, explained(self.path, "read"):
            self.end_view()
            self._view = self._environment.begin()
        self.require_whole()

    def end_view(self) -> None:
        if self._view is not None:
            view, self._view = self._view, None
            self._environment.end(view)

    def is_cut_short(self) -> bool:
        return self._mapped_size() > self.file_size() and not self.is_replaced()

    def require_whole(self) -> None:
        """LMDB's file never shrinks, and reading a page that was cut off while it is open would kill the process."""
        with self._environment.lock, contextlib.suppress(OSError):
            status, environment = self._data.stat(), self._environment
            if (status.st_dev, status.st_ino) == environment.identities[0]:
                if status.st_size < environment.size:
                    raise directory.cut(self.path, status.st_size, environment.size)
                environment.size = status.st_size

    def is_fresh_copy(self) -> bool:
        """Whether nothing was written since `copy_to` made the file."""
        return bool(self._environment.lmdb.info()["last_txnid"] == 1)

    def is_empty(self) -> bool:
        with self._reading, explained(self.path, "read"):
            return not self._view.stat()["entries"]

    def file_size(self) -> int:
        return self._data.stat().st_size

    def used_size(self) -> int:
        pages = self._environment.lmdb.stat()
        return int(pages["psize"] * (2 + pages["branch_pages"] + pages["leaf_pages"] + pages["overflow_pages"]))

    def has(self, number: int) -> bool:
        with self._reading, explained(self.path, "read"):
            return self._view.get(_key(number)) is not None

    def numbers(self, first: int) -> list[int]:
        with self._reading, explained(self.path, "read"):
            cursor = self._view.cursor()
            keys = cursor.iternext(values=False) if cursor.set_range(_key(first)) else []
            return [int.from_bytes(key, "big") for key in keys]

    def peek(self, numbers: Iterable[int]) -> list[memoryview]:
        """Values with their checksums, unverified and in place. A value of a page or more stays there until deleted."""
        with self._reading, explained(self.path, "read"):
            values = {number: self._view.get(_key(number)) for number in numbers}
        for number, value in values.items():
            if value is None:
                raise directory.damage(self.path, f"value {number} is missing")
        return list(values.values())

    def places(self, numbers: Iterable[int]) -> list[Place]:
        """Where the first of these neighbouring values are, found without reading them."""
        with self._reading, explained(self.path, "read"):
            return find_places(self._environment.lmdb, self._view, map(_key, numbers))

    def read_ahead(self, numbers: Iterable[int]) -> int:
        """Has the kernel start to read the first of these values, and says how many. Page by page it is slow."""
        will_need(places := self.places(numbers))
        return len(places)

    def verified(self, number: int, value: memoryview) -> memoryview:
        if not _is_intact(number, value):
            raise directory.damage(self.path, f"value {number} does not match its checksum")
        return value[CHECKSUM_BYTES:]

    def write(self, added: Mapping[int, bytes], deleted: Iterable[int], replaced: Mapping[int, bytes]) -> None:
        """One synced transaction. The numbers in `added` must rise, from above all that are kept.

        The view stays as it is, so other threads may go on reading.
        """
        if self.is_replaced():
            raise StoreError(f"the files of the store at {self.path} were moved or replaced while open: open it again")
        with explained(self.path, "write to"):
            self._pin_for_guests()
            self._environment.lmdb.reader_check()  # a killed reader would pin its pages for ever
            with self._environment.lmdb.begin(write=True) as transaction:
                for number in deleted:
                    transaction.delete(_key(number))
                for number, payload in replaced.items():
                    transaction.put(_key(number), _checksum(number, payload) + payload)
                for number, payload in added.items():
                    if not transaction.put(_key(number), _checksum(number, payload) + payload, append=True):
                        raise directory.damage(self.path, f"it has a value beyond number {number}, its last")
        with contextlib.suppress(OSError):  # the transaction stands
            self._cover_last_page()

    def require_room(self, place: Path) -> None:
        needed, free = self.used_size(), shutil.disk_usage(place).free
        if free < needed:
            raise StoreError(
                f"a copy of the store needs {format_size(needed)}, and {place} has {format_size(free)} free: "
                "make room first"
            )

    def copy_to(self, place: Path) -> None:
        """Writes the present view, without its free pages, into the directory `place`. Damage is never copied."""
        self.require_room(place)
        numbers, ahead = self.numbers(0), 0
        for index, number in enumerate(numbers):
            if index >= ahead:
                ahead = index + self.read_ahead(numbers[index : index + _VALUES_AT_ONCE])
            if not _is_intact(number, *self.peek([number])):
                what = f"value {number} does not match its checksum"
                raise directory.damage(self.path, what, remedy="Run `check`, which says whether `reset` can mend it")
        with explained(self.path, "copy"), directory.new_file(place / directory.DATA) as descriptor:
            self._environment.lmdb.copyfd(descriptor, compact=True, txn=self._view)

    def shrink(self, commit: int) -> None:
        """Replaces the file with a copy that has no free pages. Every opener keeps the old one until its next call."""
        with explained(self.path, "compact"), directory.scratch(self.path) as scratch:
            directory.reserve_readers(scratch, _MOST_READERS * _READER_BYTES)
            self.copy_to(scratch)
            self.end_view()
            directory.replace_data(self.path, commit)
            self._pin_note.unlink(missing_ok=True)  # the old file is never written again

    def is_replaced(self) -> bool:
        return tuple(map(directory.identity, self._files)) != self._environment.identities

    def _pin_for_guests(self) -> None:
        """A file says that there is a pin, so that the next writer knows that a guest's view may be too old to pin."""
        environment, note = self._environment, self._pin_note
        deadline = time.monotonic() + _GUEST_SECONDS
        while environment.has_guests():
            if self._pin is None and not note.exists():
                note.touch(mode=0o600)
                self._pin = environment.begin()
            if self._pin is not None:
                return
            if time.monotonic() > deadline:
                raise StoreError(
                    f"cannot write to the store at {self.path}: a reader on a read-only mount or in another container "
                    "is amid a call that began under an earlier writer. Let it finish, and try again"
                )
            time.sleep(0.01)
        self._unpin()
        note.unlink(missing_ok=True)

    def _unpin(self) -> None:
        if self._pin is not None:
            pin, self._pin = self._pin, None
            self._environment.end(pin)

    def _mapped_size(self) -> int:
        environment = self._environment.lmdb
        return int((environment.info()["last_pgno"] + 1) * environment.stat()["psize"])

    def _cover_last_page(self) -> None:
        """LMDB leaves a page unwritten if the transaction that took it also freed it: the file would seem cut."""
        if (size := self._mapped_size()) > self.file_size():
            os.truncate(self._data, size)
            sync_path(self._data)
