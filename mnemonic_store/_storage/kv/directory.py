"""The files of a store directory, apart from what is inside LMDB's."""

import contextlib
import errno
import fcntl
import os
import shutil
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from mnemonic_store._base.errors import DamageError, StoreError
from mnemonic_store._base.fsync import opened, sync_path
from mnemonic_store._base.urls import redacted

DATA, READERS, WRITER, LAST_COMMIT, SCRATCH = "data.mdb", "lock.mdb", "writer.lock", "last-commit", "compacting"
PINNED, CONSUMERS = "pinned", "consumers"
_OURS = {DATA, READERS, WRITER, LAST_COMMIT, SCRATCH, PINNED, CONSUMERS, "lost+found", ".DS_Store"}
_UNFINISHED = "unfinished-copy"
MENDABLE = "`reset` can mend this, by rebuilding the index from the log"
_RESTORE = "Restore a backup, or ingest its input into a new store"
_NOTE = struct.Struct("<QQ")
_CHECKSUM = struct.Struct("<I")


class LastCommit(NamedTuple):
    """Noted outside the data file, since LMDB takes an empty file for a new one, and a damaged commit for none."""

    number: int
    file_size: int  # zero if it is not known


def damage(path: Path, what: str, *, is_index: bool = False, remedy: str = _RESTORE) -> DamageError:
    remedy = MENDABLE if is_index else remedy
    return DamageError(f"the store at {path} is damaged: {what}. {remedy}")


def cut(path: Path, size: int, whole_size: int) -> DamageError:
    return damage(path, f"{DATA} was cut to {size:,} of its {whole_size:,} bytes" if size else f"{DATA} is empty")


def prepare(path: Path, *, create: bool) -> None:
    """Makes sure that `path` is a store, or else, with `create`, a place for a new one."""
    if path.exists() and not path.is_dir():
        raise StoreError(f"{path} is a file, and a store is a directory: name a store, or a new directory for one")
    if path.exists() and _has_data(path):
        return
    if path.exists() and (strangers := sorted({entry.name for entry in path.iterdir()} - _OURS)):
        raise StoreError(f"{path} is not a store: it holds {strangers[0]!r}. Name a store, or a new or empty directory")
    if not create:
        raise StoreError(f"there is no store at {path}: check the path, or make one with `run` or ms.open()")
    make(path)


def make(path: Path) -> None:
    """Taken for a path, a URL would become directories named after its password."""
    if (shown := redacted(str(path))) != str(path) and not path.parent.exists():
        raise StoreError(f"{shown} is a URL, and a store is a local directory: name one")
    path.mkdir(mode=0o700, parents=True, exist_ok=True)


def _has_data(path: Path) -> bool:
    with guard(path, exclusive=False):
        noted, data = last_commit(path), path / DATA
        size = data.stat().st_size if data.exists() else None
    if noted and size is None:
        raise damage(path, f"{DATA} is missing")
    if noted and size is not None and size < max(1, noted.file_size):
        raise cut(path, size, noted.file_size)
    return bool(size)


def last_commit(path: Path) -> LastCommit | None:
    """A note that cannot be read still shows that there was a commit."""
    try:
        data = (path / LAST_COMMIT).read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None
    note, checksum = data[: _NOTE.size], data[_NOTE.size :]
    is_whole = len(note) == _NOTE.size and checksum == _CHECKSUM.pack(zlib.crc32(note))
    return LastCommit(*_NOTE.unpack(note)) if is_whole else LastCommit(1, 0)


def note_commit(path: Path, commit: LastCommit, *, sync: bool = False) -> None:
    """The note may lag behind the data file, so it is synced only where a stale one would claim too much."""
    note = _NOTE.pack(*commit)
    with opened(path / LAST_COMMIT, os.O_WRONLY | os.O_CREAT) as descriptor:
        os.write(descriptor, note + _CHECKSUM.pack(zlib.crc32(note)))
        if sync:
            os.fsync(descriptor)


@contextlib.contextmanager
def new_file(file: Path) -> Iterator[int]:
    """A private file that gets its name only when it is whole and on disk."""
    draft = file.with_name(_UNFINISHED)
    with opened(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL) as descriptor:
        try:
            yield descriptor
            os.fsync(descriptor)
            draft.replace(file)
        finally:
            draft.unlink(missing_ok=True)


@contextlib.contextmanager
def scratch(path: Path) -> Iterator[Path]:
    shutil.rmtree(path / SCRATCH, ignore_errors=True)
    try:
        (path / SCRATCH).mkdir(mode=0o700)
        yield path / SCRATCH
    finally:
        shutil.rmtree(path / SCRATCH, ignore_errors=True)


def replace_data(path: Path, commit: int) -> None:
    """Moves LMDB's two files in from the scratch directory. Whoever could use the old ones can use the new."""
    # The table of readers names transactions of the old file, so it goes first and never meets the new one.
    names = READERS, DATA
    for name in names:
        old, new = (path / name).stat(), path / SCRATCH / name
        new.touch(mode=0o600)
        for owner in ((-1, old.st_gid), (old.st_uid, -1)):
            with contextlib.suppress(PermissionError):
                os.chown(new, *owner)
        new.chmod(old.st_mode & 0o777)
    with guard(path, exclusive=True):
        note_commit(path, LastCommit(commit, 0), sync=True)
        for name in names:
            (path / SCRATCH / name).replace(path / name)
        sync_path(path)
        note_commit(path, LastCommit(commit, (path / DATA).stat().st_size))


def identity(file: Path) -> tuple[int, int] | None:
    """Changes when another file is put in its place."""
    try:
        status = file.stat()
    except FileNotFoundError:
        return None
    return status.st_dev, status.st_ino


def reserve_readers(path: Path, size: int) -> None:
    """LMDB maps its table of readers without filling the file, and on a full disk the first use would kill it."""
    if hasattr(os, "posix_fallocate") and not (path / READERS).exists():
        with opened(path / READERS, os.O_RDWR | os.O_CREAT) as descriptor:
            try:
                os.posix_fallocate(descriptor, 0, size)
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT):
                    (path / READERS).unlink()
                    raise


@contextlib.contextmanager
def guard(path: Path, *, exclusive: bool) -> Iterator[None]:
    """Keeps an opener from pairing the data file with the reader table of the one that it replaces."""
    with opened(path, os.O_RDONLY) as descriptor:
        fcntl.flock(descriptor, fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH)
        try:
            yield
        finally:
            fcntl.flock(descriptor, fcntl.LOCK_UN)  # another thread may have forked meanwhile
