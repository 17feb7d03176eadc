"""Tells damage from LMDB's other failures. The file is read as plain bytes, so nothing in it can kill the process."""

import contextlib
import struct
from collections.abc import Iterator
from pathlib import Path

import lmdb

from mnemonic_store._base.errors import StoreError

from . import directory

_CORRUPTION = (
    lmdb.BadTxnError,
    lmdb.CorruptedError,
    lmdb.CursorFullError,
    lmdb.IncompatibleError,
    lmdb.InvalidError,
    lmdb.PageNotFoundError,
    lmdb.VersionMismatchError,
)
_NO_ADDRESS_SPACE = (lmdb.MapFullError, lmdb.MapResizedError, lmdb.MemoryError)
# A wrong number in a meta page looks like a lack of room.
_PERHAPS_CORRUPTION = (*_NO_ADDRESS_SPACE, lmdb.BadValsizeError, lmdb.InvalidParameterError, lmdb.PageFullError)
# Of a meta page: its magic, the page size, and the flags of the tree of free pages and of the tree of values.
_META = struct.Struct("=16xI20xIH46xH")
_MAGIC, _INTEGER_KEYS = 0xBEEFC0DE, 0x08
_PAGE_SIZES = {1 << bits for bits in range(9, 17)}


@contextlib.contextmanager
def explained(path: Path, doing: str) -> Iterator[None]:
    try:
        yield
    except _CORRUPTION as error:
        raise directory.damage(path, f"LMDB cannot read {directory.DATA} ({error})") from error
    except (lmdb.Error, OSError) as error:
        if isinstance(error, _PERHAPS_CORRUPTION) and directory.last_commit(path) and (faults := faults_in_pages(path)):
            raise directory.damage(path, f"LMDB cannot use {directory.DATA} ({faults[0]})") from error
        remedy = "check its permissions, and that its disk is not full"
        if isinstance(error, _NO_ADDRESS_SPACE):
            remedy = (
                "the whole file is mapped, and it needs more address space than this process has: raise or remove "
                "that limit (ulimit -v, prlimit --as, LimitAS=), and bound memory with --memory in its place"
            )
        cause = f"cannot {doing} the store at {path}: {error}"
        raise StoreError(f"{cause}. It stays at its last commit; {remedy}") from error


def require_sound_meta_pages(path: Path) -> None:
    """What never changes in them. LMDB trusts it, and would abort, or sort new keys in another order."""
    with (path / directory.DATA).open("rb") as file:
        first = _META.unpack(file.read(_META.size).ljust(_META.size))
        file.seek(page_size := first[1])
        second = _META.unpack(file.read(_META.size).ljust(_META.size))
    if page_size not in _PAGE_SIZES or not first == second == (_MAGIC, page_size, _INTEGER_KEYS, 0):
        raise directory.damage(path, f"a meta page of {directory.DATA} is not as LMDB wrote it")


def faults_in_pages(path: Path) -> list[str]:
    from lmdb.verify import VerifyError, verify

    try:
        return list(verify(str(path), subdir=True))
    except VerifyError as error:
        return [str(error)]
