"""Room beyond the memory budget, for arrays that grow with the data.

The budget bounds anonymous memory, which the kernel cannot take back. The pages of a mapped file it can, so an array
for which the budget has no room is mapped from a file. The file has no name, and goes with the array or the process.
"""

import ctypes
import mmap
import os
import tempfile
import weakref
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from mnemonic_store._base.errors import StoreError

SMALLEST_MAPPED = 1 << 16  # bytes
# Python's own `mmap` keeps the file open, and a process may have only a thousand or so open.
_libc = ctypes.CDLL(None, use_errno=True)
_libc.mmap.argtypes = ctypes.c_size_t, ctypes.c_size_t, ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_int64
_libc.mmap.restype, _libc.munmap.argtypes = ctypes.c_ssize_t, (ctypes.c_size_t, ctypes.c_size_t)


class Overflow:
    def __init__(self, store: Path, share: int) -> None:
        """Its arrays take at most `share` bytes of the budget together."""
        self._store, self._share = store, share
        self._sizes: dict[int, int] = {}  # of the arrays in anonymous memory, by their identity

    @property
    def nbytes(self) -> int:
        """What its arrays take of the budget."""
        return sum(self._sizes.copy().values())

    def zeros(self, shape: tuple[int, ...], kind: DTypeLike) -> NDArray[Any]:
        size = prod(shape) * np.dtype(kind).itemsize
        if size < SMALLEST_MAPPED:
            return np.zeros(shape, kind)
        if self.nbytes + size > self._share:
            return self.mapped(shape, kind)
        array = np.zeros(shape, kind)
        self._sizes[id(array)] = size
        weakref.finalize(array, self._sizes.pop, id(array))
        return array

    def mapped(self, shape: tuple[int, ...], kind: DTypeLike) -> NDArray[Any]:
        size = max(prod(shape) * np.dtype(kind).itemsize, 1)
        # The temporary directory may be memory, so it is only the second choice.
        folder = self._store if os.access(self._store, os.W_OK) else tempfile.gettempdir()
        try:
            with tempfile.TemporaryFile(dir=folder) as file:
                # Room is claimed now, since a full disk under a map is a signal and not an error.
                if hasattr(os, "posix_fallocate"):
                    os.posix_fallocate(file.fileno(), 0, size)
                file.truncate(size)
                start = _libc.mmap(0, size, mmap.PROT_READ | mmap.PROT_WRITE, mmap.MAP_SHARED, file.fileno(), 0)
                if start == -1:
                    raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        except OSError as error:
            raise StoreError(
                f"cannot keep in {folder} what does not fit the memory budget: {error.strerror}. "
                "Free some space, or raise --memory"
            ) from error
        memory = (ctypes.c_char * size).from_address(start)
        weakref.finalize(memory, _libc.munmap, start, size).atexit = False  # a thread may yet be reading it then
        return np.ndarray(shape, kind, memoryview(memory))
