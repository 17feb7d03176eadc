"""Attribute columns, of whatever type, as integers, floats, booleans or text."""

from collections.abc import Collection, Mapping, Sequence
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mnemonic_store._base.units import SECOND
from mnemonic_store._base.warn import warn

from ..model.arrays import (
    as_text,
    filled,
    is_text,
    mask,
    matches,
    only,
    per_distinct,
    present,
    trimmed,
    try_cast,
    without_nan,
)
from ..model.options import Kind, Options, option_name
from ..model.rows import ByOption, Remedy, Rows, printable, show
from .numbers import Numbers, currencies, is_number, without_missing
from .times import NO_TIME, Times, lacks_zone, seconds

_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "1"), True) | dict.fromkeys(("false", "f", "no", "n", "0"), False)
_WITH_UNIT = r"-?[\d.,]+( ?%| \pL{1,5})"
_CODE = r"0\d+|\+\d{9,}"  # digits that a number would not keep: 007, a telephone
_SURELY_NUMBERS = 0.9  # of a column's values: the rest are then bad rows

_Type = TypeVar("_Type", bound=str)


class Attributes:
    """Types the attributes of one input. A column's first values settle its kind, and later ones are held to it."""

    def __init__(self, options: Options, numbers: Numbers) -> None:
        self.plain_types: dict[str, pa.DataType] = {}  # that Arrow can read a column's text as, by its last rows
        self._options = options
        self._numbers = numbers
        self._kinds: dict[str, Kind] = {}
        self._times: dict[str, Times] = {}
        self._currencies: dict[str, str] = {}

    def read_all(self, rows: Rows, columns: Mapping[str, str]) -> dict[str, pa.Array]:
        """Takes attributes' names to their columns. The user's type for one comes first, and then the store's."""
        names, attributes = {*columns, *columns.values()}, {}
        for name, column in columns.items():
            kind = _entry(self._options.types, name, names) or self._options.types.get(column)
            if not kind and column not in self._kinds and (stored := _entry(self._options.stored_types, name, names)):
                self._settle_as_stored(column, rows.columns[column], stored)
            attributes[name] = self.read(rows, column, kind)
        return attributes

    def read(self, rows: Rows, column: str, kind: Kind | None = None) -> pa.Array:
        values, is_given = rows.columns[column], kind is not None
        kind = kind or self._kinds.get(column) or rows.kinds.get(column) or _shown_kind(rows, column, values)
        if kind is None:
            return pa.nulls(len(values))
        self._kinds[column] = kind
        if kind in (Kind.TEXT, Kind.LIST):
            return trimmed(as_text(values)) if rows.separator else as_text(values)
        if kind is Kind.TIME:
            return self._read_times(rows, column, values)
        # A flow log's own fields have their kinds whatever --types says, so it is no remedy for them.
        remedies = ["correct it"] if is_given else ["correct it", _take_as(column, Kind.TEXT)]
        values = _narrowed(rows, column, values, kind)
        if kind is Kind.BOOLEAN:
            return _booleans(rows, column, values, remedies)
        if values.type not in (pa.int64(), pa.float64()):
            values = self._parse_numbers(rows, column, as_text(values), is_given, remedies)
        if values.type == pa.int64():
            return values.cast(pa.float64(), safe=False) if kind is Kind.FLOAT else values
        values = without_nan(values)
        return _whole(rows, column, values) if kind is Kind.INTEGER else values

    def _settle_as_stored(self, column: str, values: pa.Array, stored: str) -> None:
        if kind := _fitting(values, stored):
            self._kinds[column] = kind

    def _read_times(self, rows: Rows, column: str, values: pa.Array) -> pa.Array:
        if pa.types.is_temporal(values.type) and not (self._options.timezone and lacks_zone(values.type)):
            return seconds(values)
        if column not in self._times:
            self._times[column] = Times(self._options, self._numbers, is_attribute=True)
        micros = self._times[column].read(rows, column, present(without_missing(values) if is_text(values) else values))
        return pa.array(micros / SECOND, mask=micros == NO_TIME)

    def _parse_numbers(
        self, rows: Rows, column: str, text: pa.Array, is_given: bool, remedies: Sequence[Remedy]
    ) -> pa.Array:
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
        if not is_given:
            self._refuse_other_currencies(rows, column, currencies(only(text, present(plain))))
        if self._kinds[column] is Kind.FLOAT or not (matches(plain, r"-?\d+") == present(plain)).all():
            return plain.cast(pa.float64())
        if (integers := try_cast(plain, pa.int64())) is not None:
            return integers
        too_long = np.abs(filled(plain.cast(pa.float64()))) >= 2.0**63
        as_floats = [] if is_given else [_take_as(column, Kind.FLOAT)]
        rows.refuse(column, too_long, "does not fit a 64-bit integer", *remedies, *as_floats)
        return only(plain, ~too_long).cast(pa.int64())

    def _refuse_other_currencies(self, rows: Rows, column: str, signs: pa.Array) -> None:
        if len(named := signs.drop_null()):
            first = self._currencies.setdefault(column, named[0].as_py())
            remedies = _take_as(column, Kind.TEXT), _take_as(column, Kind.FLOAT)
            rows.refuse(
                column, mask(pc.not_equal(signs, first)), f"is not in {first}, as the first amounts are", *remedies
            )


