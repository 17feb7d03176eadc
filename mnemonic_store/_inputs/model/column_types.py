"""Arrow's many types as the few that readers work with. A type that is not listed here is refused."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .arrays import CONTROL_CHARACTER, UnknownType, flat, mask, present, text_of, try_cast, without_nan
from .rows import ByOption, Unreadable

_EXTENSIONS = ("arrow.uuid", "arrow.json", "arrow.bool8")
_INTERVAL = np.dtype([("months", "i4"), ("days", "i4"), ("nanoseconds", "i8")])
_LONGEST_INTERVAL = 10**7  # days; as microseconds, they fit 64 bits
_is = pa.types
_KEPT = (_is.is_null, _is.is_boolean, _is.is_integer, _is.is_decimal, _is.is_timestamp, _is.is_date, _is.is_duration)
_TEXTS = (_is.is_string, _is.is_large_string, _is.is_string_view, _is.is_time)
_COMMON = {kind.id for kind in (pa.string(), pa.int64(), pa.int32(), pa.bool_(), pa.null(), pa.timestamp("s"))}
_BYTES = (_is.is_binary, _is.is_large_binary, _is.is_binary_view, _is.is_fixed_size_binary)


def unknown_type(column: str, kind: object) -> Unreadable:
    remedies = "convert it to numbers, text or timestamps", ByOption("drop it, as _ does in {}", "columns")
    return Unreadable(f"has the type {ascii(str(kind))[1:-1]}, which a store cannot take", 0, column, remedies)


@contextmanager
def converting(column: str) -> Iterator[None]:
    """Around a conversion of Python's values, so that what cannot be converted is refused by its column."""
    try:
        yield
    except UnknownType as error:
        raise unknown_type(column, error) from None
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        cause = f"has a value that cannot be converted ({str(error)[:200]!a})"
        raise Unreadable(cause, 0, column, ["give numbers, text or timestamps"]) from None


def check_types(schema: pa.Schema) -> None:
    """Refuses a column that would be misread if it were taken for what Arrow stores of it."""
    for field in schema:
        if (field.metadata or field.type.id not in _COMMON) and (unknown := next(_unknown_types(field), None)):
            raise unknown_type(field.name, unknown)


def _unknown_types(field: pa.Field, in_list: bool = False) -> Iterator[object]:
    kind = field.type
    # Arrow leaves the name of an extension that it does not know, such as a pandas period, in the metadata.
    extension = getattr(kind, "extension_name", (field.metadata or {}).get(b"ARROW:extension:name", b"").decode())
    if extension:
        yield from () if extension in _EXTENSIONS else [extension]
    elif _is.is_dictionary(kind) or _is.is_run_end_encoded(kind):
        yield from _unknown_types(pa.field("", kind.value_type), in_list)
    elif _is.is_nested(kind) and not _is.is_union(kind):
        for index in range(kind.num_fields):
            yield from _unknown_types(kind.field(index), in_list or not _is.is_struct(kind))
    elif not any(is_one(kind) for is_one in (*_KEPT, *_TEXTS, *_BYTES, _is.is_floating)):
        yield from [kind] if in_list or kind != pa.month_day_nano_interval() else ()


def simple_columns(names: Sequence[str], columns: Sequence[pa.Array]) -> list[tuple[str, pa.Array]]:
    """Columns in few types: a struct gives one per field, named `struct.field`, and what is no quantity is text."""
    simple = []
    for name, column in zip(names, map(flat, columns), strict=True):
        if _is.is_struct(column.type):
            simple += simple_columns([f"{name}.{field.name}" for field in column.type], column.flatten())
        else:
            simple.append((name, simple_column(name, column)))
    return simple


def simple_column(name: str, array: pa.Array) -> pa.Array:
    kind = array.type
    if kind.id in _COMMON:
        return array
    if _is.is_dictionary(kind):
        return simple_column(name, array.dictionary).take(array.indices)
    if _is.is_run_end_encoded(kind):
        return simple_column(name, pc.run_end_decode(array))
    if _is.is_floating(kind):
        return without_nan(array.cast(pa.float64()))
    if kind == pa.month_day_nano_interval():
        return _durations(name, array)
    if kind == pa.bool8():
        return array.storage.cast(pa.bool_())
    if any(is_one(kind) for is_one in _KEPT):
        return array
    if any(is_one(kind) for is_one in _TEXTS):
        return array.cast(pa.string())
    if _is.is_list(kind) and kind.value_type in (pa.string(), pa.int64()):
        return pc.binary_join(array.cast(pa.list_(pa.string())), ",")
    # Old writers of Parquet mark no text as such.
    text = try_cast(array, pa.string()) if any(is_one(kind) for is_one in _BYTES) else None
    if text is not None and not mask(pc.match_substring_regex(text, CONTROL_CHARACTER.pattern)).any():
        return text
    with converting(name):
        return pa.array([text_of(value) for value in array.to_pylist()], pa.string())


def _durations(name: str, intervals: pa.Array) -> pa.Array:
    parts = np.frombuffer(intervals.buffers()[1], _INTERVAL, intervals.offset + len(intervals))[intervals.offset :]
    if (present(intervals) & ((parts["months"] != 0) | (np.abs(parts["days"]) > _LONGEST_INTERVAL))).any():
        raise Unreadable("has an interval of months or years, whose length varies", 0, name, ["give days or seconds"])
    micros = parts["days"].astype(np.int64) * 86_400_000_000 + parts["nanoseconds"] // 1000
    return pa.array(micros, pa.duration("us"), mask=~present(intervals))
