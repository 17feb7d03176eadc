"""Tables of other libraries and of plain Python, as rows. No such library is imported here."""

import math
import re
import time
from collections.abc import Iterable, Iterator, Mapping, MappingView, Sequence, Set
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import chain, islice, takewhile
from typing import Any

import numpy as np
import pyarrow as pa

from ..model.arrays import flat, try_cast
from ..model.column_types import converting, unknown_type
from ..model.options import Kind
from ..model.rows import Rows, Unreadable, show
from ..text.line_blocks import BLOCK_LINES
from ..values.objects import UNCONVERTIBLE, are_dicts, column_of, exact_column
from .columnar import UNNAMED_INDEX, check_count, is_time_index, rows_in
from .wanted_columns import Only

_PATIENCE = 0.25  # seconds for which a generator's rows are gathered
_TABLE_METHODS = ("__arrow_c_stream__", "__arrow_c_array__", "to_batches", "to_arrow_reader", "collect_schema")
# These reach Arrow as raw bytes, as negative numbers and without their zone, and nothing there shows it.
_LOST_IN_DUCKDB = re.compile(r"\b(BIT|UHUGEINT|TIME WITH TIME ZONE)\b")

_Column = tuple[str, pa.Array, Kind | None]


def is_from(library: str, value: object) -> bool:
    kind: type = type(value)
    return library in _libraries_of(kind)


@lru_cache(maxsize=256)
def _libraries_of(kind: type) -> set[str]:
    return {base.__module__.partition(".")[0] for base in kind.__mro__}


def is_in_memory(table: object) -> bool:
    """As opposed to a stream, whose first rows are taken before its last ones exist."""
    is_plain = isinstance(table, pa.Table | pa.RecordBatch | Mapping | Sequence | np.ndarray)
    return is_plain or any(is_from(library, table) for library in ("pandas", "polars", "networkx"))


def place_in(table: str, line: int) -> str:
    return f"{table}, row {line - 1} (counting from 0)" if line else table


def has_columns(table: Any) -> bool:
    """Whether it is a table by its type. Any other iterable may be one by its items."""
    if isinstance(table, np.ndarray):
        return bool(table.dtype.names)
    if isinstance(table, pa.Array | pa.ChunkedArray):
        return pa.types.is_struct(table.type)
    if is_from("pandas", table) or is_from("polars", table):
        return hasattr(type(table), "columns")
    return isinstance(table, Mapping) or any(hasattr(table, name) for name in _TABLE_METHODS)


def rows_of(table: Any, names: Sequence[str] = (), only: Only = None) -> Iterator[Rows] | None:
    """None if it is no table. `names` replace those of its columns, in order."""
    if not has_columns(table):
        return _from_items(table, names, only) if isinstance(table, Iterable) and not hasattr(table, "read") else None
    if isinstance(table, pa.Array | pa.ChunkedArray):
        table = pa.Table.from_struct_array(table)
    if is_from("pandas", table) or is_from("polars", table) or isinstance(table, Mapping | np.ndarray):
        return _from_columns(_columns(table), names, only)
    if isinstance(table, pa.Table | pa.RecordBatch):
        return _from_batches([table], names, only, len(table))
    return _from_batches(_batches(table), names, only)


def _columns(table: Any) -> Iterator[tuple[Any, Any]]:
    if isinstance(table, np.ndarray):
        yield from ((name, table[name]) for name in table.dtype.names or ())
    elif is_from("polars", table):
        yield from table.lazy().collect().to_dict().items()
    else:
        yield from _index_levels(table) if is_from("pandas", table) else ()
        yield from table.items()


def _index_levels(frame: Any) -> Iterator[tuple[Any, Any]]:
    """Those that have a name, or hold times."""
    for place, name in enumerate(frame.index.names):
        level = frame.index.get_level_values(place)
        if name is not None:
            yield from [(name, level)] if name not in frame.columns else ()
            continue
        with suppress(Unreadable):  # of a type that is no time
            if any(is_time_index(array) for _, array, _ in _arrays("", level[:100])):
                yield f"{UNNAMED_INDEX}{place}", level


def _batches(stream: Any) -> Iterator[pa.RecordBatch]:
    """A query is not run before its first batch is asked for."""
    if hasattr(stream, "to_arrow_reader"):  # DuckDB
        for name, kind, *_ in stream.description or ():
            if _LOST_IN_DUCKDB.search(str(kind)):
                raise unknown_type(name, kind)
        stream = stream.to_arrow_reader(BLOCK_LINES)
    if hasattr(stream, "to_batches"):
        yield from stream.to_batches()
    elif hasattr(stream, "__arrow_c_stream__"):
        yield from stream if isinstance(stream, pa.RecordBatchReader) else pa.RecordBatchReader.from_stream(stream)
    else:
        yield pa.record_batch(stream)


def _from_batches(batches: Iterable[Any], names: Sequence[str], only: Only, total: int | None = None) -> Iterator[Rows]:
    first = 1
    try:
        for batch in batches:
            yield from rows_in(batch, first, total, names, only)
            first += len(batch)
    except pa.ArrowException as error:
        raise Unreadable(f"it cannot be read as a stream of Arrow tables: {error}", first) from error


