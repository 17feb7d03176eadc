"""Between Arrow's arrays and the engine's words and texts."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mnemonic_engine.expressions import values
from mnemonic_engine.expressions.programs import BY_PRESENCE, ZERO_IS_MISSING, Column
from mnemonic_engine.native.structs import Bytes, Ints, Longs
from mnemonic_engine.primitives.dictionary import NONE, Dictionary, Texts
from mnemonic_engine.primitives.text_heap import TextHeap, TextSpans

Rows = slice | Longs

INTEGER, FLOAT, BOOLEAN, TEXT, UNKNOWN = "integer", "float", "boolean", "text", "unknown"
TYPES = {INTEGER: pa.int64(), FLOAT: pa.float64(), BOOLEAN: pa.bool_(), TEXT: pa.string(), UNKNOWN: pa.null()}
TAGS = {
    INTEGER: values.INTEGER,
    FLOAT: values.FLOAT,
    BOOLEAN: values.BOOLEAN,
    TEXT: values.TEXT,
    UNKNOWN: values.MISSING,
}
_NAMES = {kind: name for name, kind in TYPES.items()} | {pa.large_string(): TEXT}
_NO_BYTES = np.zeros(0, np.uint8)


def type_name(array: pa.Array) -> str:
    return UNKNOWN if array.null_count == len(array) else _NAMES[array.type]


def common_type(one: str, other: str) -> str | None:
    """The type that holds the values of both, if there is one."""
    known = {one, other} - {UNKNOWN}
    return FLOAT if known == {INTEGER, FLOAT} else None if len(known) == 2 else next(iter(known), UNKNOWN)


def as_type(array: pa.Array, name: str) -> pa.Array:
    if array.type == TYPES[name]:
        return array
    return pa.nulls(len(array), TYPES[name]) if type_name(array) == UNKNOWN else array.cast(TYPES[name], safe=False)


def compact(rows: Longs) -> Rows:
    """Rising rows as a slice, if they have no gaps: taking a slice costs nothing."""
    return slice(int(rows[0]), int(rows[-1]) + 1) if len(rows) and rows[-1] - rows[0] + 1 == len(rows) else rows


def take(array: pa.Array, rows: Rows) -> pa.Array:
    return array[rows] if isinstance(rows, slice) else array.take(rows)


def presence(array: pa.Array) -> Bytes:
    return np.asarray(array.is_valid()).view(np.uint8)


def to_words(array: pa.Array) -> Longs:
    """Zero where a value is missing. Do not write to the result."""
    if type_name(array) == UNKNOWN:
        return np.zeros(len(array), np.int64)
    if array.type == pa.bool_():
        array = array.cast(pa.int64())
    return (pc.fill_null(array, 0) if array.null_count else array).to_numpy().view(np.int64)


def from_words(words: Longs, name: str, present: Bytes | None = None) -> pa.Array:
    if name == UNKNOWN:
        return pa.nulls(len(words))
    array = pa.Array.from_buffers(TYPES[INTEGER if name == BOOLEAN else name], len(words), _buffers(present, words))
    return array.cast(pa.bool_()) if name == BOOLEAN else array


def to_texts(array: pa.Array) -> Texts:
    _, offsets, data = array.buffers()
    if not len(array):
        return Texts(np.zeros(1, np.int64), _NO_BYTES)
    kind = np.int64 if array.type == pa.large_string() else np.int32
    starts = np.frombuffer(offsets, kind, array.offset + len(array) + 1)[array.offset :]
    return Texts(starts.astype(np.int64, copy=False), np.frombuffer(data or b"", np.uint8))


def from_texts(texts: Texts, present: Bytes | None = None) -> pa.Array:
    buffers = _buffers(present, *texts)
    return pa.Array.from_buffers(pa.large_string(), len(texts.offsets) - 1, buffers).cast(pa.string())


def intern(names: Dictionary, array: pa.Array) -> Longs:
    """The numbers of texts, new ones included; NONE for a missing one."""
    if array.null_count == len(array):
        return np.full(len(array), NONE)
    if pa.types.is_dictionary(array.type):
        indices = to_words(array.indices.cast(pa.int64()))
        numbers = np.full(len(array.dictionary), NONE)
        if len(numbers) < len(indices) and not array.dictionary.null_count:
            numbers = names.find(to_texts(array.dictionary))
        if not numbers.all():
            # A dictionary may hold texts that no row has, and those must not become known.
            used = np.flatnonzero(np.bincount(indices[presence(array) > 0] if array.null_count else indices))
            numbers[used] = intern(names, array.dictionary.take(used))
        return numbers[indices] * presence(array) if array.null_count else numbers[indices]
    if not array.null_count:
        return names.add(to_texts(array))
    numbers = np.full(len(array), NONE)
    numbers[presence(array) > 0] = names.add(to_texts(array.drop_null()))
    return numbers


def look_up(names: TextHeap, numbers: Longs) -> pa.Array:
    """The texts that have these numbers; missing for NONE."""
    numbers = np.ascontiguousarray(numbers)
    offsets, data = names.for_arrow(numbers)
    if len(data) >= 2**31:
        raise MemoryError
    present = None if np.count_nonzero(numbers) == len(numbers) else (numbers != NONE).view(np.uint8)
    return pa.Array.from_buffers(pa.string(), len(numbers), _buffers(present, offsets, data))


def to_column(array: pa.Array) -> Column:
    name = type_name(array)
    column = Column(tag=TAGS[name])
    if name == TEXT:
        offsets, data = to_texts(array)
        column.values = np.arange(len(array))
        column.texts = TextSpans(spans=np.column_stack([offsets[:-1], offsets[1:]]), data=data)
    elif name != UNKNOWN:
        column.values = to_words(array)
    if array.null_count and name != UNKNOWN:
        column.nulls, column.present = BY_PRESENCE, presence(array)
    return column


def numbered_column(names: Dictionary, numbers: Longs) -> Column:
    return Column(tag=values.TEXT, values=numbers, nulls=ZERO_IS_MISSING, texts=names)


def _buffers(present: Bytes | None, *arrays: Longs | Ints | Bytes) -> list[pa.Buffer | None]:
    validity = None if present is None else pa.py_buffer(np.packbits(present, bitorder="little"))
    return [validity, *(pa.py_buffer(np.ascontiguousarray(array)) for array in arrays)]


def signed_bytes(texts: pa.Array) -> NDArray[np.int8]:
    """The buffer that holds them. For a slice, it has the other texts too."""
    return np.frombuffer(texts.buffers()[2] or b"", np.int8)


def is_ascii(texts: pa.Array) -> bool:
    return bool(signed_bytes(texts).min(initial=0) >= 0)
