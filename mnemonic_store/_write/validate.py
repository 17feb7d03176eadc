"""Finds the rows that a store must refuse whatever came just before them: by their names, times or types."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mnemonic_engine.native.structs import Longs
from mnemonic_store._base import arrays, limits
from mnemonic_store._base.attribute_names import resolve, with_stored_names
from mnemonic_store._base.units import DATES
from mnemonic_store._graph.vertices import are_integer_names
from mnemonic_store._inputs.model.chunk import Chunk, Op
from mnemonic_store._patterns.ast import EdgeField
from mnemonic_store._patterns.rewrite import Field
from mnemonic_store._storage.manifest import Manifest

from .schema_changes import SchemaRules

OnRefused = Callable[[int, str], None] | None


class Refusal(NamedTuple):
    rows: NDArray[np.bool_]
    cause: str


class Fault(NamedTuple):
    """The refused row at which an input stops."""

    row: int
    cause: str


def validate(
    manifest: Manifest,
    chunk: Chunk,
    rules: SchemaRules | None = None,
    among: Longs | None = None,
    strays: Iterable[Fault] = (),
) -> tuple[Chunk, Longs, Fault | None]:
    """The chunk with its attributes as the store names them, the rows to go on with, and the fault after those.

    Only the rows `among` are judged, if those are given.
    """
    attributes, of_insertions = validate_attributes(manifest, EdgeField, chunk.attributes, rules, is_flow=chunk.is_flow)
    of_insertions += _refusals_of_times(manifest, chunk)
    refusals = [*refusals_of_names(manifest, "src", chunk.src), *refusals_of_names(manifest, "dst", chunk.dst)]
    for column in ("label", "src_label", "dst_label"):
        refusals += refusals_of_length(column, getattr(chunk, column))
    for rows, cause in of_insertions:
        refusals.append(Refusal(rows if chunk.op is None else rows & (chunk.op == Op.INSERT), cause))
    if among is not None:
        is_judged = np.isin(np.arange(len(chunk)), among)
        refusals = [Refusal(rows & is_judged, cause) for rows, cause in refusals]
    kept, fault = drop_refused(len(chunk), refusals, chunk.on_refused, dict(strays), chunk.goes_on)
    chunk = chunk if list(attributes) == list(chunk.attributes) else replace(chunk, attributes=attributes)
    return chunk, kept if among is None else np.intersect1d(kept, among), fault


def drop_refused(
    count: int,
    refusals: list[Refusal],
    on_refused: OnRefused,
    causes: Mapping[int, str] = {},
    goes_on: NDArray[np.bool_] | None = None,
) -> tuple[Longs, Fault | None]:
    """The rows to go on with. Without `on_refused` they end at the first refused one, which is the fault.

    `causes` are those of single rows, beside the `refusals` of many. `goes_on` is as in a chunk.
    """
    if not refusals and not causes:
        return np.arange(count), None
    is_refused = np.logical_or.reduce([np.zeros(count, bool), *(rows for rows, _ in refusals)])
    is_refused[list(causes)] = True
    if not len(refused := np.flatnonzero(is_refused)):
        return np.arange(count), None
    starts = np.arange(count) if goes_on is None else np.maximum.accumulate(np.where(goes_on, 0, np.arange(count)))
    for row in refused[np.unique(starts[refused], return_index=True)[1]].tolist():
        cause = causes.get(row) or next(cause for rows, cause in refusals if rows[row])
        if not on_refused:
            return np.arange(starts[row]), Fault(int(starts[row]), cause)
        on_refused(row, cause)
    return np.flatnonzero(~np.isin(starts, starts[refused])), None


def refusals_of_names(manifest: Manifest, column: str, names: pa.Array) -> Iterator[Refusal]:
    if pa.types.is_integer(names.type):
        return
    yield from refusals_of_length(column, names)
    if manifest.names_are_integers:
        cause = f"{column} is not an integer, and this store's first edges named their vertices by integers"
        yield Refusal(~are_integer_names(names), f"{cause}. For other names, start a store with text columns")


def refusals_of_length(column: str, texts: pa.Array | None) -> Iterator[Refusal]:
    if texts is None or texts.null_count == len(texts):
        return
    is_coded = pa.types.is_dictionary(texts.type)
    if _may_have_long_name(texts.dictionary if is_coded else texts):
        lengths = pc.binary_length(texts.dictionary_decode() if is_coded else texts).fill_null(0)
        cause = f"{column} is longer than the limit of {limits.NAME_BYTES:,} bytes for a name: shorten it"
        yield Refusal(lengths.to_numpy() > limits.NAME_BYTES, cause)


def _may_have_long_name(texts: pa.Array) -> bool:
    is_large = texts.get_total_buffer_size() > limits.NAME_BYTES
    return is_large and (pc.max(pc.binary_length(texts)).as_py() or 0) > limits.NAME_BYTES


def validate_attributes(
    manifest: Manifest,
    owner: type[Field],
    columns: Mapping[str, pa.Array],
    rules: SchemaRules | None,
    *,
    is_flow: bool = False,
) -> tuple[dict[str, pa.Array], list[Refusal]]:
    """The columns that the store can take, by its names for them, and the rows with a value in any other."""
    types = manifest.edge_types if owner is EdgeField else manifest.vertex_types
    # A flow log's fields have fixed names and types, so they give way to no namesake of another type.
    clashing = {resolve(name, types) for name, array in columns.items() if is_flow and not _fits(types, name, array)}
    columns = with_stored_names(columns, types.keys() - clashing)
    causes = (rules.unfit(owner, columns) if rules else {}) | dict(_unfit_columns(types, columns))
    refusals = [Refusal(arrays.presence(columns[name]) > 0, cause) for name, cause in causes.items()]
    return {name: array for name, array in columns.items() if name not in causes}, refusals


def _fits(types: Mapping[str, str], name: str, array: pa.Array) -> bool:
    return (
        arrays.common_type(types.get(resolve(name, types) or "", arrays.UNKNOWN), arrays.type_name(array)) is not None
    )


def _unfit_columns(types: Mapping[str, str], columns: Mapping[str, pa.Array]) -> Iterable[tuple[str, str]]:
    room = limits.ATTRIBUTES - len(types)
    for name, array in columns.items():
        kind = arrays.type_name(array)
        if name in types:
            if not _fits(types, name, array):
                dates = f", or {name}=time if it holds dates" * (types[name] == arrays.FLOAT)
                remedy = f"convert the column (with --types {name}={types[name]}{dates}), or rename it"
                yield name, f"the attribute {name!r} is {kind} here and {types[name]} in the store: {remedy}"
        elif len(name.encode(errors="replace")) > limits.NAME_BYTES:
            yield name, f"a column's name is longer than the limit of {limits.NAME_BYTES:,} bytes: shorten it"
        elif (room := room - 1) < 0:
            yield name, f"{name!r} is past the limit of {limits.ATTRIBUTES} attributes: drop some columns"


def _refusals_of_times(manifest: Manifest, chunk: Chunk) -> Iterator[Refusal]:
    are_dates = chunk.time_is_date if manifest.times_are_dates is None else manifest.times_are_dates
    if are_dates and chunk.time is not None:
        cause = "the time is not in the years 1 to 9999, and this store's times are dates: correct it"
        yield Refusal((chunk.time < DATES.start) | (chunk.time >= DATES.stop), cause)
