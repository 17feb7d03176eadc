"""Small steps on Arrow arrays that the readers share."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date, time, timedelta
from decimal import Decimal
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network
from pathlib import PurePath
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .rows import ByOption, Mask, Unreadable

# Python's types whose `str` is their value.
_PRINTABLE = (int, float, Decimal, date, time, UUID, PurePath, IPv4Address, IPv6Address, IPv4Network, IPv6Network)
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")
_EXTENSIONS = ("arrow.uuid", "arrow.json", "arrow.bool8")
_INTERVAL = np.dtype([("months", "i4"), ("days", "i4"), ("nanoseconds", "i8")])
_LONGEST_INTERVAL = 10**7  # days; as microseconds, they fit 64 bits
_is = pa.types
_KEPT = (_is.is_null, _is.is_boolean, _is.is_integer, _is.is_decimal, _is.is_timestamp, _is.is_date, _is.is_duration)
_TEXTS = (_is.is_string, _is.is_large_string, _is.is_string_view, _is.is_time)
_BYTES = (_is.is_binary, _is.is_large_binary, _is.is_binary_view, _is.is_fixed_size_binary)


class UnknownType(TypeError):
    """Its argument is the type's name."""


def flat(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    if isinstance(column, pa.ChunkedArray):
        return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    return column


def mask(flags: pa.Array) -> Mask:
    """A null is false."""
    return (flags.fill_null(False) if flags.null_count else flags).to_numpy(zero_copy_only=False)


def present(array: pa.Array) -> Mask:
    return mask(array.is_valid()) if array.null_count else np.ones(len(array), bool)


def matches(text: pa.Array, pattern: str) -> Mask:
    """Whether the whole of each text fits the pattern."""
    return mask(pc.match_substring_regex(text, f"^(?:{pattern})$"))


def only(array: pa.Array, keep: Mask) -> pa.Array:
    """The array, with nulls outside `keep`."""
    return array if keep.all() else pc.if_else(pa.array(keep), array, pa.scalar(None, array.type))


def filled(array: pa.Array) -> NDArray[Any]:
    """Numbers, with 0 for null."""
    return (array.fill_null(0) if array.null_count else array).to_numpy()


def try_cast(array: pa.Array, to: pa.DataType) -> pa.Array | None:
    try:
        # Arrow formats a message for each value that fails, which is slow: find out on a few.
        array.slice(0, 16).cast(to)
        return array.cast(to)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def trimmed(text: pa.Array) -> pa.Array:
    """Without padding, and null if that leaves nothing."""
    if _may_be_padded(text):
        text = pc.utf8_trim_whitespace(text)
    return without_empty(text)


def without_empty(text: pa.Array) -> pa.Array:
    if not len(text):
        return text
    offsets = np.frombuffer(text.buffers()[1], np.int32, text.offset + len(text) + 1)[text.offset :]
    return only(text, (offsets[1:] > offsets[:-1]) | ~present(text))


def _may_be_padded(text: pa.Array) -> bool:
    # As signed bytes, all that is not ASCII is below a space too.
    data = text.buffers()[2]
    return data is not None and data.size > 0 and np.frombuffer(data, np.int8).min() <= ord(" ")


def bytes_of(texts: pa.Array) -> bytes:
    """All of them, end to end. The array must not be a slice."""
    size = pc.sum(pc.binary_length(texts)).as_py()
    return texts.buffers()[2][:size].to_pybytes() if size else b""


def per_distinct(array: pa.Array, function: Callable[[Any], Any], result: pa.DataType) -> pa.Array:
    """A Python function of each value that is not null, called once for all that are equal."""
    encoded = array.dictionary_encode()
    return pa.array([function(value) for value in encoded.dictionary.to_pylist()], result).take(encoded.indices)


def is_text(array: pa.Array) -> bool:
    return array.type == pa.string()


def as_text(array: pa.Array) -> pa.Array:
    if (text := try_cast(array, pa.string())) is not None:
        return text
    return pa.array([text_of(value) for value in array.to_pylist()], pa.string())


def text_of(value: Any) -> str | None:
    """A list of plain values is joined by commas, as in Zeek's logs; what is nested deeper becomes JSON.

    Raises UnknownType for a value that has no text of its own.
    """
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, bytes):
        text = value.decode(errors="replace")
        return text if text.encode() == value and not _CONTROL_CHARACTER.search(text) else value.hex()
    if isinstance(value, timedelta | np.timedelta64):
        return str(value / timedelta(seconds=1))
    if isinstance(value, (*_PRINTABLE, np.integer, np.floating, np.datetime64)):
        return str(value)
    if isinstance(value, np.ndarray):
        return text_of(list(value))
    if not isinstance(value, list | tuple | dict):
        raise UnknownType(type(value).__name__)
    if isinstance(value, dict) or any(isinstance(item, list | tuple | dict | np.ndarray) for item in value):
        return json.dumps(value, default=text_of, ensure_ascii=False)
    texts = [text_of(item) or "" for item in value]
    is_mixed_tuple = isinstance(value, tuple) and len({isinstance(item, str) for item in value}) > 1
    return str(value) if is_mixed_tuple else ",".join(texts)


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
        if unknown := next(_unknown_types(field), None):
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
            simple.append((name, _simple(name, column)))
    return simple


def _simple(name: str, array: pa.Array) -> pa.Array:
    kind = array.type
    if _is.is_dictionary(kind):
        return _simple(name, array.dictionary).take(array.indices)
    if _is.is_run_end_encoded(kind):
        return _simple(name, pc.run_end_decode(array))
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
    if text is not None and not mask(pc.match_substring_regex(text, _CONTROL_CHARACTER.pattern)).any():
        return text
    with converting(name):
        return pa.array([text_of(value) for value in array.to_pylist()], pa.string())


def _durations(name: str, intervals: pa.Array) -> pa.Array:
    parts = np.frombuffer(intervals.buffers()[1], _INTERVAL, intervals.offset + len(intervals))[intervals.offset :]
    if (present(intervals) & ((parts["months"] != 0) | (np.abs(parts["days"]) > _LONGEST_INTERVAL))).any():
        raise Unreadable("has an interval of months or years, whose length varies", 0, name, ["give days or seconds"])
    micros = parts["days"].astype(np.int64) * 86_400_000_000 + parts["nanoseconds"] // 1000
    return pa.array(micros, pa.duration("us"), mask=~present(intervals))


def values_at(columns: Mapping[str, pa.Array], row: int) -> dict[str, Any]:
    """One row as JSON values."""
    cells = {name: column[row : row + 1] for name, column in columns.items()}
    return {
        name: (as_text(cell) if pa.types.is_temporal(cell.type) else cell)[0].as_py() for name, cell in cells.items()
    }


def without_nan(floats: pa.Array) -> pa.Array:
    return only(floats, ~mask(pc.is_nan(floats)))
