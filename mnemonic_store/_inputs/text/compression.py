"""Compressed streams, expanded a bounded piece at a time.

The libraries' file objects cannot wait for a file that is still being written, so their decompressors are fed instead.
"""

import bz2
import lzma
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import zstandard
from isal import igzip_lib

from ..model.rows import Unreadable
from .streams import PIECE_BYTES, Stream, peek

# Logs shrink to a tenth, and very dull ones to a fiftieth.
_MOST_EXPANSION = 250
_HARMLESS_BYTES = 32 << 20
_STEP = 1 << 16  # compressed bytes at a time; few, so that the expansion is judged on what was really used
_DECODER_BYTES = 1 << 27  # enough for xz -9; zstd's decompressor has the same limit by default
_ERRORS: Any = (OSError, lzma.LZMAError, igzip_lib.IsalError, zstandard.ZstdError)


class _ZstdDecompressor:
    """`zstandard` takes no limit on its output. But a block of 128 KiB has four bytes at least, so it is fed few."""

    _STEP = 512

    def __init__(self) -> None:
        self._frame = zstandard.ZstdDecompressor().decompressobj()
        self._input, self._output = memoryview(b""), bytearray()

    @property
    def eof(self) -> bool:
        return self._frame.eof and not self._output

    @property
    def unused_data(self) -> bytes:
        return self._frame.unused_data + self._input

    def decompress(self, data: bytes, max_length: int) -> bytes:
        self._input = memoryview(bytes(self._input) + data) if data else self._input
        while self._input and len(self._output) < max_length and not self._frame.eof:
            self._output += self._frame.decompress(self._input[: self._STEP])
            self._input = self._input[self._STEP :]
        output = bytes(self._output[:max_length])
        del self._output[:max_length]
        return output


# Each codec's first bytes, and its decompressor. All have the interface of bzip2's.
_CODECS: dict[str, tuple[bytes, Callable[[], Any]]] = {
    "gzip": (rb"\x1f\x8b", partial(igzip_lib.IgzipDecompressor, igzip_lib.DECOMP_GZIP)),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.BZ2Decompressor),
    "xz": (rb"\xfd7zXZ\0", partial(lzma.LZMADecompressor, memlimit=_DECODER_BYTES)),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _ZstdDecompressor),
}


def codec_of(head: bytes) -> str | None:
    return next((name for name, (magic, _) in _CODECS.items() if re.match(magic, head)), None)


def expanded(stream: Stream) -> Stream:
    head, stream = yield from peek(stream)
    yield from _decode(stream, codec) if (codec := codec_of(head)) else stream


def _in_steps(stream: Stream) -> Stream:
    for piece in stream:
        yield from [None] if piece is None else (piece[at : at + _STEP] for at in range(0, len(piece), _STEP))


def _decode(stream: Stream, codec: str) -> Stream:
    decoder = None  # between members, of which a file may have several
    taken = given = 0
    for piece in _in_steps(stream):
        if piece is None:
            yield None
            continue
        taken += len(piece)
        while decoder or (piece := piece.lstrip(b"\0")):
            decoder = decoder or _CODECS[codec][1]()
            try:
                output, piece = decoder.decompress(piece, PIECE_BYTES), b""
            except _ERRORS as error:
                raise Unreadable(f"its {codec} data cannot be expanded ({error}): get the file again") from None
            given += len(output)
            if given > max(_HARMLESS_BYTES, _MOST_EXPANSION * taken):
                cause = f"it expands over {_MOST_EXPANSION} times, like a decompression bomb"
                raise Unreadable(cause, remedies=[f"if you trust it, expand it first with {codec} -d"])
            if output:
                yield output
            if decoder.eof:
                piece, decoder = decoder.unused_data, None
            elif not output:
                break
    if decoder:
        raise Unreadable(f"its {codec} data is cut short: get the whole file and run again, which goes on from here")