def _entry(table: Mapping[str, _Type], name: str, taken: Collection[str]) -> _Type | None:
    """As in the store, case does not count in a name, unless that would confuse two."""
    alike = [other for other in table if other.casefold() == name.casefold() and other not in taken]
    return table.get(alike[0] if name not in table and len(alike) == 1 else name)


def _take_as(column: str, kind: Kind) -> Remedy:
    return ByOption(f"take the column as {kind} with {{}}", "types", f"{printable(column)}={kind}")


def _fitting(values: pa.Array, stored: str) -> Kind | None:
    """The kind that gives a column the store's type, if its values allow that."""
    if stored == Kind.TEXT:
        return Kind.TEXT
    if values.null_count == len(values) or pa.types.is_temporal(values.type):
        return None
    if stored != Kind.BOOLEAN and values.type not in (pa.string(), pa.uint64()):  # the store widens typed numbers
        return None
    text, counts = _distinct(as_text(values))
    if stored == Kind.BOOLEAN:
        return Kind.BOOLEAN if matches(text, f"(?i:{'|'.join(_TRUTH)})").all() else None
    if stored not in (Kind.INTEGER, Kind.FLOAT) or matches(text, _CODE).any() or _is_mixed_money(text):
        return None
    if counts[is_number(text)].sum() < _SURELY_NUMBERS * counts.sum():
        return None
    return Kind.FLOAT if stored == Kind.FLOAT else None if _overflows(text) else Kind.NUMBER


def _narrowed(rows: Rows, column: str, values: pa.Array, wanted: Kind) -> pa.Array:
    kind = values.type
    if pa.types.is_integer(kind):
        if kind == pa.uint64():
            if wanted is Kind.FLOAT:
                return values.cast(pa.float64(), safe=False)
            too_long = filled(values) >= 2**63
            remedies = _take_as(column, Kind.TEXT), _take_as(column, Kind.FLOAT)
            rows.refuse(column, too_long, "does not fit a signed 64-bit integer", *remedies)
            values = only(values, ~too_long)
        return values if kind == pa.int64() else values.cast(pa.int64())
    if pa.types.is_decimal(kind):
        # Through text, since Arrow's direct cast does not always give the nearest float.
        integers = try_cast(as_text(values), pa.int64()) if kind.scale == 0 else None
        return as_text(values).cast(pa.float64()) if integers is None else integers
    return seconds(values) if pa.types.is_temporal(kind) else values


def _shown_kind(rows: Rows, column: str, values: pa.Array) -> Kind | None:
    if values.null_count == len(values):
        return None
    if pa.types.is_timestamp(values.type) or pa.types.is_date(values.type):
        return Kind.TIME
    if not is_text(values):
        return Kind.BOOLEAN if values.type == pa.bool_() else Kind.NUMBER
    if not rows.separator:
        return Kind.TEXT
    text, counts = _distinct(values)
    if not len(text):
        return None
    if matches(text, "(?i:true|false)").all():
        return Kind.BOOLEAN
    numbers = is_number(text)
    share = counts[numbers].sum() / counts.sum()
    if matches(text, _CODE).any():
        return Kind.TEXT
    if _overflows(text):
        # Long digits may be an account, whose every digit counts. Among fractions they are an amount.
        return Kind.FLOAT if share >= _SURELY_NUMBERS and matches(text, r"-?\d+\.\d+").any() else Kind.TEXT
    if share > 0.5 and _is_mixed_money(text):
        _warn_of_text(rows, column, "it has amounts in several currencies")
    elif share >= _SURELY_NUMBERS:
        return Kind.NUMBER
    elif share > 0.5 or matches(text, _WITH_UNIT).all():
        _warn_of_text(rows, column, f"{show(text[int(numbers.argmin())].as_py())} is not a plain number")
    return Kind.TEXT


def _warn_of_text(rows: Rows, column: str, reason: str) -> None:
    remedy = f"correct it, or give its type with {option_name('types')}"
    warn(f"column {show(column)} is taken as text, since {reason}: {remedy}")


def _distinct(text: pa.Array) -> tuple[pa.Array, NDArray[np.int64]]:
    """The values that are not missing, and how often each comes."""
    counted = without_missing(text).drop_null().value_counts()
    return counted.field("values"), counted.field("counts").to_numpy()


def _is_mixed_money(text: pa.Array) -> bool:
    """Whether amounts are in several currencies, so that their numbers alone would mislead."""
    return len(currencies(text).drop_null().unique()) > 1


def _overflows(text: pa.Array) -> bool:
    return try_cast(text.filter(matches(text, r"-?\d{19,}")), pa.int64()) is None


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
