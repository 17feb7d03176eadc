"""One file, from where the store left it, as batches that know their place in it."""

import tempfile
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import numpy as np

from mnemonic_store._base.errors import InputError

from ..formats.columnar import columnar_format, read_columnar
from ..formats.csv_header import Subject
from ..formats.text_files import TextBlock, read_blocks
from ..mapping.flow_mapping import mapping_for
from ..model.arrays import values_at
from ..model.chunk import SourceOffsets
from ..model.options import Options, option_name
from ..model.rows import BadRow, ParsedRows, Rows, Unreadable
from ..text.compression import codec_of, expanded
from ..text.encodings import normalised
from ..text.json_arrays import is_json_array
from ..text.line_blocks import Text
from ..text.streams import OpenFile, Stream, peek
from .offsets import Fingerprint, Found, Offset, Offsets


@dataclass(eq=False)
class Origin:
    name: str
    unit: str = "line"
    key: str | None = None  # of its offset; a pipe has none
    start: Offset | None = None  # what the store had of it before

    def locate(self, line: int) -> str:
        return f"{self.name}, {self.unit} {line}"

    def error(self, fault: BadRow) -> InputError:
        return InputError(fault.describe(self.name, self.unit))


@dataclass(frozen=True)
class Part:
    origin: Origin
    batch: ParsedRows
    rows_before: int
    fingerprint: Callable[[int], Fingerprint]  # of the file up to the end of a line
    row_at: Callable[[int], Any]  # a line as the file has it

    def offset(self, line: int) -> Offset:
        """For when all up to the end of this line is taken."""
        rows = int(np.searchsorted(self.batch.lines, line, "right")) + sum(f.line <= line for f in self.batch.faults)
        return self.fingerprint(line).offset(self.origin.name, line, self.rows_before + rows)

    def offsets_after(self, taken: int) -> SourceOffsets:
        lines = self.batch.lines
        offset = self.offset(int(lines[taken]) - 1 if taken < len(lines) else self.batch.end)
        # Many files start with the same header, so one is known only from its first row on.
        return {self.origin.key: offset.saved()} if self.origin.key and offset.rows else {}


