"""Attribute columns, of whatever type, as integers, floats, booleans or text."""

import warnings
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from mnemonic_store._base.errors import StoreWarning

from ..model.arrays import (
    as_text,
    filled,
    is_text,
    matches,
    only,
    per_distinct,
    present,
    trimmed,
    try_cast,
    without_nan,
)
from ..model.options import Kind, option_name
from ..model.rows import ByOption, Remedy, Rows, show
from .numbers import Numbers, has_currencies, is_number, without_missing
from .times import seconds

_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "1"), True) | dict.fromkeys(("false", "f", "no", "n", "0"), False)
_WITH_UNIT = r"-?[\d.,]+( ?%| \pL{1,5})"
_CODE = r"0\d+|\d{20,}|\+\d{9,}"  # digits that a number would not keep: 007, an account, a telephone
_SURELY_NUMBERS = 0.9  # of a column's values: the rest are then bad rows


class Attributes:
    """Types the attributes of one input. A column's first values settle its kind, and later ones are held to it."""

    def __init__(self, numbers: Numbers) -> None:
        self.plain_types: dict[str, pa.DataType] = {}  # that Arrow can read a column's text as, by its last rows
        self._numbers = numbers
        self._kinds: dict[str, Kind] = {}

    def read(self, rows: Rows, column: str, kind: Kind | None = None) -> pa.Array:
        values = rows.columns[column]
        # A flow log's own fields have their kinds whatever --types says, so it is no remedy for them.
        as_it_is = ByOption(
            "take the column as text with {}", "types", f"{column if column.isprintable() else 'NAME'}=text"
        )
        remedies: list[Remedy] = ["correct it"] if kind else ["correct it", as_it_is]
        kind = kind or self._kinds.get(column) or rows.kinds.get(column) or _shown_kind(rows, column, values)
        if kind is None:
            return pa.nulls(len(values))
        self._kinds[column] = kind
        if kind is Kind.TEXT:
            return trimmed(as_text(values)) if rows.separator else as_text(values)
        values = _narrowed(rows, column, values)
        if kind is Kind.BOOLEAN:
            return _booleans(rows, column, values, remedies)
        if values.type not in (pa.int64(), pa.float64()):
            values = self._parse_numbers(rows, column, as_text(values), remedies)
        if values.type == pa.int64():
            return values.cast(pa.float64(), safe=False) if kind is Kind.FLOAT else values
        values = without_nan(values)
        return _whole(rows, column, values) if kind is Kind.INTEGER else values

    def _parse_numbers(self, rows: Rows, column: str, text: pa.Array, remedies: Sequence[Remedy]) -> pa.Array:
        numbers = try_cast(text, pa.int64())
        if numbers is None and self._numbers.has_point(column):
            numbers = try_cast(text, pa.float64())
        if numbers is not None:
            self.plain_types[column] = numbers.type
            return numbers
        self.plain_types.pop(column, None)
        text = without_missing(text)
        plain = self._numbers.plain(rows, column, text)
        rows.refuse(column, present(text) & ~present(plain), "is not a number", *remedies)
        if not (matches(plain, r"-?\d+") == present(plain)).all():
            return plain.cast(pa.float64())
        if (integers := try_cast(plain, pa.int64())) is not None:
            return integers
        too_long = np.abs(filled(plain.cast(pa.float64()))) >= 2.0**63
        rows.refuse(column, too_long, "does not fit a 64-bit integer", *remedies)
        return only(plain, ~too_long).cast(pa.int64())


def _narrowed(rows: Rows, column: str, values: pa.Array) -> pa.Array:
    kind = values.type
    if pa.types.is_integer(kind):
        if kind == pa.uint64():
            too_long = filled(values) >= 2**63
            rows.refuse(column, too_long, "does not fit a signed 64-bit integer", "convert the column to text")
            values = only(values, ~too_long)
        return values.cast(pa.int64())
    if pa.types.is_decimal(kind):
        # Through text, since Arrow's direct cast does not always give the nearest float.
        integers = try_cast(values, pa.int64()) if kind.scale == 0 else None
        return as_text(values).cast(pa.float64()) if integers is None else integers
    return seconds(values) if pa.types.is_temporal(kind) else values


def _shown_kind(rows: Rows, column: str, values: pa.Array) -> Kind | None:
    if values.null_count == len(values):
        return None
    if not is_text(values):
        return Kind.BOOLEAN if values.type == pa.bool_() else Kind.NUMBER
    if not rows.separator:
        return Kind.TEXT
    counted = without_missing(values).drop_null().value_counts()
    text, counts = counted.field("values"), counted.field("counts").to_numpy()
    if not len(text):
        return None
    if matches(text, "(?i:true|false)").all():
        return Kind.BOOLEAN
    numbers = is_number(text)
    share = counts[numbers].sum() / counts.sum()
    if matches(text, _CODE).any() or _overflows(text):
        return Kind.TEXT
    if share > 0.5 and has_currencies(text):
        _warn_of_text(rows, column, "it has amounts in several currencies")
    elif share >= _SURELY_NUMBERS:
        return Kind.NUMBER
    elif share > 0.5 or matches(text, _WITH_UNIT).all():
        _warn_of_text(rows, column, f"{show(text[int(numbers.argmin())].as_py())} is not a plain number")
    return Kind.TEXT


def _warn_of_text(rows: Rows, column: str, reason: str) -> None:
    remedy = "correct it" + f", or give its type with {option_name('types')}" * rows.from_file
    warnings.warn(f"column {show(column)} is taken as text, since {reason}: {remedy}", StoreWarning, 1)


def _overflows(text: pa.Array) -> bool:
    return try_cast(text.filter(matches(text, r"\d{19}")), pa.int64()) is None


def _booleans(rows: Rows, column: str, values: pa.Array, remedies: Sequence[Remedy]) -> pa.Array:
    if values.type == pa.bool_():
        return values
    text = as_text(values)
    truth = per_distinct(text, lambda word: _TRUTH.get(word.strip().lower()), pa.bool_())
    if truth.null_count > text.null_count:
        unknown = present(without_missing(text)) & ~present(truth)
        rows.refuse(column, unknown, "is neither true nor false", *remedies)
    return truth


def _whole(rows: Rows, column: str, floats: pa.Array) -> pa.Array:
    values = filled(floats)
    whole = (values == np.floor(values)) & (np.abs(values) < 2.0**63)
    rows.refuse(column, ~whole, "is not a whole number")
    return only(floats, whole).cast(pa.int64())
