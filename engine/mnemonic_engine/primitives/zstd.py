"""zstd for kernels.

They call the library that `zstandard` bundles by its address, which needs no GIL. Where that is not to be had, or
fails a round trip, they call back into `zstandard` through the same two signatures.
"""

import ctypes
from functools import cache
from importlib.util import find_spec
from typing import Any

import zstandard

from mnemonic_engine.native.intrinsics import address, call_address
from mnemonic_engine.native.jit import inline
from mnemonic_engine.native.structs import Bytes, Struct

LEVEL = 1
_WORD = ctypes.c_int64
_Compress = ctypes.CFUNCTYPE(_WORD, *[_WORD] * 6)
_Decompress = ctypes.CFUNCTYPE(_WORD, *[_WORD] * 5)


def _function(library: Any, name: str, arguments: int) -> Any:
    return ctypes.CFUNCTYPE(_WORD, *[_WORD] * arguments)((name, library))


@cache
def _library() -> Any:
    """The bundled library, if it can be called and gives back what it was given."""
    try:
        module = find_spec("zstandard._cffi")
        library = ctypes.CDLL(module.origin) if module and module.origin else None
        for name in ("createCCtx", "createDCtx", "freeCCtx", "freeDCtx", "compressCCtx", "decompressDCtx"):
            getattr(library, f"ZSTD_{name}")
        sample = ctypes.create_string_buffer(zstandard.compress(b"self-test"))
        result = ctypes.create_string_buffer(9)
        arguments = ctypes.addressof(result), len(result), ctypes.addressof(sample), len(sample) - 1
        _function(library, "ZSTD_decompress", 4)(*arguments)
    except (OSError, AttributeError):
        return None
    return library if result.raw == b"self-test" else None


def _deliver(data: bytes, target: int, capacity: int) -> int:
    if len(data) > capacity:
        return -1
    ctypes.memmove(target, data, len(data))
    return len(data)


@_Compress
def _compress_in_python(_: int, target: int, capacity: int, source: int, size: int, level: int) -> int:
    return _deliver(zstandard.compress(ctypes.string_at(source, size), level), target, capacity)


@_Decompress
def _decompress_in_python(_: int, target: int, capacity: int, source: int, size: int) -> int:
    try:
        return _deliver(zstandard.decompress(ctypes.string_at(source, size)), target, capacity)
    except zstandard.ZstdError:
        return -1


class Zstd(Struct):
    """One thread's contexts."""

    compress: int  # the address of a function
    compressor: int
    decompress: int
    decompressor: int

    def __init__(self) -> None:
        super().__init__()
        self._library = library = _library()
        functions = _compress_in_python, _decompress_in_python
        if library:
            functions = library.ZSTD_compressCCtx, library.ZSTD_decompressDCtx
            self.compressor = _function(library, "ZSTD_createCCtx", 0)()
            self.decompressor = _function(library, "ZSTD_createDCtx", 0)()
            self._free = _function(library, "ZSTD_freeCCtx", 1), _function(library, "ZSTD_freeDCtx", 1)
            if not (self.compressor and self.decompressor):
                raise MemoryError
        self.compress, self.decompress = (ctypes.cast(function, ctypes.c_void_p).value or 0 for function in functions)

    def __del__(self) -> None:
        if self._library:
            self._free[0](self.compressor)
            self._free[1](self.decompressor)


@inline
def compress(zstd: Zstd, target: Bytes, capacity: int, source: Bytes, size: int) -> int:
    """The bytes written; negative on failure."""
    return call_address(zstd.compress, (zstd.compressor, address(target), capacity, address(source), size, LEVEL))


@inline
def decompress(zstd: Zstd, target: Bytes, capacity: int, source: Bytes, size: int) -> int:
    """The bytes written; negative on failure."""
    return call_address(zstd.decompress, (zstd.decompressor, address(target), capacity, address(source), size))
