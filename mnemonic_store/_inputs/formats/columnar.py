"""Typed tables: Parquet and Arrow files, and batches from memory."""

import json
from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_store._base.arrays import is_ascii

from ..model.arrays import filled, flat, is_text
from ..model.column_names import distinct_names, is_role, key
from ..model.column_types import check_types, simple_columns
from ..model.options import option_name
from ..model.rows import LONG_ROW, ByOption, Remedy, Rows, Unreadable, line_range
from ..text.line_blocks import BLOCK_LINES
from ..values.time_columns import holds_times
from .parquet import BATCH_BYTES, parquet_batches
from .wanted_columns import Only

_MAGIC = {b"PAR1\x15": "parquet", b"ARROW1\0": "arrow", b"\xff\xff\xff\xff": "arrow"}
_SHORT_BYTES = 32  # of a dictionary's values, which then need not be measured row by row
UNNAMED_INDEX = "__index_level_"  # as Arrow calls a level of a pandas index that has no name

_Placed = tuple[pa.RecordBatch, int, int | None, float]  # with its first row, the file's rows, and the share read


def columnar_format(head: bytes, format: str | None) -> str | None:
    found = next((name for magic, name in _MAGIC.items() if head.startswith(magic)), None)
    return found or (format if format in _MAGIC.values() else None)


def rows_in(
    batch: pa.RecordBatch | pa.Table, first: int, total: int | None, names: Sequence[str], only: Only = None
) -> Iterator[Rows]:
    """The batch starts at row `first` of a table of `total` rows, if that is known. `names` replace its own."""
    ranges = _index_ranges(batch.schema)
    if names:
        batch = _renamed(batch, names)
    if only is None:
        check_types(batch.schema)
    else:
        wanted = [place for place, name in enumerate(batch.schema.names) if name.strip() in only]
        batch = batch.select(wanted or range(min(1, batch.num_columns)))  # without columns, Arrow loses count of rows
    for name, values in ranges.items():
        if name in batch.schema.names:
            continue
        if len(values) == total:
            own = values[first - 1 : first - 1 + len(batch)]
            batch = batch.append_column(name, pa.array(np.arange(own.start, own.stop, own.step)))
        elif (is_role(name) or name.startswith(UNNAMED_INDEX)) if only is None else name in only:
            cause = "is a pandas index that was saved as a range, which cannot be matched to these rows"
            raise Unreadable(cause, 0, name, ["make it a column, with reset_index()"])
    for start, part in _blocks(batch):
        yield (_typed_rows if only is None else _raw_rows)(part.schema.names, part.columns, first + start, len(part))


