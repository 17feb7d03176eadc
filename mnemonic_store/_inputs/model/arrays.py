"""Small steps on Arrow arrays that the readers share."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .rows import Mask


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
    """A list of plain values is joined by commas, as in Zeek's logs; what is nested deeper becomes JSON."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.hex()
    if isinstance(value, list) and not any(isinstance(item, list | tuple | dict) for item in value):
        return ",".join(text_of(item) or "" for item in value)
    return json.dumps(value, default=str, ensure_ascii=False) if isinstance(value, list | dict) else str(value)


def simple_columns(names: Sequence[str], columns: Sequence[pa.Array]) -> list[tuple[str, pa.Array]]:
    """Columns in few types: a struct gives one per field, named `struct.field`, and what is no quantity is text."""
    simple = []
    for name, column in zip(names, map(flat, columns), strict=True):
        if pa.types.is_struct(column.type):
            simple += simple_columns([f"{name}.{field.name}" for field in column.type], column.flatten())
        else:
            simple.append((name, _simple(column)))
    return simple


def _simple(array: pa.Array) -> pa.Array:
    kind, types = array.type, pa.types
    if types.is_dictionary(kind):
        return _simple(array.dictionary).take(array.indices)
    if types.is_run_end_encoded(kind):
        return _simple(pc.run_end_decode(array))
    if types.is_floating(kind):
        return without_nan(array.cast(pa.float64()))
    if types.is_list(kind) and kind.value_type in (pa.string(), pa.int64()):
        return pc.binary_join(array.cast(pa.list_(pa.string())), ",")
    if isinstance(kind, pa.BaseExtensionType):
        return pa.array([text_of(value) for value in array.to_pylist()], pa.string())
    quantities = (types.is_integer, types.is_decimal, types.is_timestamp, types.is_date, types.is_duration)
    if types.is_null(kind) or types.is_boolean(kind) or any(is_one(kind) for is_one in quantities):
        return array
    return as_text(array)


def values_at(columns: Mapping[str, pa.Array], row: int) -> dict[str, Any]:
    """One row as JSON values."""
    cells = {name: column[row : row + 1] for name, column in columns.items()}
    return {
        name: (as_text(cell) if pa.types.is_temporal(cell.type) else cell)[0].as_py() for name, cell in cells.items()
    }


def without_nan(floats: pa.Array) -> pa.Array:
    return only(floats, ~mask(pc.is_nan(floats)))
