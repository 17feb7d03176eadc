"""Reading a file from the start of any of its blocks, exactly as a reader that began at the top goes on from there.

What a reader has learnt (the header, each column's type, the decimal mark) is part of the position. Plain text and
Parquet are entered by seeking. Compressed text is expanded up to the position, but not parsed.
"""

import hashlib
import io
import pickle
import tempfile
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate
from typing import IO, Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from mnemonic_store._base import limits
from mnemonic_store._inputs.formats.columnar import columnar_format, read_columnar
from mnemonic_store._inputs.formats.csv_header import Subject
from mnemonic_store._inputs.formats.text_files import Midway, read_blocks
from mnemonic_store._inputs.formats.wanted_columns import columns_of
from mnemonic_store._inputs.mapping.flow_mapping import FlowMapping, mapping_for
from mnemonic_store._inputs.model.options import Options
from mnemonic_store._inputs.model.rows import ParsedRows, Unreadable
from mnemonic_store._inputs.sources.batches import batches_of, line_of, row_of
from mnemonic_store._inputs.sources.content import bom_length, unit_of
from mnemonic_store._inputs.sources.provenance import Origin
from mnemonic_store._inputs.text import line_blocks, streams
from mnemonic_store._inputs.text.compression import codec_of, expanded
from mnemonic_store._inputs.text.encodings import is_normal, normalised
from mnemonic_store._inputs.text.paths import for_file
from mnemonic_store._inputs.text.streams import Stream, after
from mnemonic_store._inputs.values.attributes import Attributes
from mnemonic_store._inputs.values.times import Times

from .locations import InputFile, explained

_ROW_BYTES = 32  # what a row of Parquet counts for, when a file is divided
_PASSING = ("plain_types", "plain_type", "_starts")  # what readers keep of their last rows, only to be quicker


@dataclass(frozen=True)
class Position:
    """Two are equal if the same rows follow them, whatever their lines are numbered."""

    offset: int = 0  # bytes of text, or rows of a typed table
    line: int = field(default=1, compare=False)
    reader: bytes = field(default=b"", compare=False, repr=False)  # pickled
    settled: bytes = b""  # a digest of what the reader has learnt


class Block(NamedTuple):
    batches: Iterator[ParsedRows]
    row_at: Callable[[int], Any]  # a line as the file has it


class _Digester(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Attributes | Times | FlowMapping):
            return tuple, ([item for item in vars(value).items() if item[0] not in _PASSING],)
        return NotImplemented


def _digest(reader: object) -> bytes:
    digester = _Digester(pickled := io.BytesIO())
    digester.fast = True  # by value: which parts are the same object must not count
    digester.dump(reader)
    return hashlib.blake2b(pickled.getvalue(), digest_size=16).digest()


class Cursor:
    def __init__(self, file: InputFile, options: Options, start: Position) -> None:
        self.origin = Origin(file.name)
        self._file, self._options, self._start = file, for_file(options, file.name), start
        self._offset, self._line = start.offset, start.line
        self._reader: Any = pickle.loads(start.reader) if start.reader else None

    def position(self) -> Position:
        """After the last block whose batches have all been taken."""
        settled = self._start.settled if self._reader is None else _digest(self._reader)
        if settled != self._start.settled:
            self._start = Position(reader=pickle.dumps(self._reader), settled=settled)
        return Position(self._offset, self._line, self._start.reader, settled)

    def blocks(self, end: int | None) -> Generator[Block]:
        """Those that start before `end`."""
        if end is not None and self._offset >= end:
            return
        with explained(self._file.name, "cannot be read"), self._file.open() as opened:
            for block in self._blocks(opened):
                yield block
                if end is not None and self._offset >= end:
                    return

    def section_starts(self, size: int) -> list[int]:
        """Offsets, about `size` bytes apart, at which a block most likely starts and a reader can seek."""
        with explained(self._file.name, "cannot be read"), self._file.open() as opened:
            head = next(self._file.pieces(opened), b"")
            if columnar_format(head, None) == "parquet":
                return _group_starts(opened, size // _ROW_BYTES)
            if codec_of(head) or columnar_format(head, None) or not is_normal(head, self._options.encoding):
                return []
            return list(self._line_starts(opened, bom_length(head), size))

    def _line_starts(self, opened: IO[bytes], shift: int, size: int) -> Iterator[int]:
        step = -(-size // line_blocks.SECTION_BYTES) * line_blocks.SECTION_BYTES
        for end in range(step + (streams.PIECE_BYTES if shift else 0), self._file.size, step):
            for reach in (min(end, 4096), min(end, limits.LINE_BYTES)):
                opened.seek(end - reach)
                if (found := opened.read(reach).rfind(b"\n")) >= 0:
                    yield end - reach + found + 1 - shift
                    break

    def _blocks(self, opened: IO[bytes]) -> Iterator[Block]:
        pieces, options = partial(self._file.pieces, opened), self._options
        try:
            if not (head := next(filter(None, expanded(pieces())), b"")):
                return
            format, is_packed = columnar_format(head, options.format), codec_of(next(pieces()))
            self.origin.unit = unit_of(head, format)
            if format:
                with ExitStack() as stack:
                    if is_packed:  # Parquet is read from its end
                        opened = stack.enter_context(tempfile.TemporaryFile())
                        opened.writelines(filter(None, expanded(pieces())))
                    yield from self._typed_blocks(opened, format)
            elif self._offset and not is_packed and is_normal(head, options.encoding):
                yield from self._text_blocks(pieces(self._offset + bom_length(head)))
            else:
                yield from self._text_blocks(after(self._offset, normalised(expanded(pieces()), options.encoding)))
        except Unreadable as error:
            raise self.origin.error(error.fault) from None

    def _text_blocks(self, stream: Stream) -> Iterator[Block]:
        start = Midway(self._offset, self._line, *self._reader) if self._offset else None
        for block in filter(None, read_blocks(stream, Subject(self._options), start)):
            self._offset, self._line = self._offset + len(block.raw.data), block.raw.last + 1
            self._reader = block.reader, block.decoder
            yield Block(self._explaining(batches_of(block)), partial(line_of, block))

    def _typed_blocks(self, opened: IO[bytes], format: str) -> Iterator[Block]:
        only = columns_of(self._options.mapping)
        for rows, _ in read_columnar(opened, format, self._offset, self._options.column_names, only):
            self._offset, self._reader = rows.end, self._reader or mapping_for(rows.columns, self._options)
            yield Block(self._explaining(map(self._reader.edges, [rows])), partial(row_of, rows))

    def _explaining(self, batches: Iterator[ParsedRows]) -> Iterator[ParsedRows]:
        try:
            yield from batches
        except Unreadable as error:
            raise self.origin.error(error.fault) from None


def _group_starts(opened: IO[bytes], rows: int) -> list[int]:
    try:
        metadata = pq.read_metadata(opened)
    except pa.ArrowException:
        return []
    starts = [0]
    for start in accumulate(metadata.row_group(index).num_rows for index in range(metadata.num_row_groups - 1)):
        if start - starts[-1] >= rows:
            starts.append(start)
    return starts[1:]
