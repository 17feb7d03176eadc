"""Tables of other libraries and of plain Python, as rows. No such library is imported here."""

import math
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice, takewhile
from typing import Any

import numpy as np
import pyarrow as pa

from ..model.options import Kind
from ..model.rows import BadRow, Rows, Unreadable, show
from ..text.line_blocks import BLOCK_LINES
from ..values.objects import column_of
from .columnar import typed_rows

_PATIENCE = 0.25  # seconds for which a generator's rows are gathered
_STREAM_METHODS = ("__arrow_c_stream__", "to_batches", "to_arrow_reader", "collect_schema")


def is_from(library: str, value: object) -> bool:
    return any(kind.__module__.partition(".")[0] == library for kind in type(value).__mro__)


def is_in_memory(table: object) -> bool:
    """As opposed to a stream, whose first rows are taken before its last ones exist."""
    is_plain = isinstance(table, pa.Table | pa.RecordBatch | Mapping | Sequence | np.ndarray)
    return is_plain or any(is_from(library, table) for library in ("pandas", "polars", "networkx"))


def place_in(table: str, line: int) -> str:
    return f"{table}, row {line - 1} (counting from 0)" if line else table


def describe(fault: BadRow, table: str) -> str:
    return fault._replace(line=0).describe(place_in(table, fault.line), "row", lacking=("columns", "types"))


def rows_of(table: Any) -> Iterator[Rows] | None:
    """None if it is no table."""
    if is_from("pandas", table) and hasattr(table, "columns"):
        return _from_columns(_pandas_columns(table))
    if isinstance(table, Mapping):
        return _from_columns(list(table.items()))
    if isinstance(table, np.ndarray) and table.dtype.names:
        return _from_columns([(name, table[name]) for name in table.dtype.names])
    if isinstance(table, pa.Table | pa.RecordBatch) or (is_from("polars", table) and hasattr(table, "to_dicts")):
        return _from_batches([pa.table(table)])
    if any(hasattr(table, name) for name in _STREAM_METHODS):
        return _from_batches(_batches(table))
    if hasattr(table, "__arrow_c_array__"):
        return _from_batches([pa.record_batch(table)])
    return _from_items(table) if isinstance(table, Iterable) and not hasattr(table, "read") else None


def _pandas_columns(frame: Any) -> list[tuple[Any, Any]]:
    """With the levels of the index that have names, such as a time."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return [*((name, frame.index.get_level_values(name)) for name in levels), *frame.items()]


def _batches(stream: Any) -> Iterator[pa.RecordBatch]:
    """A query is not run before its first batch is asked for."""
    if hasattr(stream, "to_arrow_reader"):  # DuckDB
        stream = stream.to_arrow_reader(BLOCK_LINES)
    elif hasattr(stream, "collect_schema"):  # a lazy frame of Polars
        stream = stream.collect()
    if hasattr(stream, "to_batches"):
        yield from stream.to_batches()
    else:
        yield from stream if isinstance(stream, pa.RecordBatchReader) else pa.RecordBatchReader.from_stream(stream)


def _from_batches(batches: Iterable[pa.RecordBatch | pa.Table]) -> Iterator[Rows]:
    first = 1
    try:
        for batch in batches:
            for start in range(0, len(batch), BLOCK_LINES):
                part = batch.slice(start, BLOCK_LINES)
                yield typed_rows(part.schema.names, part.columns, first, len(part))
                first += len(part)
    except pa.ArrowException as error:
        raise Unreadable(f"it cannot be read as a stream of Arrow tables: {error}", first) from error


def _from_columns(columns: Sequence[tuple[Any, Any]], first: int = 1) -> Iterator[Rows]:
    names = [str(name) for name, _ in columns]
    arrays: list[pa.Array] = []
    kinds: dict[str, Kind] = {}
    for name, (_, values) in zip(names, columns, strict=True):
        if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
            raise Unreadable("is one value, not a column: give lists, or a list with one dict for one row", column=name)
        array, kind = (values, None) if isinstance(values, pa.Array | pa.ChunkedArray) else column_of(values)
        if arrays and len(array) != len(arrays[0]):
            raise Unreadable(f"has {len(array)} values, but {show(names[0])} has {len(arrays[0])}", column=name)
        arrays.append(array)
        kinds |= {name: kind} if kind else {}
    for start in range(0, len(arrays[0]) if arrays else 0, BLOCK_LINES):
        parts = [array.slice(start, BLOCK_LINES) for array in arrays]
        yield replace(typed_rows(names, parts, first + start, len(parts[0])), kinds=kinds)


def _from_items(table: Iterable[Any]) -> Iterator[Rows]:
    """Dicts, or Arrow batches."""
    items, first = iter(table), 1
    head = list(islice(items, 1))
    items = chain(head, items)
    if head and isinstance(head[0], pa.RecordBatch | pa.Table):
        yield from _from_batches(items)
        return
    if not isinstance(table, Sequence):  # a generator may fill one dict again and again
        items = (dict(item) if isinstance(item, Mapping) else item for item in items)
    names: dict[Any, None] = {}  # a key that later rows lack is missing there, not gone
    for records in _gathered(items, patience=math.inf if isinstance(table, Sequence) else _PATIENCE):
        good = list(takewhile(lambda record: isinstance(record, Mapping), records))
        names |= dict.fromkeys(chain.from_iterable(good))
        yield from _from_columns([(name, [row.get(name) for row in good]) for name in names or ("src", "dst")], first)
        first += len(good)
        if len(good) < len(records):
            kind = type(records[len(good)]).__name__
            raise Unreadable(f"is a {kind}: give each row as a dict, like {{'src': 'a', 'dst': 'b'}}", first)


def _gathered(items: Iterator[Any], patience: float) -> Iterator[list[Any]]:
    """A slow generator gives short lists, and one that fails still gives what came before."""
    records, deadline = [], time.monotonic() + patience
    try:
        for item in items:
            records.append(item)
            if len(records) == BLOCK_LINES or time.monotonic() > deadline:
                yield records
                records, deadline = [], time.monotonic() + patience
    except Exception:
        yield records
        raise
    yield records
