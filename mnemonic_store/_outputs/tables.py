"""Plain tables, such as edges, as JSON lines, CSV or one Parquet file. Each value is written so that it shows its type.

So a float always has a point or an exponent, and in CSV texts, and only texts, are in quotes.
"""

import json
from collections.abc import Iterable, Iterator
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from mnemonic_store._base.errors import UsageError

from . import cells
from .csv_lines import defused
from .parquet import ROW_GROUP_BYTES
from .rows import CELL_BYTES, PAGE_BYTES

_NOT_IN_CSV = (b"\0", "\n\ufeff".encode())  # readers take these for damage, and for the start of another file


def write_table(table: pa.RecordBatchReader, format: str, file: IO[bytes]) -> int:
    """Returns how many rows it had."""
    rows = 0
    if format == "parquet":
        with pq.ParquetWriter(file, table.schema, compression="zstd") as writer:
            for group in _row_groups(table):
                writer.write_table(group)
                rows += len(group)
        return rows
    if format == "csv":
        file.write(",".join(_csv_cells(pa.array(table.schema.names)).to_pylist()).encode() + b"\n")
    for page in pages_of(table):
        file.write(cells.contents(_csv_lines(page) if format == "csv" else _json_lines(page)))
        rows += len(page)
    return rows


def pages_of(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Few enough rows at a time to hold as text."""
    for batch in filter(len, batches):
        size = batch.nbytes + len(batch) * sum(CELL_BYTES + len(name) for name in batch.schema.names)
        length = max(1, len(batch) * PAGE_BYTES // size)
        yield from (batch.slice(first, length) for first in range(0, len(batch), length))


def _row_groups(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    waiting, size = [], 0
    for batch in filter(len, batches):
        waiting.append(batch)
        size += batch.nbytes
        if size >= ROW_GROUP_BYTES:
            yield pa.Table.from_batches(waiting)
            waiting, size = [], 0
    if waiting:
        yield pa.Table.from_batches(waiting)


def _json_lines(page: pa.RecordBatch) -> pa.Array:
    pieces: list[cells.Text] = []
    for name, column in zip(page.schema.names, page.columns, strict=True):
        values = [cells.filled(_floats(column), "null")] if pa.types.is_floating(column.type) else cells.as_json(column)
        pieces += [", ", json.dumps(name), ": ", *values]
    return cells.joined("{", *pieces[1:], "}\n")


def _csv_lines(page: pa.RecordBatch) -> pa.Array:
    pieces = [piece for column in page.columns for piece in (",", cells.filled(_csv_cells(column), ""))]
    return cells.joined(*pieces[1:], "\n")


def _csv_cells(column: pa.Array) -> pa.Array:
    if not cells.is_text(column):
        return _floats(column) if pa.types.is_floating(column.type) else cells.as_text(column)
    data = bytes(cells.contents(column))
    if any(part in data and pc.match_substring(column, part).true_count for part in _NOT_IN_CSV):
        raise UsageError("a text has a NUL or a byte-order mark, which CSV cannot hold: write .jsonl or .parquet")
    texts = defused(column)
    return cells.joined('"', pc.replace_substring(texts, '"', '""') if b'"' in data else texts, '"')


def _floats(column: pa.Array) -> pa.Array:
    texts = cells.as_text(column)
    texts = pc.if_else(pc.ascii_is_decimal(pc.ascii_ltrim(texts, "-")), cells.joined(texts, ".0"), texts)
    return pc.replace_substring(texts, "inf", "1e999")  # JSON has no word for infinity, but this reads as it
