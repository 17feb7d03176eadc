"""Columns as text, a whole array at a time."""

import json
import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

Text: TypeAlias = str | pa.Array  # a `str` stands for every row

_TO_THE_END = 100  # a place past the last byte of any time
# JSON allows the later ones bare, but they steer a terminal, end a line for some readers or reverse the text.
_NEEDS_ESCAPE = re.compile('[\x00-\x1f"\\\\\x7f-\x9f\u2028-\u202e\u2066-\u2069]')
_PLAIN_BYTES = bytes(byte for byte in range(0x20, 0x7F) if byte not in b'"\\')


def flat(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    array = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array


def is_text(array: pa.Array) -> bool:
    return pa.types.is_string(array.type) or pa.types.is_large_string(array.type)


def is_list(array: pa.Array) -> bool:
    return pa.types.is_list(array.type) or pa.types.is_large_list(array.type)


def as_text(array: pa.Array) -> pa.Array:
    """Numbers as they read back exactly, times in ISO 8601, and lists and records in JSON. Nulls stay null."""
    if pa.types.is_struct(array.type):
        return joined("{", *members(array.type.names, array.flatten()), "}")
    if is_list(array):
        return _json_arrays(array)
    if not pa.types.is_timestamp(array.type):
        return array.cast(pa.string())
    # Times are in UTC. Without its zone, a column is formatted without a look-up for each row.
    plain = array.cast(pa.timestamp("us")).cast(pa.string())
    exact = pc.binary_replace_slice(plain, -len(" 12:00:00.000000"), -len("12:00:00.000000"), "T")
    whole = pc.ends_with(exact, ".000000")
    if whole.true_count:
        exact = pc.if_else(whole, pc.binary_replace_slice(exact, -len(".000000"), _TO_THE_END, ""), exact)
    return pc.binary_replace_slice(exact, _TO_THE_END, _TO_THE_END, "Z")


def as_json(column: pa.Array | pa.ChunkedArray) -> list[Text]:
    """Pieces that, joined, give each value in JSON."""
    array = flat(column)
    texts = as_text(array)
    if is_text(array) or pa.types.is_timestamp(array.type):
        quoted = ['"', _escaped(texts), '"']
        return [filled(joined(*quoted), "null")] if texts.null_count else quoted
    if pa.types.is_floating(array.type):
        texts = pc.if_else(pc.is_finite(array), texts, scalar("null"))  # JSON has no NaN and no infinity
    return [filled(texts, "null")]


def members(names: Sequence[str], columns: Sequence[pa.Array | pa.ChunkedArray]) -> list[Text]:
    """Pieces that, joined, give the inside of a JSON object."""
    pairs = zip(names, columns, strict=True)
    return [piece for name, column in pairs for piece in (", ", json.dumps(name), ": ", *as_json(column))][1:]


def _escaped(texts: pa.Array) -> pa.Array:
    unusual = bytes(contents(texts)).translate(None, _PLAIN_BYTES).decode(errors="ignore")
    # The backslash goes first, since the other escapes bring their own.
    for char in sorted(set(_NEEDS_ESCAPE.findall(unusual)), key=lambda char: char != "\\"):
        texts = pc.replace_substring(texts, char, json.dumps(char)[1:-1])
    return texts


def _json_arrays(lists: pa.Array) -> pa.Array:
    offsets = pc.subtract(lists.offsets, lists.offsets[0])
    items = lists.values[lists.offsets[0].as_py() : lists.offsets[-1].as_py()]
    of_texts = type(lists).from_arrays(offsets, joined(*as_json(items)))
    arrays = joined("[", pc.binary_join(of_texts, scalar(", ")), "]")
    return pc.if_else(lists.is_valid(), arrays, pa.nulls(len(lists), pa.string()))


def joined(*pieces: Text) -> pa.Array:
    """Each row's pieces end to end; null where any piece is."""
    merged: list[Text] = []
    for piece in pieces:
        if merged and isinstance(piece, str) and isinstance(merged[-1], str):
            merged[-1] += piece
        else:
            merged.append(piece)
    return pc.binary_join_element_wise(*(scalar(p) if isinstance(p, str) else p for p in merged), scalar(""))


def filled(texts: pa.Array, missing: str) -> pa.Array:
    return pc.coalesce(texts, scalar(missing)) if texts.null_count else texts


def scalar(text: str) -> pa.Scalar:
    return pa.scalar(text, pa.string())


def contents(texts: pa.Array) -> memoryview:
    """The bytes of all rows, end to end."""
    _, offsets, data = texts.buffers()
    bounds = np.frombuffer(offsets, np.int32)
    return memoryview(data or b"")[bounds[texts.offset] : bounds[texts.offset + len(texts)]]
