"""Typed tables: Parquet and Arrow files, and batches from memory."""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from mnemonic_store._base import limits

from ..model.arrays import is_text, simple_columns
from ..model.column_names import distinct_names
from ..model.options import option_name
from ..model.rows import ByOption, Remedy, Rows, Unreadable, line_range
from ..text.line_blocks import BLOCK_LINES

_MAGIC = {b"PAR1\x15": "parquet", b"ARROW1\0": "arrow", b"\xff\xff\xff\xff": "arrow"}
_BATCH_BYTES = 8 << 20


def columnar_format(head: bytes, format: str | None) -> str | None:
    found = next((name for magic, name in _MAGIC.items() if head.startswith(magic)), None)
    return found or (format if format in _MAGIC.values() else None)


def typed_rows(names: Sequence[str], columns: Sequence[pa.Array], first: int, count: int) -> Rows:
    named = [(name, column) for name, column in simple_columns(names, columns) if not name.startswith("__index_level_")]
    distinct = distinct_names(name for name, _ in named)
    by_name = {name: column for name, (_, column) in zip(distinct, named, strict=True)}
    given = zip(names, columns, strict=True) if distinct == list(names) else ()
    coded = {name: column for name, column in given if _is_coded_text(column)}
    return Rows(by_name, line_range(first, count), first + count - 1, typed=True, coded=coded)


def _is_coded_text(column: pa.Array) -> bool:
    return isinstance(column, pa.DictionaryArray) and is_text(column.dictionary)


def read_columnar(file: IO[bytes], format: str, after: int, names: Sequence[str]) -> Iterator[tuple[Rows, float]]:
    """The rows past row `after`, and with them the share of the file that has been read."""
    file.seek(0)
    is_recognised = columnar_format(file.read(8), None) is not None
    file.seek(0)
    try:
        for batch, first, share in _parquet(file, after) if format == "parquet" else _arrow(file):
            batch.validate(full=True)
            if names:
                batch = _renamed(batch, names)
            for start in range(max(0, after + 1 - first), len(batch), BLOCK_LINES):
                part = batch.slice(start, BLOCK_LINES)
                yield typed_rows(part.schema.names, part.columns, first + start, len(part)), share
    except MemoryError:  # Arrow's is also an ArrowException, but says nothing of the file
        raise
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        reason = ascii(str(error).strip().split("\n")[0][:200])
        remedy: Remedy = "get the whole file again" if is_recognised else ByOption("leave out {}", "format")
        raise Unreadable(f"it cannot be read as {format.title()} ({reason})", remedies=[remedy]) from None


def _renamed(batch: pa.RecordBatch, names: Sequence[str]) -> pa.RecordBatch:
    if len(names) != batch.num_columns:
        raise Unreadable(f"{option_name('columns')} names {len(names)} columns, but there are {batch.num_columns}")
    return pa.record_batch({name: column for name, column in zip(names, batch.columns, strict=True) if name})


def _parquet(file: IO[bytes], after: int) -> Iterator[tuple[pa.RecordBatch, int, float]]:
    parquet = pq.ParquetFile(file, buffer_size=1 << 18, pre_buffer=False)
    groups = [parquet.metadata.row_group(index) for index in range(parquet.num_row_groups)]
    starts = accumulate((group.num_rows for group in groups), initial=0)
    for index, (group, done) in enumerate(zip(groups, starts, strict=False)):
        if done + group.num_rows > after:
            row_bytes = max(group.total_byte_size // max(group.num_rows, 1), 8 * group.num_columns, 1)
            if row_bytes > limits.LINE_BYTES:
                raise Unreadable("its rows are larger than the limit of 1 MiB for a row: drop the large columns")
            size = min(BLOCK_LINES, max(1, _BATCH_BYTES // row_bytes))
            for batch in parquet.iter_batches(size, row_groups=[index], use_threads=False):
                yield batch, done + 1, (done + len(batch)) / max(parquet.metadata.num_rows, 1)
                done += len(batch)


def _arrow(file: IO[bytes]) -> Iterator[tuple[pa.RecordBatch, int, float]]:
    has_footer, size = file.read(6) == b"ARROW1", file.seek(0, 2)
    file.seek(0)
    options, done = pa.ipc.IpcReadOptions(use_threads=False), 0
    if has_footer:
        reader = pa.ipc.open_file(file, options=options)
        batches = map(reader.get_batch, range(reader.num_record_batches))
    else:
        batches = pa.ipc.open_stream(file, options=options)
    for batch in batches:
        yield batch, done + 1, file.tell() / size
        done += len(batch)
