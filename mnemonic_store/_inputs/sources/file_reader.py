"""The rows of one file or pipe. A file is read from its log's offset on, and each part knows the offsets within it."""

import tempfile
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import IO, Any

import numpy as np

from ..formats.columnar import columnar_format
from ..formats.csv_header import Subject
from ..formats.text_files import Midway, TextBlock, read_blocks
from ..model.chunk import Op, Probe
from ..model.options import Options
from ..model.rows import ParsedRows, Unreadable
from ..text.compression import expanded
from ..text.encodings import normalised
from ..text.line_blocks import Text
from ..text.streams import OVERLAP, Emptied, OpenFile, Stream, peek, up_to
from .batches import batches_of, line_of, typed_batches
from .content import Content, unit_of
from .logs import Log, Logs
from .offsets import Cursor, Fingerprint, Offset
from .provenance import Origin, Part, without_rows
from .repeats import landmarks, with_samples
from .second_reading import SecondReading
from .succession import header_in

_EXACT_LINES = 4096

Parts = Generator[Part | None]
_FingerprintAt = Callable[[int], Fingerprint]  # of a log up to the end of a line


def pipe_parts(file: OpenFile, origin: Origin, options: Options) -> Parts:
    head, stream = yield from peek(expanded(file.stream()))
    format = columnar_format(head, options.format)
    origin.unit = unit_of(head, format)
    if format and head:
        with tempfile.TemporaryFile() as copy:
            yield from _fingerprint_all(stream, copy)
            yield from (Part(origin, batch, row_at) for batch, row_at, _ in typed_batches(copy, format, 0, options))
    elif head:
        for block in read_blocks(normalised(stream, options.encoding), Subject(options)):
            yield from (
                (Part(origin, batch, partial(line_of, block)) for batch in batches_of(block)) if block else [None]
            )


def all_batches(content: Content, header: bytes) -> Iterator[ParsedRows]:
    """From the file's start, whatever the store has of it."""
    if content.format:
        with ExitStack() as stack:
            file: IO[bytes] = content.file.file
            if content.is_compressed:
                (file := stack.enter_context(tempfile.TemporaryFile())).writelines(filter(None, content.stream()))
            yield from (batch for batch, _, _ in typed_batches(file, content.format, 0, content.options))
        return
    for block in filter(None, read_blocks(_behind(header, content.stream()), Subject(content.options))):
        yield from batches_of(block)


