"""What is in an open file, once it is expanded and its text is UTF-8."""

import codecs
import os
import sys
import time
from collections.abc import Iterator
from functools import cached_property
from itertools import repeat

from ..formats.columnar import columnar_format
from ..model.options import Options
from ..model.rows import Unreadable
from ..text.compression import codec_of, expanded
from ..text.encodings import is_normal, normalised
from ..text.json_arrays import is_json_array
from ..text.streams import HEAD_BYTES, Emptied, OpenFile, Stream, after, up_to
from .offsets import Cursor, until_fault

_FRESH = 1  # seconds since a change, within which a file may be half copied


class Content:
    """Of a file that can be read again. A followed one is read only as far as it went when it was looked at."""

    def __init__(self, file: OpenFile, options: Options) -> None:
        self.file, self.options = file, options
        self.is_compressed = codec_of(file.head) is not None
        self._end = file.size if options.follow else sys.maxsize
        self._is_exhausted = False
        start = b"".join(up_to(HEAD_BYTES, until_fault(expanded(self._raw())))) if self.is_compressed else file.head
        self.format = columnar_format(start, options.format)
        self.unit = unit_of(start, self.format)
        self.is_plain = not self.is_compressed and not self.format and is_normal(start, options.encoding)
        self._shift = bom_length(start)

    @cached_property
    def head(self) -> bytes:
        return self.first(HEAD_BYTES)

    @property
    def quiet_seconds(self) -> float:
        return time.time() - self.file.status.st_mtime

    @property
    def is_changing(self) -> bool:
        return abs(self.quiet_seconds) < _FRESH or os.fstat(self.file.file.fileno()).st_size != self.file.status.st_size

    def first(self, size: int) -> bytes:
        if self.is_plain:
            return b"".join(filter(None, self.file.stream(self._shift, min(self._end, size + self._shift))))
        return b"".join(up_to(size, until_fault(self.stream())))

    def stream(self, start: int = 0) -> Stream:
        if start and self.is_plain:
            return self._raw(start + self._shift)
        whole = expanded(self._raw())
        return after(start, whole if self.format else normalised(whole, self.options.encoding))

    def stream_so_far(self, start: int, may_end: bool) -> Stream:
        """Pauses for ever where it would end, unless it `may_end` and is not cut short."""
        self._is_exhausted = False
        try:
            yield from self.stream(start)
        except Unreadable as error:
            if isinstance(error, Emptied) or not (self.options.follow and self._is_exhausted):
                raise
            may_end = False
        if not may_end:
            yield from repeat(None)

    def continues(self, cursor: Cursor) -> bool:
        end, file = cursor.fingerprint.size + self._shift, self.file
        return self.is_plain and end <= self._end and file.has(end, cursor.last)

    def least_size(self, taken: int) -> int:
        """How many bytes it surely has, of which so many are in whole lines that have been read."""
        if self.file.position >= self.file.size:
            return taken
        return self.file.size - self._shift if self.is_plain else taken + 1

    def _raw(self, start: int = 0) -> Iterator[bytes | None]:
        yield from self.file.stream(start, self._end)
        self._is_exhausted = True


def unit_of(head: bytes, columnar: str | None) -> str:
    """What a message counts to say where a row is."""
    return "row" if columnar else "object" if is_json_array(head) else "line"


def bom_length(head: bytes) -> int:
    return len(codecs.BOM_UTF8) * head.startswith(codecs.BOM_UTF8)
