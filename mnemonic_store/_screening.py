"""Finds the rows that a store must refuse whatever came just before them: by their names, or by their types."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from . import _arrays, _limits
from ._ledger import Ledger
from ._vertices import are_integer_names


class Refusal(NamedTuple):
    rows: NDArray[np.bool_]
    cause: str


def refusals_of_names(ledger: Ledger, column: str, names: pa.Array) -> Iterator[Refusal]:
    if pa.types.is_integer(names.type):
        return
    yield from refusals_of_length(column, names)
    if ledger.names_are_integers:
        cause = f"{column} is not an integer, and this store's first edges named their vertices by integers"
        yield Refusal(~are_integer_names(names), f"{cause}. For other names, start a store with text columns")


def refusals_of_length(column: str, texts: pa.Array | None) -> Iterator[Refusal]:
    if texts is None or texts.null_count == len(texts):
        return
    is_coded = pa.types.is_dictionary(texts.type)
    if np.diff(_arrays.to_texts(texts.dictionary if is_coded else texts).offsets).max(initial=0) > _limits.NAME_BYTES:
        lengths = pc.binary_length(texts.dictionary_decode() if is_coded else texts).fill_null(0)
        cause = f"{column} is longer than the limit of {_limits.NAME_BYTES:,} bytes for a name: shorten it"
        yield Refusal(lengths.to_numpy() > _limits.NAME_BYTES, cause)


def refusals_of_attributes(types: Mapping[str, str], attributes: Mapping[str, pa.Array]) -> Iterator[Refusal]:
    room = _limits.ATTRIBUTES - len(types)
    for name, array in attributes.items():
        kind = _arrays.type_name(array)
        room -= name not in types and kind != _arrays.UNKNOWN
        if name not in types and room < 0:
            cause = f"{name!r} would be one more than the limit of {_limits.ATTRIBUTES} attributes: drop some columns"
        elif _arrays.common_type(types.get(name, _arrays.UNKNOWN), kind) is None:
            cause = (
                f"the attribute {name!r} is {kind} here and {types[name]} in the store: "
                f"convert the column (for a file, with --types {name}={types[name]}), or rename it"
            )
        else:
            continue
        yield Refusal(_arrays.presence(array) > 0, cause)


def note_types(types: dict[str, str], attributes: Mapping[str, pa.Array]) -> None:
    for name, array in attributes.items():
        if name in types or len(types) < _limits.ATTRIBUTES:
            types[name] = _arrays.common_type(types.get(name, _arrays.UNKNOWN), _arrays.type_name(array)) or types[name]
