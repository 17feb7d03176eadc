"""Gives the batches of a file once more as its first reading gave them."""

import os
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from mnemonic_store._base.errors import InputError

from ..formats.csv_header import Subject
from ..formats.text_files import Midway, read_blocks
from ..model.options import Options
from ..model.rows import ParsedRows, Unreadable
from ..text.compression import codec_of
from ..text.streams import OpenFile, Stream
from .batches import batches_of, typed_batches
from .content import Content
from .offsets import Fingerprint
from .stamps import state_of

_OPEN_BYTES = {None: 1 << 20, "gzip": 3 << 20}
_LARGE_DECODER_BYTES = 10 << 20
_TYPED_BYTES = 16 << 20


class _End(NamedTuple):
    """Of a block of text."""

    size: int
    digest: str
    is_parsed: bool


class SecondReading:
    """Rows must be asked for in the file's order. The file is open from the first until this is dropped."""

    def __init__(self, content: Content, header: bytes, start: int = 0) -> None:
        """`header` is read before a text. A typed file is read past row `start`."""
        self._path = content.file.path
        self._ends: deque[_End] = deque()
        self._batches: Iterator[ParsedRows]
        self.open_bytes: int  # what it holds between two batches
        if content.format:
            self._batches = _typed(self._path, content.format, content.options, start, state_of(content.file.status))
            self.open_bytes = min(_TYPED_BYTES, 4 * content.file.size) + _OPEN_BYTES[None]
        else:
            self._batches = _Text(content, header, self._ends)
            codec = codec_of(content.file.head)
            self.open_bytes = 0 if content.is_plain else _OPEN_BYTES.get(codec, _LARGE_DECODER_BYTES)

    def note_block(self, taken: Fingerprint, is_parsed: bool) -> None:
        self._ends.append(_End(taken.size, taken.digest, is_parsed))

    def between(self, after: int, last: int) -> Iterator[ParsedRows]:
        """The rows past line `after`, up to and including `last`."""
        try:
            for batch in self._batches:
                if len((wanted := batch.between(after, last)).lines):
                    yield wanted
                if batch.end >= last:
                    return
        except (Unreadable, OSError):
            pass
        raise InputError(f"{self._path} was moved or changed while it was sorted: run the command again")


class _Text:
    """Holds no text between two blocks, since many files may be under way at once."""

    def __init__(self, content: Content, header: bytes, ends: deque[_End]) -> None:
        self._path, self._options, self._is_plain = content.file.path, content.options, content.is_plain
        self._ends = ends
        self._taken, self._rest = Fingerprint(len(header)), header
        self._stream: Stream | None = None
        self._midway: Midway | None = None
        self._batches: deque[ParsedRows] = deque()

    def __iter__(self) -> "_Text":
        return self

    def __next__(self) -> ParsedRows:
        while not self._batches:
            if not self._ends:
                raise StopIteration
            end = self._ends.popleft()
            data = self._read(end.size - self._taken.size)
            self._taken = self._taken.extended(data)
            if self._taken.digest != end.digest:
                raise Unreadable("it has changed")
            for block in filter(None, read_blocks(iter([data]), Subject(self._options), self._midway)):
                self._midway = Midway(self._taken.size, block.raw.last + 1, block.reader, block.decoder)
                self._batches += batches_of(block) if end.is_parsed else ()
        return self._batches.popleft()

    def _read(self, size: int) -> bytes:
        stream = self._stream or _bytes(self._path, self._options, self._taken.size + len(self._rest))
        pieces, missing = [self._rest], size - len(self._rest)
        while missing > 0:
            pieces.append(next(stream) or b"")
            missing -= len(pieces[-1])
        data = b"".join(pieces)
        can_seek = self._is_plain and self._taken.size + size > 0
        self._stream, self._rest = (None, b"") if can_seek else (stream, data[size:])
        return data[:size]


def _bytes(path: str, options: Options, start: int) -> Stream:
    with OpenFile(path) as file:
        yield from Content(file, options).stream(start)


def _typed(path: str, format: str, options: Options, start: int, state: list[int]) -> Iterator[ParsedRows]:
    with OpenFile(path) as file:
        for batch, _, _ in typed_batches(file.file, format, start, options):
            if state_of(os.fstat(file.file.fileno())) != state:
                raise Unreadable("it has changed")
            yield batch