class FileReader:
    def __init__(self, content: Content, origin: Origin, logs: Logs, log: Log, is_live: bool) -> None:
        """The file `is_live` if it is the one that the log is written to, rather than a rotation or a copy."""
        self._content, self._origin, self._logs, self._log, self._is_live = content, origin, logs, log, is_live
        self._options = content.options
        self._header = log.offset.header.encode("latin-1") if log.offset.is_header_kept else b""
        origin.kept_lines = self._header.count(b"\n")
        self.position = 0  # in the file as it is on disk
        self.last_time: int | None = None
        self._second: SecondReading | None = None

    def parts(self, may_end: bool) -> Parts:
        """Unless the file `may_end` here, a last line without its line feed is left for later."""
        if not self.position:
            self._origin.start = self._log.offset if self._log.offset.bytes else None
        return self._typed_parts(self._content.format) if self._content.format else self._text_parts(may_end)

    def take_back_last_line(self) -> Parts:
        """Moves the offset back before a line that was taken unfinished, and retracts its edge."""
        offset, before, taken = self._log.offset, None, Fingerprint(len(self._header))
        # A pause leaves the unfinished record in a block of its own. Peeking at a short file uses one up.
        stream = chain(_behind(self._header, up_to(offset.bytes, self._content.stream())), [None, None])
        for block in filter(None, read_blocks(stream, Subject(self._options))):
            before, taken, batches = taken, taken.extended(block.raw.data), list(batches_of(block))
            yield None
        if before is None:
            return
        line, rows = block.raw.first - 1, sum(batch.row_count(batch.end) for batch in batches)
        moved = replace(
            offset,
            **before.fields,
            lines=min(offset.lines, line),
            rows=offset.rows - rows * (offset.lines > line),
            sorted=[[min(last_line, line), *rest] for last_line, *rest in offset.sorted],
            prefixes=[prefix for prefix in offset.prefixes if prefix[0] <= before.size],
            samples=[sample for sample in offset.samples if sample[0] <= line],
        )
        self._log.cursor = None
        self._logs.note(self._log, moved)
        for batch in (batch for batch in batches if len(batch.lines)):
            times, op = batch.chunk.time, batch.chunk.op
            if offset.lines <= line and (times is None or not offset.has_sorted(times, batch.lines).any()):
                continue
            if op is not None and op[0] != Op.INSERT:
                cause = "was unfinished when the store took it as a deletion, which cannot be undone"
                remedies = "read the file into a new store", "put the lines after it in a file of their own"
                raise Unreadable(cause, int(batch.lines[0]), remedies=remedies)
            yield without_rows(self._origin, {self._log.key: moved.saved()}, Probe(batch.chunk, int(batch.lines[0])))

    def _text_parts(self, may_end: bool) -> Parts:
        log, content = self._log, self._content
        done, cursor = log.offset.lines, log.cursor
        if may_end:  # the reader's state moves on, past a line that may be unfinished
            log.cursor = None
        taken = cursor.fingerprint if cursor else Fingerprint(len(self._header))
        self._second = SecondReading(content, self._header) if self._options.sort and not cursor else None
        stream = content.stream_so_far(max(0, taken.size), may_end)
        unread = _Unread(stream if cursor else _behind(self._header, stream))
        # How a date without a year or a zone is read depends on all the rows before it.
        needs_all_rows = self._options.year or self._options.timezone
        may_be_emptied = self._options.follow and not content.is_compressed
        try:
            for block in read_blocks(iter(unread), Subject(self._options), cursor and cursor.midway):
                if block is None:
                    break
                before, taken = taken, taken.extended(block.raw.data)
                unread.drop(len(block.raw.data))
                self.position = content.file.position
                self._note_size(content.least_size(taken.size) if may_be_emptied else 0, taken.size)
                is_parsed = block.raw.last > done or not block.reader.stateless or bool(needs_all_rows)
                if self._second:
                    self._second.note_block(taken, is_parsed)
                if is_parsed:
                    yield from self._block_parts(block, done, _Prefixes(block.raw, before, taken))
                else:
                    yield None
                if not may_end:
                    self._note_cursor(block, taken)
        except Emptied:
            self._note_size(content.least_size(taken.size), taken.size)
            raise
        log.unfinished = unread.data[max(0, -taken.size) :]
        if log.offset.size and (self._is_live or log.offset.size <= taken.size + len(log.unfinished)):
            self._logs.note(log, replace(log.offset, size=0))

    def _block_parts(self, block: TextBlock, done: int, fingerprint: _FingerprintAt) -> Parts:
        for batch in batches_of(block):
            offset = self._log.offset
            if not offset.is_header_kept and not offset.header and block.raw.first == 1:
                firsts = [*batch.lines[:1].tolist(), *batch.ignored[:1].tolist(), *(f.line for f in batch.faults)]
                first_row = min([*firsts, batch.end + 1])
                if first_row <= batch.end or (batch.end == block.raw.last and not offset.rows):
                    self._log.offset = replace(offset, header=header_in(block, first_row).decode("latin-1"))
            yield self._part(batch, done, fingerprint, partial(line_of, block))

    def _part(
        self, batch: ParsedRows, done: int, fingerprint: _FingerprintAt, row_at: Callable[[int], Any]
    ) -> Part | None:
        if batch.chunk.time is not None and len(batch.lines):
            self.last_time = int(batch.chunk.time[-1])
        if not (offset := self._log.offset).prefixes and len(batch.lines) and batch.lines[0] <= done:
            # It was stored without prefixes and samples.
            known = _advanced(offset, batch, fingerprint, min(done, batch.end))
            self._logs.note(self._log, replace(offset, prefixes=known.prefixes, samples=known.samples))
        if batch.end <= done:
            return None
        fresh = batch.between(done, batch.end) if done else batch
        offset_at = partial(_advanced, self._log.offset, fresh, fingerprint)
        end = offset_at(batch.end)
        self._logs.note(self._log, end)
        return Part(
            self._origin, fresh, row_at, lambda line: end if line == batch.end else offset_at(line), {}, self._second
        )

    def _note_size(self, least: int, taken: int) -> None:
        """Only the live file can show that the log has become shorter, as it does when a bad row is removed."""
        size = least if self._is_live else max(least, self._log.offset.size)
        self._log.offset = replace(self._log.offset, size=size if self._options.follow or size > taken else 0)

    def _note_cursor(self, block: TextBlock, taken: Fingerprint) -> None:
        midway = Midway(taken.size, block.raw.last + 1, block.reader, block.decoder)
        before = self._log.cursor.last if self._log.cursor else b""
        last = (before + block.raw.data[-OVERLAP:])[-max(1, min(OVERLAP, taken.size)) :]
        is_usable = self._log.offset.rows and last.endswith(b"\n") and taken.size >= self._log.offset.bytes
        self._log.cursor = Cursor(midway, taken, last) if is_usable else None

    def _typed_parts(self, format: str) -> Parts:
        content, done = self._content, self._log.offset.lines
        with ExitStack() as stack:
            # Parquet is read from its end, so what is compressed is first copied.
            copy = stack.enter_context(tempfile.TemporaryFile()) if content.is_compressed else None
            whole = yield from _fingerprint_all(content.stream(), copy)
            start = 0 if self._options.year or self._options.timezone else done
            self._second = SecondReading(content, b"", start) if self._options.sort and not copy else None
            for batch, row_at, share in typed_batches(copy or content.file.file, format, start, self._options):
                self.position = int(content.file.size * share)
                yield self._part(batch, done, lambda _: whole, row_at)


