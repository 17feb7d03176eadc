"""Compressed streams, expanded a bounded piece at a time."""

import bz2
import lzma
import re
import zlib
from collections.abc import Callable
from functools import partial
from typing import Protocol

import zstandard

from ..model.rows import Unreadable
from .streams import PIECE_BYTES, Stream, peek

# Logs shrink to a tenth, and very dull ones to a fiftieth.
_MOST_EXPANSION = 250
_MOUTHFUL = 1 << 16  # of compressed bytes; small, so that the expansion is judged on what was really used
_HARMLESS_BYTES = 32 << 20
_DECODER_BYTES = 1 << 27  # enough for xz -9 and for zstd --long


class _Decoder(Protocol):
    """The interface of `bz2.BZ2Decompressor`."""

    @property
    def eof(self) -> bool: ...
    @property
    def unused_data(self) -> bytes: ...
    def decompress(self, data: bytes, /, max_length: int) -> bytes: ...


class _Gzip:
    def __init__(self) -> None:
        self._decoder = zlib.decompressobj(zlib.MAX_WBITS | 16)
        self.eof, self.unused_data = False, b""

    def decompress(self, data: bytes, /, max_length: int) -> bytes:
        output = self._decoder.decompress(self._decoder.unconsumed_tail + data, max_length)
        self.eof, self.unused_data = self._decoder.eof, self._decoder.unused_data
        return output


class _Zstd:
    # The library cannot limit its output, so its input is: four bytes expand to 128 KiB at most.
    _SIP = 256

    def __init__(self) -> None:
        self._decoder = zstandard.ZstdDecompressor(max_window_size=_DECODER_BYTES).decompressobj()
        self._input = memoryview(b"")
        self.eof, self.unused_data = False, b""

    def decompress(self, data: bytes, /, max_length: int) -> bytes:
        if data:
            self._input = memoryview(bytes(self._input) + data)
        output = bytearray()
        while self._input and len(output) < max_length and not self.eof:
            output += self._decoder.decompress(self._input[: self._SIP])
            self._input, self.eof = self._input[self._SIP :], self._decoder.eof
        if self.eof:
            self.unused_data = self._decoder.unused_data + self._input
        return bytes(output)


_CODECS: dict[str, tuple[bytes, Callable[[], _Decoder]]] = {
    "gzip": (rb"\x1f\x8b", _Gzip),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.BZ2Decompressor),
    "xz": (rb"\xfd7zXZ\0", partial(lzma.LZMADecompressor, memlimit=_DECODER_BYTES)),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _Zstd),
}


def codec_of(head: bytes) -> str | None:
    return next((name for name, (magic, _) in _CODECS.items() if re.match(magic, head)), None)


def expanded(stream: Stream) -> Stream:
    head, stream = yield from peek(stream)
    yield from _decode(stream, codec) if (codec := codec_of(head)) else stream


def _in_mouthfuls(stream: Stream) -> Stream:
    for piece in stream:
        yield from [None] if piece is None else (piece[at : at + _MOUTHFUL] for at in range(0, len(piece), _MOUTHFUL))


def _decode(stream: Stream, codec: str) -> Stream:
    decoder: _Decoder | None = None  # None between members, of which a file may have several
    taken = given = 0
    for piece in _in_mouthfuls(stream):
        if piece is None:
            yield None
            continue
        taken += len(piece)
        while decoder or (piece := piece.lstrip(b"\0")):
            decoder = decoder or _CODECS[codec][1]()
            try:
                output, piece = decoder.decompress(piece, PIECE_BYTES), b""
            except (OSError, zlib.error, lzma.LZMAError, zstandard.ZstdError) as error:
                raise Unreadable(f"its {codec} data cannot be expanded ({error}): get the file again") from None
            given += len(output)
            if given > max(_HARMLESS_BYTES, _MOST_EXPANSION * taken):
                raise Unreadable(
                    f"it expands over {_MOST_EXPANSION} times, like a decompression bomb: "
                    f"if you trust it, expand it first with {codec} -d"
                )
            # zstd may overshoot by megabytes, and a block of lines is cut only between pieces.
            step = PIECE_BYTES if len(output) > 2 * PIECE_BYTES else 2 * PIECE_BYTES
            yield from (output[at : at + step] for at in range(0, len(output), step))
            if decoder.eof:
                piece, decoder = decoder.unused_data, None
            elif not output:
                break
    if decoder:
        raise Unreadable(f"its {codec} data is cut short: get the whole file and run again, which goes on from here")
