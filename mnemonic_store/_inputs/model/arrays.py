"""Small steps on Arrow arrays that the readers share."""

import json
import re
from collections.abc import Callable, Mapping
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

from mnemonic_store._base.arrays import signed_bytes

from .rows import Mask

# Python's types whose `str` is their value.
_PRINTABLE = (int, float, Decimal, date, time, UUID, PurePath, IPv4Address, IPv6Address, IPv4Network, IPv6Network)
CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")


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
    if array.type == to:
        return array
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
    offsets = _offsets(text)
    return only(text, offsets[1:] > offsets[:-1])


def _may_be_padded(text: pa.Array) -> bool:
    data = signed_bytes(text)  # all that is not ASCII is below a space too
    if not len(text) or data.min(initial=127) > ord(" "):
        return False
    offsets = _offsets(text)  # dates have spaces, but not at their ends
    return min(data.take(ends, mode="clip").min() for ends in (offsets[:-1], offsets[1:] - 1)) <= ord(" ")


def _offsets(text: pa.Array) -> NDArray[np.int32]:
    return np.frombuffer(text.buffers()[1], np.int32, text.offset + len(text) + 1)[text.offset :]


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
        return text if text.encode() == value and not CONTROL_CHARACTER.search(text) else value.hex()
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


def values_at(columns: Mapping[str, pa.Array], row: int) -> dict[str, Any]:
    """One row as JSON values."""
    cells = {name: column[row : row + 1] for name, column in columns.items()}
    return {
        name: (as_text(cell) if pa.types.is_temporal(cell.type) else cell)[0].as_py() for name, cell in cells.items()
    }


def without_nan(floats: pa.Array) -> pa.Array:
    return only(floats, ~mask(pc.is_nan(floats)))