def _from_columns(given: Iterable[tuple[Any, Any]], names: Sequence[str], only: Only, first: int = 1) -> Iterator[Rows]:
    named = [(str(name), values) for name, values in given]
    if names and named:
        places = [place for place, (name, _) in enumerate(named) if not name.startswith(UNNAMED_INDEX)]
        check_count(names, len(places))
        renamed = dict(zip(places, names, strict=True))
        named = [
            (renamed.get(place, name), values) for place, (name, values) in enumerate(named) if renamed.get(place) != ""
        ]
    if only is not None:
        named = [(name, values) for name, values in named if name.strip() in only] or named[:1]  # to count the rows
    columns = [column for name, values in named for column in _arrays(name, values, only is not None)]
    for name, array, _ in columns:
        if len(array) != len(columns[0][1]):
            raise Unreadable(
                f"has {len(array)} values, but {show(columns[0][0])} has {len(columns[0][1])}", column=name
            )
    table = pa.table([array for _, array, _ in columns], [name for name, _, _ in columns])
    kinds = {name.strip(): kind for name, _, kind in columns if kind}
    yield from (replace(rows, kinds=kinds) if kinds else rows for rows in rows_in(table, first, None, (), only))


def _arrays(name: str, values: Any, is_exact: bool = False) -> list[_Column]:
    """One for each key, if the values are dicts; unless it `is_exact`, and keeps each value's own type."""
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise Unreadable("is one value, not a column: give lists, or a list with one dict for one row", column=name)
    if isinstance(values, Set) and not isinstance(values, MappingView):
        raise Unreadable("is a set, which has no order", 0, name, ["give a list"])
    if is_from("polars", values):
        return _polars_arrays(name, values, is_exact)
    if (array := _with_own_type(values)) is not None:
        return [(name, array, None)]
    items = values if isinstance(values, list) else list(values)
    with converting(name):
        if is_exact:
            return [(name, exact_column(items), None)]
        if not are_dicts(items):
            return [(name, *column_of(items))]
        records = [item if isinstance(item, Mapping) else {} for item in items]
        keys = dict.fromkeys(chain.from_iterable(records))
        return [column for key in keys for column in _arrays(f"{name}.{key}", [row.get(key) for row in records])]


def _with_own_type(values: Any) -> pa.Array | pa.ChunkedArray | None:
    """None for Python objects, each of which has a type of its own."""
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    dtype = getattr(values, "dtype", None)
    if str(dtype).startswith("period"):
        values = getattr(values, "array", values).to_timestamp()
    if dtype is not None:
        with suppress(*UNCONVERTIBLE):
            array = pa.array(values, from_pandas=True)
            items = getattr(dtype, "categories", values)
            is_guessed = items.dtype == object or (items is not values and str(items.dtype).startswith("period"))
            if not is_guessed or getattr(array.type, "value_type", array.type) == pa.string():
                return array
    return None


def _polars_arrays(name: str, series: Any, is_exact: bool) -> list[_Column]:
    """Arrow has no 128-bit integers, and is given an object as its address and an extension as its storage."""
    dtype = str(series.dtype)
    if dtype in ("Int128", "UInt128"):
        text = flat(series.cast(str).to_arrow()).cast(pa.string())
        integers = try_cast(text, pa.int64())
        return [(name, text, Kind.NUMBER) if integers is None else (name, integers, None)]
    if "Extension(" in dtype:
        raise unknown_type(name, dtype)
    return _arrays(
        name, series.to_list() if re.search(r"\b(Object|U?Int128)\b", dtype) else series.to_arrow(), is_exact
    )


def _from_items(table: Iterable[Any], names: Sequence[str], only: Only) -> Iterator[Rows]:
    """Dicts, or Arrow batches."""
    items, first = iter(table), 1
    head = list(islice(items, 1))
    items = chain(head, items)
    if head and isinstance(head[0], pa.RecordBatch | pa.Table):
        yield from _from_batches(items, names, only)
        return
    if not isinstance(table, Sequence):  # a generator may fill one dict again and again
        items = (dict(item) if isinstance(item, Mapping) else item for item in items)
    keys: dict[Any, None] = {}  # a key that later rows lack is missing there, not gone
    for records in _gathered(items, patience=math.inf if isinstance(table, Sequence) else _PATIENCE):
        good = list(takewhile(lambda record: isinstance(record, Mapping), records))
        keys |= dict.fromkeys(chain.from_iterable(good))
        if good:
            read = [key for key in keys if only is None or names or str(key).strip() in only] or ["src", "dst"]
            yield from _from_columns([(key, [row.get(key) for row in good]) for key in read], names, only, first)
        first += len(good)
        if len(good) < len(records):
            kind = type(records[len(good)]).__name__
            raise Unreadable(f"is of type {kind}: give each row as a dict, like {{'src': 'a', 'dst': 'b'}}", first)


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
