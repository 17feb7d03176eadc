"""A time column, of whatever type, as exact microseconds."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_store._base import limits
from mnemonic_store._base.units import SECOND

from ..model.arrays import as_text, filled, is_text, matches, only, present, try_cast
from ..model.column_names import key
from ..model.options import NANOSECONDS, Options
from ..model.rows import ByOption, Mask, Rows
from .dates import Dates, is_date, is_real_date
from .local_times import LocalTimes, Micros
from .numbers import Numbers, is_number, without_missing

NO_TIME = -limits.TIME  # of a deletion that gives none
_PLAUSIBLE_SECONDS = 10**11  # the year 5138; as milliseconds, 1973
_EXACT_IN_A_FLOAT = 2**32  # below this, a float is within a quarter of a millionth of its decimal spelling
PACKED_DATE = r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6})?"
_SAMPLE = 200
_UNIT_NAMES = {"ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_EXCEL_1970 = 25_569  # a spreadsheet counts days from the end of 1899
_EXCEL_DATE = r"(3[7-9]|4\d)\d{3}([.,]\d+)?"  # from 2001 to 2036


class Times:
    """Reads the times of one input. Its first rows settle whether they are numbers or dates."""

    def __init__(
        self, options: Options, numbers: Numbers, date_order: str | None = None, is_attribute: bool = False
    ) -> None:
        self.are_dates: bool | None = None
        self.plain_type: pa.DataType | None = None  # that Arrow can read the column's text as, if the last rows tell
        self._options = options
        self._numbers = numbers
        self._is_attribute = is_attribute
        self._local = LocalTimes(options, ordered=not is_attribute)
        self._dates = Dates(options.date_order or date_order, self._local)
        self._unit = NANOSECONDS.get(options.time_unit or "s", NANOSECONDS["s"])
        self._unit_is_sure = options.time_unit is not None

    @property
    def come_back_as_dates(self) -> bool:
        return bool(self.are_dates) or self._options.time_unit == "excel"

    def read(self, rows: Rows, column: str, needed: Mask) -> Micros:
        micros, valid = self._convert(rows, column, rows.columns[column])
        cause = "is not a time: give seconds, or a date like 2024-03-01 12:00:00"
        if self.are_dates is not None:
            cause = "is not a date, like 2024-03-01 12:00:00" if self.are_dates else "is not a time in seconds"
        rows.refuse(column, needed & ~valid, cause)
        return micros if valid.all() else np.where(valid, micros, NO_TIME)

    def _convert(self, rows: Rows, column: str, values: pa.Array) -> tuple[Micros, Mask]:
        kind = values.type
        if pa.types.is_timestamp(kind) or pa.types.is_date(kind) or pa.types.is_duration(kind):
            self.are_dates = not pa.types.is_duration(kind)
            micros, valid = self._scale(rows, column, *ticks(values))
            zone = self._local.zone if lacks_zone(kind) else None
            return self._local.in_utc(rows, column, micros, valid, zone), valid
        if pa.types.is_signed_integer(kind) or pa.types.is_floating(kind):
            if self.are_dates is None and len(
                sample := (values.drop_null() if values.null_count else values)[:_SAMPLE]
            ):
                self.are_dates = _may_be_disguised(sample[0].as_py()) and self._look_like_dates(
                    rows, column, as_text(sample)
                )
            if not self.are_dates:
                return self._from_numbers(rows, column, values)
        elif is_text(values) and self.are_dates is False and (numbers := self._read_plain(column, values)) is not None:
            return self._from_numbers(rows, column, numbers)
        return self._from_text(rows, column, as_text(values))

    def _read_plain(self, column: str, text: pa.Array) -> pa.Array | None:
        numbers = try_cast(text, pa.int64())
        if numbers is None and self._numbers.has_point(column):
            numbers = try_cast(text, pa.float64())
            if numbers is not None and not (np.abs(filled(numbers)) < _EXACT_IN_A_FLOAT).all():
                numbers = None
        self.plain_type = numbers.type if numbers is not None and pa.types.is_integer(numbers.type) else None
        return numbers

    def _from_text(self, rows: Rows, column: str, text: pa.Array) -> tuple[Micros, Mask]:
        text = without_missing(text)
        if self.are_dates is None:
            self.are_dates = self._look_like_dates(rows, column, text)
        if self.are_dates:
            return self._dates.read(rows, column, text)
        if (integers := try_cast(text, pa.int64())) is not None:
            return self._from_numbers(rows, column, integers)
        plain = self._numbers.plain(rows, column, text)
        micros, valid = self._from_numbers(rows, column, plain.cast(pa.float64()))
        long = valid & (np.abs(filled(plain.cast(pa.float64()))) >= _EXACT_IN_A_FLOAT)
        if long.any():
            micros[long] = _exact_micros(plain.filter(long), self._unit)
        return micros, valid

    def _look_like_dates(self, rows: Rows, column: str, text: pa.Array) -> bool | None:
        sample = text.drop_null().slice(0, _SAMPLE)
        if len(sample) and not self._options.time_unit:
            if self._options.date_order == "ymd" and matches(sample, PACKED_DATE).all():
                return True
            if option := _disguised_dates(sample, called_date="date" in key(column) or self._is_attribute):
                remedy = ByOption("say which, {} or --time-unit s", *option)
                raise rows.doubt(column, present(rows.columns[column]), "is a date or a number", remedy)
        numbers = is_number(sample)
        dates = ~numbers if numbers.all() else is_date(sample) & ~numbers
        return bool(dates.sum() > numbers.sum()) if (dates | numbers).any() else None

    def _from_numbers(self, rows: Rows, column: str, numbers: pa.Array) -> tuple[Micros, Mask]:
        if pa.types.is_floating(numbers.type):
            numbers = only(numbers, np.isfinite(filled(numbers)))
        if self._options.time_unit == "excel":
            millis = pc.multiply(pc.subtract(numbers.cast(pa.float64(), safe=False), _EXCEL_1970), 86_400_000)
            micros, valid = self._scale(rows, column, pc.round(millis), NANOSECONDS["ms"])
            return self._local.in_utc(rows, column, micros, valid, self._local.zone), valid
        # A stray number is a bad row. Only when most of the first ones are so large is the unit in doubt.
        if not self._unit_is_sure and rows.from_file and numbers.null_count < len(numbers):
            large = filled(numbers) >= _PLAUSIBLE_SECONDS
            if 2 * large.sum() > len(numbers) - numbers.null_count:
                first = filled(numbers)[large.argmax()]
                unit = "ms" if first < 1e14 else "us" if first < 1e17 else "ns"
                remedy = ByOption(f"if it counts {_UNIT_NAMES[unit]}, say {{}}", "time_unit", unit)
                raise rows.doubt(column, large, "is too large for seconds", remedy)
            self._unit_is_sure = True
        return self._scale(rows, column, numbers, self._unit)

    def _scale(self, rows: Rows, column: str, numbers: pa.Array, unit: int) -> tuple[Micros, Mask]:
        """`unit` is in nanoseconds."""
        values = filled(numbers)
        values = values if pa.types.is_floating(numbers.type) else values.astype(np.int64, copy=False)
        limit = min(limits.TIME * 1000 // unit, 2**63 - 1024)
        beyond = (values > limit) | (values < -limit)
        if beyond.any():
            remedies = "convert milliseconds to seconds or timestamps", ByOption("see {}", "time_unit")
            rows.refuse(column, beyond, "is over 9,000 years from 1970", *remedies)
            values = np.where(beyond, 0, values)
        whole = values if values.dtype == np.int64 else np.floor(values).astype(np.int64)
        micros = whole * (unit // 1000) if unit >= 1000 else whole // 1000
        if whole is not values:
            micros += np.rint((values - whole) * (unit / 1000)).astype(np.int64)
        return micros, present(numbers) & ~beyond


def _may_be_disguised(number: float) -> bool:
    """Far quicker than the patterns, which matters to a program that ingests a few rows at a time."""
    return bool(re.fullmatch(f"{PACKED_DATE}|{_EXCEL_DATE}", str(number).removesuffix(".0")))


def _disguised_dates(sample: pa.Array, called_date: bool) -> tuple[str, str] | None:
    """The option that reads these numbers as dates, if they may well be."""
    if matches(sample, PACKED_DATE).all() and (called_date or is_real_date(sample).all()):
        return "date_order", "ymd"
    if matches(sample, _EXCEL_DATE).all() and (called_date or matches(sample, r".*[.,]\d{5,}").any()):
        return "time_unit", "excel"
    return None


def lacks_zone(kind: pa.DataType) -> bool:
    return pa.types.is_date(kind) or (pa.types.is_timestamp(kind) and kind.tz is None)


def ticks(values: pa.Array) -> tuple[pa.Array, int]:
    """Timestamps, dates or durations as integers, and the nanoseconds in each."""
    if pa.types.is_date(values.type):
        values = values.cast(pa.timestamp("ms"))
    return values.cast(pa.int64()), NANOSECONDS[values.type.unit]


def _exact_micros(plain: pa.Array, unit: int) -> Micros:
    plain = pc.replace_substring_regex(plain, r"(\.\d{24})\d+", r"\1")  # Arrow's decimals overflow unchecked
    exact = plain.cast(pa.decimal256(40, 12), safe=False)
    nanos = pc.multiply(exact, pa.scalar(unit).cast(pa.decimal256(19, 0)))
    micros = pc.divide(nanos, pa.scalar(1000, pa.decimal256(4, 0)))
    return pc.round(micros).cast(pa.int64()).to_numpy()


def seconds(values: pa.Array) -> pa.Array:
    counts, unit = ticks(values)
    if unit == 1 and pa.types.is_timestamp(values.type):  # so that it equals an edge's time at the same moment
        counts, unit = pc.divide(counts, 1000), 1000
    return pc.divide(counts.cast(pa.float64(), safe=False), SECOND * 1000 / unit)
