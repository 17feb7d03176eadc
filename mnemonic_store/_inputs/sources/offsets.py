"""How much of each file a store has taken, known by content.

An offset holds the digest of all the bytes that were taken, after decompression. A file resumes from an offset only
if it starts with exactly those bytes, whatever it is called now.
"""

import hashlib
from collections.abc import Generator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..model.chunk import SourceOffsets
from ..model.rows import Unreadable
from ..text.streams import Stream

_HEAD_BYTES = 4096  # whose own digest rules out most files without reading them
_PREFIX = "file:"


@dataclass(frozen=True)
class Offset:
    name: str
    head: str
    bytes: int
    digest: str
    lines: int  # all rows up to this line are taken
    rows: int  # and there are so many of them
    # Sorted runs that were stopped, each as (last line, time, line): of the rows up to that last line, those up to
    # (time, line) in sorted order are taken as well.
    sorted: Sequence[Sequence[int]] = ()

    def saved(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value or name != "sorted"}


class Fingerprint:
    """Of some bytes from the start of a file. It never changes: `extended` gives another."""

    def __init__(self) -> None:
        self._hash = hashlib.sha256()
        self._head = b""
        self.size = 0

    def extended(self, data: bytes | memoryview) -> "Fingerprint":
        other = copy(self)
        other._hash = self._hash.copy()
        other._hash.update(data)
        other._head += data[: _HEAD_BYTES - len(self._head)]
        other.size += len(data)
        return other

    @property
    def digest(self) -> str:
        return self._hash.hexdigest()[:32]

    def offset(self, name: str, lines: int, rows: int) -> Offset:
        return Offset(name, _head_digest(self._head), self.size, self.digest, lines, rows)


def _head_digest(head: bytes) -> str:
    return hashlib.sha256(head).hexdigest()[:16]


class Found(NamedTuple):
    key: str | None = None
    offset: Offset | None = None
    has_more: bool = True  # than the offset covers
    line_went_on: bool = False  # the offset ends within what has since become a longer line
    may_be_partial_copy: bool = False  # it starts like a longer file


class Offsets:
    """The store's offsets, and those of what this run has read and the store is about to take."""

    def __init__(self, source_offsets: SourceOffsets) -> None:
        self._by_key = {key: Offset(**saved) for key, saved in source_offsets.items() if key.startswith(_PREFIX)}
        self._last = max((int(key.removeprefix(_PREFIX)) for key in self._by_key), default=0)
        self.noted: set[str] = set()

    def note(self, key: str, offset: Offset) -> None:
        self._by_key[key] = offset
        self.noted.add(key)

    def key_for(self, name: str, found: Found) -> str:
        # Under another name it may be a longer copy, and the shorter file must stay known.
        if found.key and found.offset and found.offset.name == name:
            return found.key
        self._last += 1
        return f"{_PREFIX}{self._last}"

    def find(self, stream: Stream) -> Generator[None, None, Found]:
        """The furthest offset that the stream starts with. Pauses as it reads."""
        if not self._by_key:
            return Found()
        pieces = _until_fault(stream)
        data = b""
        while len(data) <= _HEAD_BYTES and (piece := next(pieces, b"")):
            data += piece
        found, taken, rest = Found(), Fingerprint(), memoryview(data)
        for key, offset in self._starting_with(data[:_HEAD_BYTES]):
            ends_line = True
            while taken.size < offset.bytes:
                if not rest:
                    return found._replace(may_be_partial_copy=True)
                part, rest = rest[: offset.bytes - taken.size], rest[offset.bytes - taken.size :]
                taken, ends_line = taken.extended(part), part[-1:] == b"\n"
                if not rest:
                    yield None
                    rest = memoryview(next(pieces, b""))
            if taken.digest == offset.digest:
                found = Found(key, offset, bool(rest), bool(rest) and not ends_line and rest[0] not in b"\r\n")
        return found

    def _starting_with(self, head: bytes) -> list[tuple[str, Offset]]:
        sizes = {min(offset.bytes, _HEAD_BYTES) for offset in self._by_key.values()}
        digests = {size: _head_digest(head[:size]) for size in sizes}
        offsets = [item for item in self._by_key.items() if item[1].head == digests[min(item[1].bytes, _HEAD_BYTES)]]
        return sorted(offsets, key=lambda item: (item[1].bytes, item[1].lines, int(item[0].removeprefix(_PREFIX))))


def _until_fault(stream: Stream) -> Generator[bytes, None, None]:
    """Reading the file proper will meet the fault again, and report it after the rows before it."""
    with suppress(Unreadable):
        yield from filter(None, stream)
