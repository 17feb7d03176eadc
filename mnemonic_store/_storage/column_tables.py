"""Columns of equal length in one blob, each compressed alone so that it can be read alone.

The blob is a JSON head that gives each column's type and place, and then one zstd frame for each.
"""

import json
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import zstandard

from mnemonic_engine.native.structs import Bytes, Longs
from mnemonic_engine.primitives.dictionary import Texts
from mnemonic_engine.primitives.packing import HEADER_BYTES, pack_column, unpack_column
from mnemonic_store._base import arrays

from .kv import directory
from .kv.blobs import Blob, Blobs

Spread = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]  # a `map` that may use threads
WORDS = "words"  # the type of a numpy column
_per_thread = threading.local()


class Table(NamedTuple):
    first: int
    size: int
    head_size: int
    rows: int

    @property
    def blob(self) -> Blob:
        return Blob(self.first, self.size)


class Place(NamedTuple):
    type: str
    has_gaps: bool
    start: int  # after the head
    end: int


class Encoded(NamedTuple):
    head: bytes
    frames: list[bytes]
    rows: int

    def write(self, blobs: Blobs) -> Table:
        return Table(*blobs.write([self.head, *self.frames]), len(self.head), self.rows)


def write_table(blobs: Blobs, columns: Mapping[str, Longs | pa.Array]) -> Table:
    frames = list(map(encode_column, columns.values()))
    places, start = {}, 0
    for (name, column), frame in zip(columns.items(), frames, strict=True):
        kind, has_gaps = WORDS, False
        if not isinstance(column, np.ndarray):
            kind, has_gaps = arrays.type_name(column), column.null_count > 0
        places[name] = Place(kind, has_gaps, start, start + len(frame))
        start += len(frame)
    head = json.dumps(places, separators=(",", ":")).encode()
    return Encoded(head, frames, len(next(iter(columns.values())))).write(blobs)


def read_head(blobs: Blobs, table: Table) -> dict[str, Place]:
    return {name: Place(*place) for name, place in json.loads(blobs.read(table.blob, 0, table.head_size)).items()}


def read_column(blobs: Blobs, table: Table, place: Place) -> Longs | pa.Array:
    frame = blobs.read(table.blob, table.head_size + place.start, table.head_size + place.end)
    return decode_column(blobs.path, frame, table.rows, place.type, has_gaps=place.has_gaps)


def decode_column(path: Path, frame: bytes, rows: int, kind: str, *, has_gaps: bool = False) -> Longs | pa.Array:
    data, words = np.frombuffer(_zstd()[1].decompress(frame), np.uint8), np.empty(rows, np.int64)
    read = unpack_column(data, len(data), rows, words)
    if read < 0:
        raise directory.damage(path, "a column is cut short")
    present, data = None, data[read:]
    if has_gaps:
        present, data = np.unpackbits(data, count=rows), data[-(-rows // 8) :]
    if kind == arrays.TEXT:
        return arrays.from_texts(Texts(np.concatenate([[0], np.cumsum(words)]), data), present)
    return words if kind == WORDS else arrays.from_words(words, kind, present)


def read_table(blobs: Blobs, table: Table) -> dict[str, Longs | pa.Array]:
    return {name: read_column(blobs, table, place) for name, place in read_head(blobs, table).items()}


def _zstd() -> tuple[zstandard.ZstdCompressor, zstandard.ZstdDecompressor]:
    if not hasattr(_per_thread, "zstd"):
        _per_thread.zstd = zstandard.ZstdCompressor(1), zstandard.ZstdDecompressor()
    return _per_thread.zstd


def encode_column(column: Longs | pa.Array) -> bytes:
    """Packed words, then a bitmap if values are missing, then for text the bytes, whose lengths the words are."""
    extras: list[Bytes] = []
    if isinstance(column, np.ndarray):
        words = column.copy()
    else:
        if column.null_count:
            extras.append(np.packbits(arrays.presence(column)))
        if arrays.type_name(column) == arrays.TEXT:
            offsets, data = arrays.to_texts(column)
            words = np.diff(offsets)
            extras.append(data[offsets[0] : offsets[-1]])
        else:
            words = arrays.to_words(column).copy()
    packed = np.empty(HEADER_BYTES + 8 * len(words), np.uint8)
    size = pack_column(words, len(words), packed)
    # Each plane of bytes gets a block, and so a Huffman code, of its own.
    stream = _zstd()[0].compressobj(size + sum(map(len, extras)))
    cuts = range(HEADER_BYTES + len(words), size, len(words)) if len(words) > 1024 else []
    parts = []
    for piece in [*np.split(packed[:size], cuts), *extras]:
        parts += [stream.compress(piece.data), stream.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK)]
    return b"".join([*parts, stream.flush()])
