"""The changes that commits have reported, as numbered JSON lines in compressed chunks. The oldest are dropped whole."""

import re
import tempfile
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import attrgetter
from typing import IO, Any

import zstandard

from mnemonic_store._base.errors import StoreError

from .kv.blobs import Blob, Blobs
from .kv.errors import explained
from .manifest import KeptChanges, Manifest, SavedChunk

CHUNK_BYTES = 4 << 20  # of text
_ALWAYS_JOINED_BYTES = 16 << 10
_CHUNKS_IN_SPAN = 16  # at least, so that a change outlives its time by a sixteenth at most
_UNSHOWN = re.compile(rb', "\\u0001\d+": (?:"(?:[^"\\]|\\.)*+"|[-\w]+)')  # such a column, in a line


class ChangeFeed:
    """What is written to it counts from the next `save`, and so is in the same commit as the edges that caused it."""

    def __init__(self, blobs: Blobs, manifest: Manifest) -> None:
        self._blobs, self._manifest = blobs, manifest
        self._lines, self._origins = bytearray(), set[tuple[Any, ...]]()
        # Lines come amid a search, whose threads read blobs that a write to the database would move. So full chunks
        # wait for the commit in a file without a name.
        self._spool: IO[bytes] | None = None
        self._spooled: list[int] = []  # their sizes

    @property
    def is_on(self) -> bool:
        return self._manifest.settings.keep_changes is not None

    @property
    def has_unsaved(self) -> bool:
        return bool(self._lines or self._spooled)

    def write(self, lines: bytes | memoryview) -> int:
        self._lines += lines
        if len(self._lines) >= CHUNK_BYTES:
            with explained(self._blobs.path, "write to"):
                self._spool = self._spool or tempfile.TemporaryFile(dir=self._blobs.path)  # noqa: SIM115
                self._spooled.append(self._spool.write(zstandard.compress(self._lines, 1)))
                self._spool.flush()
            self._lines = bytearray()
        return len(lines)

    def note_origins(self, query: str, origins: Iterable[tuple[Any, ...]]) -> None:
        """Of the columns of lines that were written. They are kept for as long as those."""
        self._origins.update((query, *origin) for origin in origins)

    def flush(self) -> None:
        """Only a commit makes lines last."""

    def save(self) -> None:
        kept, clock, keep = self._manifest.changes, self._manifest.clock, self._manifest.settings.keep_changes
        if keep is None:
            if kept.is_on:  # a number is left out, so that no consumer takes the pause for a quiet time
                self._free(kept.chunks)
                self._manifest.set_changes(KeptChanges(kept.end + 1))
            return
        chunks = list(kept.chunks)
        if chunks and chunks[-1].clock > clock:  # the clock was set back
            chunks = [chunk._replace(since=min(chunk.since, clock), clock=min(chunk.clock, clock)) for chunk in chunks]
        expired = bisect_right(chunks, clock - keep - 1, key=attrgetter("clock"))
        self._free(chunks[:expired])
        chunks, end = chunks[expired:], kept.end
        for frame, text in self._take_unsaved():
            start, end = end, end + text.count(b"\n")
            chunks.append(SavedChunk(start, end, clock, clock, len(text), *self._blobs.write([frame])))
        if end > kept.end:
            self._join_last(chunks, clock - keep // _CHUNKS_IN_SPAN)
        ends = {origin[:-1]: origin[-1] for origin in kept.origins} | dict.fromkeys(sorted(self._origins), end)
        origins = tuple((*origin, last) for origin, last in ends.items() if chunks and last > chunks[0].start)
        self._origins.clear()
        self._manifest.set_changes(KeptChanges(end, True, tuple(chunks), origins))

    def require_kept(self, start: int) -> None:
        kept = self._manifest.changes
        if start < kept.start:
            raise StoreError(
                f"the store at {self._blobs.path} no longer keeps the changes from seq {start} to {kept.start - 1}. "
                f"To go on without them, ask for those after {kept.start - 1}, with --after or after=. "
                "To keep changes for longer, raise --keep-changes or keep_changes="
            )

    def read(self, start: int) -> list[bytes]:
        """The committed lines from number `start` to the end of its chunk."""
        self.require_kept(start)
        if start >= (kept := self._manifest.changes).end:
            return []
        chunk = kept.chunks[bisect_right(kept.chunks, start, key=attrgetter("start")) - 1]
        return _UNSHOWN.sub(b"", self._text(chunk)).split(b"\n")[start - chunk.start : -1]

    def rewrite(self, edit: Callable[[bytes], bytes]) -> None:
        """`edit` gets the text of each chunk, and must give as many lines back. All lines must be saved."""
        chunks = list(self._manifest.changes.chunks)
        for place, chunk in enumerate(chunks):
            if (edited := edit(text := self._text(chunk))) != text:
                chunks[place] = self._replace([chunk], edited)
        self._manifest.set_changes(self._manifest.changes._replace(chunks=tuple(chunks)))

    def _take_unsaved(self) -> Iterator[tuple[bytes, bytes]]:
        """Each chunk, compressed and as text."""
        spool, sizes, lines = self._spool, self._spooled, bytes(self._lines)
        self._spool, self._spooled, self._lines = None, [], bytearray()
        if spool:
            with spool:
                spool.seek(0)
                yield from ((frame, zstandard.decompress(frame)) for frame in map(spool.read, sizes))
        if lines:
            yield zstandard.compress(lines, 1), lines

    def _join_last(self, chunks: list[SavedChunk], earliest: int) -> None:
        """Small commits would each leave a chunk. A line is copied only as its chunk grows by half."""
        first, size = len(chunks) - 1, chunks[-1].raw_bytes
        while first and (before := chunks[first - 1]).since >= earliest:
            if before.raw_bytes > max(2 * size, _ALWAYS_JOINED_BYTES) or before.raw_bytes + size > CHUNK_BYTES:
                break
            first, size = first - 1, size + before.raw_bytes
        if len(parts := chunks[first:]) > 1:
            chunks[first:] = [self._replace(parts, b"".join(map(self._text, parts)))]

    def _replace(self, chunks: Sequence[SavedChunk], text: bytes) -> SavedChunk:
        self._free(chunks)
        blob = self._blobs.write([zstandard.compress(text, 1)])
        return SavedChunk(chunks[0].start, chunks[-1].end, chunks[0].since, chunks[-1].clock, len(text), *blob)

    def _text(self, chunk: SavedChunk) -> bytes:
        return zstandard.decompress(self._blobs.read(Blob(chunk.first, chunk.size)))

    def _free(self, chunks: Sequence[SavedChunk]) -> None:
        for chunk in chunks:
            self._blobs.free(Blob(chunk.first, chunk.size))
