"""Lists as strings of bytes that are equal, and sort, as the lists do. So a list can be a key like any text.

Each item is a byte that says whether it is missing, and if not its own bytes. Those are raised by one, which leaves
zero to end the item.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.dictionary import Texts
from mnemonic_store._base import arrays

# A number is the nearest float and what an integer differs from that by, so 2 and 2.0 are the same. Each has 7 bits to
# the byte, which leaves room to be raised.
_FLOAT_SHIFTS, _REST_SHIFTS = np.arange(63, -1, -7, dtype=np.uint64), np.array([7, 0], np.uint64)
_NUMBER_BYTES = len(_FLOAT_SHIFTS) + len(_REST_SHIFTS)
_SIGN, _REST_BIAS, _LARGEST_INTEGER = np.int64(-(2**63)), 1 << 11, np.nextafter(2.0**63, 0)


def to_bytes(array: pa.Array) -> Texts:
    """What it gives for a missing value means nothing."""
    if pa.types.is_list(array.type):
        items, sizes = array.flatten(), arrays.to_words(array.value_lengths().cast(pa.int64()))
        offsets, data = to_bytes(items.drop_null())
        offsets = offsets[np.append(0, np.cumsum(arrays.presence(items), dtype=np.int64))]
        # Between two items, the end of the first comes before the start of the second.
        marks = np.column_stack([2 - arrays.presence(items), np.zeros(len(items), np.uint8)]).ravel()
        data = np.insert(data[offsets[0] : offsets[-1]] + 1, np.repeat(offsets - offsets[0], 2)[1:-1], marks)
        return Texts((offsets - offsets[0] + 2 * np.arange(len(offsets)))[np.append(0, np.cumsum(sizes))], data)
    if pa.types.is_string(array.type):
        return arrays.to_texts(array.fill_null(""))
    if pa.types.is_floating(array.type):
        floats, rests = arrays.to_words(array).view(np.float64) + 0.0, np.zeros(len(array), np.int64)
    else:
        integers = arrays.to_words(array.cast(pa.int64()))
        floats = np.minimum(integers.astype(np.float64), _LARGEST_INTEGER)
        rests = integers - floats.astype(np.int64)
    bits = floats.view(np.int64)
    ordered = (bits ^ (bits >> 63 | _SIGN)).view(np.uint64)
    digits = np.hstack(
        [ordered[:, None] >> _FLOAT_SHIFTS, (rests + _REST_BIAS).view(np.uint64)[:, None] >> _REST_SHIFTS]
    )
    return Texts(np.arange(len(array) + 1) * _NUMBER_BYTES, (digits & 0x7F).astype(np.uint8).ravel())


def from_bytes(texts: Texts, kind: pa.DataType) -> pa.Array:
    offsets, data = texts.offsets, texts.data[: texts.offsets[-1]]
    if pa.types.is_list(kind):
        ends = np.flatnonzero(data == 0)
        starts = np.append(0, ends + 1)
        is_missing, own = data[starts[:-1]] == 2, np.delete(data, np.append(starts[:-1], ends)) - 1
        bounds = (starts - 2 * np.arange(len(starts)))[np.append(~is_missing, True)]
        places = pa.array(np.cumsum(~is_missing) - 1, mask=is_missing)
        items = from_bytes(Texts(bounds, own), kind.value_type).take(places)
        return pa.ListArray.from_arrays(np.searchsorted(ends, offsets).astype(np.int32), items)
    if pa.types.is_string(kind):
        return arrays.from_texts(Texts(offsets, data))
    if pa.types.is_null(kind):
        return pa.nulls(len(offsets) - 1)
    floats, rests = np.split(data.reshape(-1, _NUMBER_BYTES).astype(np.uint64), [len(_FLOAT_SHIFTS)], axis=1)
    ordered = (floats << _FLOAT_SHIFTS).sum(axis=1).view(np.int64)
    numbers = (ordered ^ (~ordered >> 63 | _SIGN)).view(np.float64)
    if pa.types.is_floating(kind):
        return pa.array(numbers)
    integers: Longs = numbers.astype(np.int64) + (rests << _REST_SHIFTS).sum(axis=1).view(np.int64) - _REST_BIAS
    return pa.array(integers).cast(kind)


def pack(columns: Sequence[pa.Array]) -> pa.Array:
    """For each row, a text that holds its values, of whatever types."""
    count = len(columns[0])
    starts = np.arange(count + 1, dtype=np.int32)
    cells = pa.concat_arrays([arrays.from_texts(to_bytes(pa.ListArray.from_arrays(starts, one))) for one in columns])
    by_row = np.arange(len(cells)).reshape(-1, count).T.ravel()
    return arrays.from_texts(to_bytes(pa.ListArray.from_arrays(starts * len(columns), cells.take(by_row))))


def unpack(packed: pa.Array, kinds: Sequence[pa.DataType]) -> list[pa.Array]:
    """The first columns, which have these types."""
    rows = from_bytes(arrays.to_texts(packed), pa.list_(pa.string()))
    cells = (rows.values.take(np.asarray(rows.offsets[:-1]) + place) for place in range(len(kinds)))
    return [from_bytes(arrays.to_texts(one), pa.list_(kind)).flatten() for one, kind in zip(cells, kinds, strict=True)]


def as_binary(array: pa.Array) -> pa.Array:
    """For Arrow to sort."""
    return without(arrays.from_texts(to_bytes(array)).view(pa.binary()), arrays.presence(array) == 0)


def without(array: pa.Array, is_missing: np.ndarray) -> pa.Array:
    return array.take(pa.array(np.arange(len(array)), mask=is_missing)) if is_missing.any() else array
