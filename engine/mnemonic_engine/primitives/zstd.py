"""zstd for kernels. They call the library that `zstandard` bundles by its address, which needs no GIL."""

import ctypes
from importlib.util import find_spec
from typing import Any

from mnemonic_engine.native.intrinsics import address, call_address
from mnemonic_engine.native.jit import inline
from mnemonic_engine.native.structs import Bytes, Struct

LEVEL = 1
_bundled = find_spec("zstandard._cffi")
_library = ctypes.CDLL(_bundled.origin if _bundled else None)
if not (_bundled and hasattr(_library, "ZSTD_compressCCtx")):
    raise ImportError(
        "mnemonic-store calls the zstd library inside the `zstandard` package, and this build of it does not offer "
        "one: install its wheel, with `pip install --force-reinstall --only-binary :all: zstandard`"
    )


def _function(name: str, arguments: int) -> Any:
    return ctypes.CFUNCTYPE(*[ctypes.c_int64] * (1 + arguments))((f"ZSTD_{name}", _library))


class Zstd(Struct):
    """One thread's contexts."""

    compress: int  # the address of a function
    compressor: int
    decompress: int
    decompressor: int

    def __init__(self) -> None:
        super().__init__(compressor=_function("createCCtx", 0)(), decompressor=_function("createDCtx", 0)())
        self._free = _function("freeCCtx", 1), _function("freeDCtx", 1)
        if not (self.compressor and self.decompressor):
            raise MemoryError
        self.compress = ctypes.cast(_library.ZSTD_compressCCtx, ctypes.c_void_p).value or 0
        self.decompress = ctypes.cast(_library.ZSTD_decompressDCtx, ctypes.c_void_p).value or 0

    def __del__(self) -> None:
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