def _advanced(offset: Offset, batch: ParsedRows, fingerprint: _FingerprintAt, line: int) -> Offset:
    """From the start of the batch to the end of one of its lines."""
    count = int(np.searchsorted(batch.lines, line, "right"))
    lines = batch.lines[landmarks(batch, count, not offset.prefixes)].tolist()
    # Far into a log, the prefix that is at hand does as well as one that would cost hashing the block again.
    kept = [
        fingerprint(at if at <= _EXACT_LINES or (not offset.prefixes and at == lines[0]) else line).prefix
        for at in lines
    ]
    end = fingerprint(line)
    return replace(
        offset,
        **end.fields,
        lines=line,
        rows=offset.rows + batch.row_count(line),
        prefixes=offset.with_prefixes(kept),
        samples=with_samples(offset.samples, batch, count),
        size=offset.size if offset.size > end.size else 0,
    )


def _behind(header: bytes, stream: Stream) -> Stream:
    return chain([header], stream) if header else stream


class _Unread:
    """Passes a stream on, and keeps the pieces that are in no block yet."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._pieces: list[memoryview] = []

    def __iter__(self) -> Stream:
        for piece in self._stream:
            self._pieces += [memoryview(piece)] if piece else []
            yield piece

    @property
    def data(self) -> bytes:
        return b"".join(self._pieces)

    def drop(self, size: int) -> None:
        while size and size >= len(self._pieces[0]):
            size -= len(self._pieces.pop(0))
        if size:
            self._pieces[0] = self._pieces[0][size:]


class _Prefixes:
    """The log's fingerprint up to any line of one block. Lines are mostly asked for in order."""

    def __init__(self, text: Text, before: Fingerprint, after: Fingerprint) -> None:
        self._text, self._before, self._after = text, before, after
        self._latest = before

    def __call__(self, line: int) -> Fingerprint:
        if line == self._text.last:
            return self._after
        data, latest = self._text.through(line), self._latest  # the store's thread asks too
        start = latest if latest.size <= self._before.size + len(data) else self._before
        self._latest = latest = start.extended(data[start.size - self._before.size :])
        return latest


def _fingerprint_all(stream: Stream, copy: IO[bytes] | None) -> Generator[None, None, Fingerprint]:
    whole = Fingerprint()
    for piece in stream:
        whole = whole.extended(piece or b"")
        if piece and copy:
            copy.write(piece)
        yield None
    return whole