class FileReader:
    def __init__(self, file: OpenFile, options: Options, offsets: Offsets, on_resume: Callable[[Origin, Found], None]):
        self.origin = Origin(file.name)
        self.position = 0  # in the file as it is on disk
        self._file = file
        self._options = options
        self._offsets = offsets
        self._on_resume = on_resume
        self._done = self._rows = 0  # the last line that is taken, and the rows up to there

    def parts(self) -> Iterator[Part | None]:
        """When following, nothing at all of a file that seems half copied: the caller tries again."""
        file, options = self._file, self._options
        start, stream = yield from peek(file.stream())
        head, stream = yield from peek(expanded(stream))
        format = columnar_format(head, options.format)
        unsettled = options.follow and file.can_reread and file.is_fresh()
        if not head or (unsettled and (format or codec_of(start))):
            return
        self.origin.unit = unit_of(head, format)
        if file.can_reread:
            found = yield from self._offsets.find(stream if format else normalised(stream, options.encoding))
            if unsettled and found.may_be_partial_copy:
                return
            if format and found.has_more:  # such a file cannot grow: it is another one
                found = Found()
            self._resume(found)
            if self.origin.start and not (found.has_more or format or options.follow or self.origin.start.sorted):
                return
            stream = expanded(file.stream(options.follow and not format))
        if format:
            yield from self._columnar_parts(stream, format, in_place=file.can_reread and not codec_of(start))
        else:
            yield from self._text_parts(normalised(stream, options.encoding))

    def _resume(self, found: Found) -> None:
        self.origin.key = self._offsets.key_for(self.origin.name, found)
        rotated = self._options.follow and found.key in self._offsets.noted
        if found.offset is None or (self._options.again and not rotated):
            return
        if found.offset.sorted and not self._options.sort:
            remedy = f"give {option_name('sort')} to finish it, or {option_name('again')} to take all of it anew"
            raise Unreadable(f"the store has part of it, from a sorted run that was stopped: {remedy}")
        self.origin.start = found.offset
        self._done, self._rows = found.offset.lines, found.offset.rows
        self._on_resume(self.origin, found)

    def _part(self, batch: ParsedRows, fingerprint: Callable[[int], Fingerprint], row_at: Callable[[int], Any]) -> Part:
        part = Part(self.origin, batch, self._rows, fingerprint, row_at)
        self._rows += len(batch.lines) + len(batch.faults)
        return part

    def _note(self, whole: Fingerprint, line: int) -> None:
        if self.origin.key and self._rows and line > self._done:
            self._offsets.note(self.origin.key, whole.offset(self.origin.name, line, self._rows))

    def _text_parts(self, stream: Stream) -> Iterator[Part | None]:
        taken = Fingerprint()
        for block in read_blocks(stream, Subject(self._options)):
            self.position = self._file.position
            if block is None:
                yield None
                continue
            before, taken = taken, taken.extended(block.raw.data)
            if block.raw.last > self._done or not block.reader.stateless:
                fingerprint = _Prefixes(block.raw, before, taken)
                for batch in batches_of(block):
                    if batch.end > self._done:
                        fresh = batch.between(self._done, batch.end) if block.raw.first <= self._done else batch
                        yield self._part(fresh, fingerprint, partial(line_of, block))
            self._note(taken, block.raw.last)
            if block.raw.last <= self._done:
                yield None

    def _columnar_parts(self, stream: Stream, format: str, in_place: bool) -> Iterator[Part | None]:
        with ExitStack() as stack:
            # Parquet is read from its end, so what cannot seek is first copied.
            file: IO[bytes] = self._file.file if in_place else stack.enter_context(tempfile.TemporaryFile())
            whole = yield from _fingerprint_all(stream, None if in_place else file)
            size, mapping = self._file.position, None
            for rows, share in read_columnar(file, format, self._done, self._options.column_names):
                mapping = mapping or mapping_for(rows.columns, self._options)
                self.position = int(size * share)
                yield self._part(mapping.edges(rows), lambda _: whole, partial(row_of, rows))
                self._note(whole, rows.end)


def unit_of(head: bytes, columnar: str | None) -> str:
    """What a message counts to say where a row is."""
    return "row" if columnar else "object" if is_json_array(head) else "line"


def batches_of(block: TextBlock) -> Iterator[ParsedRows]:
    done = 0
    for batch in block.reader.batches(block.text):
        yield batch.with_faults([fault for fault in block.faults if done < fault.line <= batch.end])
        done = batch.end


class _Prefixes:
    """The file's fingerprint up to any line of one block. Lines are mostly asked for in order."""

    def __init__(self, text: Text, before: Fingerprint, after: Fingerprint) -> None:
        self._text, self._before, self._after = text, before, after
        self._latest = before

    def __call__(self, line: int) -> Fingerprint:
        if line == self._text.last:
            return self._after
        data = self._text.through(line)
        start = self._latest if self._latest.size <= self._before.size + len(data) else self._before
        self._latest = start.extended(data[start.size - self._before.size :])
        return self._latest


def _fingerprint_all(stream: Stream, copy: IO[bytes] | None) -> Generator[None, None, Fingerprint]:
    whole = Fingerprint()
    for piece in stream:
        whole = whole.extended(piece or b"")
        if piece and copy:
            copy.write(piece)
        yield None
    return whole


def line_of(block: TextBlock, line: int) -> str:
    """Decoded, unless the line had to be emptied."""
    return decoded if (decoded := block.text.line(line)).strip() else block.raw.line(line)


def row_of(rows: Rows, line: int) -> dict[str, Any]:
    return values_at(rows.columns, line - int(rows.lines[0]))
