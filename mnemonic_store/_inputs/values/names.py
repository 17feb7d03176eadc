"""Columns of vertex names and of labels."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_store._base.arrays import signed_bytes

from ..model.arrays import as_text, filled, matches, only, present, trimmed, try_cast, without_empty
from ..model.options import Kind
from ..model.rows import ByOption, Rows, printable

_EXACT_IN_A_FLOAT = 2**53


def refuse_names_saved_as_floats(rows: Rows, column: str) -> None:
    """pandas writes 7 as 7.0 once a value is missing, and a spreadsheet rounds long numbers to 4.11111E+15."""
    if not rows.separator:
        return
    text = _text(rows, rows.columns[column])
    if ord("+") not in signed_bytes(text) and not matches(text.drop_null()[:1], r".*\.0").any():
        return  # far quicker than the patterns below
    as_written = ByOption("take the names as they are written with {}", "types", f"{printable(column)}=text")
    if (rounded := matches(text, r"\d([.,]\d+)?E\+\d+")).any():
        cause = "looks like a long name that was saved as a float, and has lost digits"
        raise rows.doubt(column, rounded, cause, "save the column as text", as_written)
    if (whole := matches(text, r"-?\d+\.0")).any() and (whole | ~present(text)).all():
        remedy = ByOption("drop the .0 with {}", "types", f"{printable(column)}=integer")
        raise rows.doubt(column, whole, "looks like a name that was saved as a float", remedy, as_written)


def read_names(rows: Rows, column: str, kind: Kind | None = None) -> pa.Array:
    values = rows.columns[column]
    if kind is Kind.INTEGER and values.type == pa.string():
        values = pc.replace_substring_regex(values, r"^\s*(-?\d+)\.0+\s*$", r"\1")
    if pa.types.is_floating(values.type):
        # pandas turns integers into floats as soon as one is missing.
        floats = filled(values)
        whole = (floats == np.floor(floats)) & (np.abs(floats) < _EXACT_IN_A_FLOAT)
        rows.refuse(column, ~whole, "is a float, which cannot name a vertex exactly", "give integers or text")
        values = only(values, whole).cast(pa.int64())
    whole_type = pa.types.is_integer(values.type) or (pa.types.is_decimal(values.type) and values.type.scale == 0)
    names = try_cast(values, pa.int64()) if rows.typed and whole_type and kind is not Kind.TEXT else None
    if names is None:
        names = _text(rows, values)
    if names.null_count:
        rows.refuse(column, ~present(names), "is no name, and a vertex needs one")
    return names


def read_labels(rows: Rows, column: str) -> pa.Array:
    return _text(rows, rows.columns[column])


def read_coded_labels(rows: Rows, column: str) -> pa.Array:
    """Labels that a program gave as categories stay so: the store then looks up each category, and not each row."""
    coded = None if rows.from_file else rows.coded.get(column)
    if coded is None or len(coded.dictionary) >= len(coded) or without_empty(coded.dictionary).null_count:
        return read_labels(rows, column)
    return pa.DictionaryArray.from_arrays(coded.indices.cast(pa.int32()), coded.dictionary, safe=False)


def _text(rows: Rows, values: pa.Array) -> pa.Array:
    return trimmed(as_text(values)) if rows.separator else without_empty(as_text(values))
