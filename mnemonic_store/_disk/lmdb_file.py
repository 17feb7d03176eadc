"""LMDB's file read as plain bytes, so that nothing in it can kill the process."""

import struct
import sys
from pathlib import Path

from . import folder

# Of a meta page: its magic, the page size, and the flags of the tree of free pages and of the tree of values.
_META = struct.Struct("=16xI20xIH46xH")
_MAGIC, _INTEGER_KEYS = 0xBEEFC0DE, 0x08
_PAGE_SIZES = {1 << bits for bits in range(9, 17)}


def require_sound_meta_pages(path: Path) -> None:
    """What never changes in them. LMDB trusts it, and would abort, or sort new keys in another order."""
    if sys.maxsize < 1 << 32:
        return  # the fields lie elsewhere
    with (path / folder.DATA).open("rb") as file:
        first = _META.unpack(file.read(_META.size).ljust(_META.size))
        file.seek(page_size := first[1])
        second = _META.unpack(file.read(_META.size).ljust(_META.size))
    if page_size not in _PAGE_SIZES or not first == second == (_MAGIC, page_size, _INTEGER_KEYS, 0):
        raise folder.damage(path, f"a meta page of {folder.DATA} is not as LMDB wrote it")


def faults_in_pages(path: Path) -> list[str]:
    from lmdb.verify import VerifyError, verify

    try:
        return list(verify(str(path), subdir=True))
    except VerifyError as error:
        return [str(error)]