def _blocks(batch: pa.RecordBatch | pa.Table, first: int = 0) -> Iterator[tuple[int, pa.RecordBatch | pa.Table]]:
    """Each with its first row. Rows that are long once their dictionaries are written out come in small blocks."""
    count = -(-len(batch) // BLOCK_LINES)
    if count == 1 and len(batch) > 1 and (held := sum(map(_written_out_bytes, batch.columns))) > LONG_ROW * len(batch):
        count = min(len(batch), held // BATCH_BYTES + 1)
    if count == 1:
        yield first, batch
    elif count:
        size = BLOCK_LINES if len(batch) > BLOCK_LINES else -(-len(batch) // count)
        for start in range(0, len(batch), size):
            yield from _blocks(batch.slice(start, size), first + start)


def _written_out_bytes(column: pa.Array | pa.ChunkedArray) -> int:
    """At most."""
    if not pa.types.is_dictionary(column.type):
        return int(column.nbytes)
    if isinstance(column, pa.ChunkedArray):
        return sum(map(_written_out_bytes, column.chunks))
    if not (values := column.dictionary):
        return 0
    if values.type not in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary()):
        return _written_out_bytes(values) * len(column) // len(values)
    sizes = filled(pc.binary_length(values))
    is_short = sizes.max() <= _SHORT_BYTES
    return int(sizes.max()) * len(column) if is_short else int(sizes[filled(column.indices)].sum())


def _index_ranges(schema: pa.Schema) -> dict[str, range]:
    """pandas saves an evenly spaced index as its bounds, in the metadata."""
    try:
        levels = json.loads(schema.metadata[b"pandas"])["index_columns"]
        ranges = [level for level in levels if isinstance(level, dict)]
        return {
            str(level["name"] or f"{UNNAMED_INDEX}0__"): range(level["start"], level["stop"], level["step"])
            for level in ranges
            if level["name"] or is_time_index(pa.array([level["start"]]))
        }
    except (LookupError, TypeError, ValueError):
        return {}


def _without_unnamed_index(named: list[tuple[str, pa.Array]]) -> list[tuple[str, pa.Array]]:
    """It only numbers the rows, unless it holds times and no column is called time."""
    columns = [(name, column) for name, column in named if not name.startswith(UNNAMED_INDEX)]
    times = [column for name, column in named if name.startswith(UNNAMED_INDEX) and is_time_index(column)]
    rivals = [key(name) for name, _ in columns if is_role(name, "time")] if times else []
    if not times or set(rivals) - {"date"}:
        return columns
    return [*columns, ("index_time" if rivals else "time", times[0])]  # between it and a date, the user must choose


def is_time_index(level: pa.Array) -> bool:
    return pa.types.is_duration(level.type) or holds_times(level)


def _typed_rows(names: Sequence[str], columns: Sequence[pa.Array], first: int, count: int) -> Rows:
    named = _without_unnamed_index(simple_columns(names, columns))
    distinct = distinct_names(name for name, _ in named)
    by_name = {name: column for name, (_, column) in zip(distinct, named, strict=True)}
    given = zip(names, columns, strict=True) if distinct == list(names) else ()
    coded = {name: column for name, column in given if _is_coded_text(column)}
    return Rows(by_name, line_range(first, count), first + count - 1, typed=True, coded=coded)


def _raw_rows(names: Sequence[str], columns: Sequence[pa.Array], first: int, count: int) -> Rows:
    by_name = dict(zip(distinct_names(names), map(flat, columns), strict=True))
    return Rows(by_name, line_range(first, count), first + count - 1, typed=True)


def _is_coded_text(column: pa.Array) -> bool:
    return isinstance(column, pa.DictionaryArray) and is_text(column.dictionary)


def read_columnar(
    file: IO[bytes], format: str, after: int, names: Sequence[str], only: Only = None
) -> Iterator[tuple[Rows, float]]:
    """The rows past row `after`, and with them the share of the file that has been read."""
    file.seek(0)
    is_recognised = columnar_format(file.read(8), None) is not None
    file.seek(0)
    try:
        batches = _parquet(file, after, None if names else only) if format == "parquet" else _arrow(file)
        for batch, first, total, share in batches:
            taken = max(0, after + 1 - first)
            yield from ((rows, share) for rows in rows_in(batch.slice(taken), first + taken, total, names, only))
    except MemoryError:  # Arrow's is also an ArrowException, but says nothing of the file
        raise
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        reason = ascii(str(error).strip().split("\n")[0][:200])
        remedy: Remedy = "get the whole file again" if is_recognised else ByOption("leave out {}", "format")
        raise Unreadable(f"it cannot be read as {format.title()} ({reason})", remedies=[remedy]) from None


def check_count(names: Sequence[str], count: int) -> None:
    if len(names) != count:
        raise Unreadable(f"{option_name('columns')} names {len(names)} columns, but there are {count}")


def _renamed(batch: pa.RecordBatch | pa.Table, names: Sequence[str]) -> pa.RecordBatch | pa.Table:
    check_count(names, batch.num_columns)
    kept = [place for place, name in enumerate(names) if name]
    schema = pa.schema(batch.schema.field(place).with_name(names[place]) for place in kept)
    return type(batch).from_arrays(batch.select(kept).columns, schema=schema)


def _parquet(file: IO[bytes], after: int, only: Only) -> Iterator[_Placed]:
    for batch, done, total in parquet_batches(file, after, only):
        for column in batch.columns:  # Arrow has built it, so only its values can be wrong
            column.validate(full=column.type != pa.string() or not is_ascii(column))
        yield batch, done + 1, total, (done + len(batch)) / max(total, 1)


def _arrow(file: IO[bytes]) -> Iterator[_Placed]:
    size, done, total = file.seek(0, 2), 0, None
    if _index_ranges(_arrow_batches(file)[0]):
        total = sum(map(len, _arrow_batches(file)[1]))
    for batch in _arrow_batches(file)[1]:
        batch.validate(full=True)
        yield batch, done + 1, total, file.tell() / size
        done += len(batch)


def _arrow_batches(file: IO[bytes]) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
    file.seek(0)
    has_footer = file.read(6) == b"ARROW1"
    file.seek(0)
    reader = (pa.ipc.open_file if has_footer else pa.ipc.open_stream)(
        file, options=pa.ipc.IpcReadOptions(use_threads=False)
    )
    return reader.schema, map(reader.get_batch, range(reader.num_record_batches)) if has_footer else reader
