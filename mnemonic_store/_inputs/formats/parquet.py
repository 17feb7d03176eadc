"""A Parquet file's rows in batches of bounded size.

Two things take far more memory than the file's metadata says. A text that is repeated is stored once. And each column
that is being read holds a page, both compressed and not, and its dictionary.
"""

from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import groupby
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from mnemonic_store._base import limits

from ..model.rows import Unreadable
from ..model.spool import Spool
from ..text.line_blocks import BLOCK_LINES
from .wanted_columns import Only

BATCH_BYTES = 4 << 20
READER_BYTES = 32 << 20  # for the columns that are read together
_COLUMN_BYTES = 4 << 20  # the most that one holds, with pages and a dictionary of the usual 1 MiB
_TEXT_ROWS = 8192  # at a time: a stretch of texts may be much longer than their mean


def parquet_batches(file: IO[bytes], after: int, only: Only) -> Iterator[tuple[pa.RecordBatch, int, int]]:
    """Of the row groups that go past row `after`. Each comes with the rows before it, and those of the whole file."""
    parquet, done = _opened(file), 0
    paths = parquet.reader.column_paths
    wanted = [number for number, path in enumerate(paths) if only is None or path[0].strip() in only]
    wanted = wanted or [number for number, path in enumerate(paths) if path[0] == paths[0][0]]  # to count the rows
    for index in range(parquet.num_row_groups):
        group = parquet.metadata.row_group(index)
        if done + group.num_rows <= after or not group.num_rows:
            done += group.num_rows
            continue
        for batch in _joined(_steps(file, parquet, index, wanted)):
            yield batch, done, parquet.metadata.num_rows
            done += len(batch)


def _opened(file: IO[bytes], **options: object) -> pq.ParquetFile:
    # As nanoseconds, the INT96 timestamps of Spark and Hive would wrap after 2262.
    return pq.ParquetFile(file, buffer_size=1 << 16, pre_buffer=False, coerce_int96_timestamp_unit="us", **options)


def _steps(file: IO[bytes], parquet: pq.ParquetFile, index: int, wanted: list[int]) -> Iterator[pa.RecordBatch]:
    """A row group with many large columns is read a few columns at a time, and put together from a temporary file."""
    group = parquet.metadata.row_group(index)
    if sum(group.column(number).total_uncompressed_size for number in wanted) // group.num_rows > limits.LINE_BYTES:
        raise Unreadable("its rows are larger than the limit of 1 MiB for a row: drop the large columns")
    rows, bands = _rows_in_a_step(file, parquet, index, wanted), _bands(parquet, group, wanted)

    def read(columns: list[int]) -> Iterator[pa.RecordBatch]:
        return parquet.reader.iter_batches(rows, [index], columns, use_threads=False)

    if len(bands) == 1:
        yield from read(bands[0])
        return
    with closing(Spool("reading Parquet of many columns")) as spool:
        loads = [[spool.put(pa.table(batch)) for batch in read(band)] for band in bands[:-1]]
        for last, *others in zip(read(bands[-1]), *loads, strict=True):
            tables = [*(load() for load in others), pa.table(last)]
            schema = pa.schema([field for table in tables for field in table.schema], parquet.schema_arrow.metadata)
            yield pa.record_batch([column.combine_chunks() for table in tables for column in table.columns], schema)


def _bands(parquet: pq.ParquetFile, group: pq.RowGroupMetaData, wanted: list[int]) -> list[list[int]]:
    """The numbers of the columns that are read together. Those of one nested field are."""
    bands, held, paths = [list[int]()], 0, parquet.reader.column_paths
    for _, numbers in groupby(wanted, lambda number: paths[number][0]):
        field = list(numbers)
        size = sum(min(3 * group.column(number).total_uncompressed_size, _COLUMN_BYTES) for number in field)
        if held and held + size > READER_BYTES:
            bands, held = [*bands, []], 0
        bands[-1] += field
        held += size
    return bands


def _rows_in_a_step(file: IO[bytes], parquet: pq.ParquetFile, index: int, wanted: list[int]) -> int:
    """So many fit in memory even if each has the longest of the repeated texts."""
    group, most, row_bytes = parquet.metadata.row_group(index), BLOCK_LINES, 1.0
    for number, column in zip(wanted, map(group.column, wanted), strict=True):
        size, values = column.total_uncompressed_size, column.num_values / group.num_rows
        row_bytes += max(size / group.num_rows, values * (parquet.schema.column(number).length or 8))
        if column.physical_type != "BYTE_ARRAY" or size * column.num_values <= BATCH_BYTES // len(wanted):
            continue
        most = min(most, _TEXT_ROWS) if size > BATCH_BYTES else most
        if "DELTA_BYTE_ARRAY" in column.encodings:  # each may repeat all of the one before
            row_bytes += values * min(size, limits.LINE_BYTES) / 4
        elif any("DICTIONARY" in encoding for encoding in column.encodings):
            row_bytes += values * _longest_in_dictionary(file, parquet, index, number) / 2
    rows = max(1, min(most, int(BATCH_BYTES / row_bytes)))
    return 1 << (rows.bit_length() - 1)  # Arrow rounds its buffers up to a power of two


def _longest_in_dictionary(file: IO[bytes], parquet: pq.ParquetFile, index: int, number: int) -> int:
    """It comes with the column's first value that is not missing."""
    coded = _opened(file, metadata=parquet.metadata, read_dictionary=[number])
    column = parquet.metadata.row_group(index).column(number)
    rows = max(1, min(1024, BATCH_BYTES * column.num_values // column.total_uncompressed_size))
    for batch in coded.reader.iter_batches(rows, [index], [number], use_threads=False):
        values = batch[0]
        while pa.types.is_nested(values.type):
            values = values.field(0) if pa.types.is_struct(values.type) else values.values
        if not pa.types.is_dictionary(values.type):  # a type that Arrow does not read so
            return min(column.total_uncompressed_size, limits.LINE_BYTES)
        if len(values.dictionary):
            return pc.max(pc.binary_length(values.dictionary)).as_py()
    return 0


def _joined(steps: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Steps are small if a text may be long, and most are not."""
    held, rows, size = list[pa.RecordBatch](), 0, 0
    for step in steps:
        if held and (rows + len(step) > BLOCK_LINES or size + step.nbytes > BATCH_BYTES):
            batch, held, rows, size = _concatenated(held), [], 0, 0
            yield batch
        held.append(step)
        rows, size = rows + len(step), size + step.nbytes
    if held:
        yield _concatenated(held)


def _concatenated(batches: list[pa.RecordBatch]) -> pa.RecordBatch:
    return batches[0] if len(batches) == 1 else pa.concat_batches(batches)
