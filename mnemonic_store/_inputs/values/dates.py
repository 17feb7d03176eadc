"""Dates as they are written in text.

A date is split into its day, its time of day and its zone. Days and zones repeat, so Python reads each distinct one.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_store._base.units import SECOND

from ..model.arrays import filled, mask, matches, only, per_distinct, present, try_cast, without_empty
from ..model.options import zone_named
from ..model.rows import ByOption, Mask, Rows
from .local_times import ANY_YEAR, DAY, EPOCH, MINUTE, LocalTimes, Micros

# strptime knows the months only in the language of the process's locale.
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_FORMATS = {"ymd": ("%Y %m %d", "%y %m %d", "%Y%m%d"), "dmy": ("%d %m %Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m %d %y")}
_FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}
# Hours east of Greenwich, for abbreviations, which the zone database lacks. CST, IST and BST each name several zones.
_ZONES = {
    **{"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MSK": 3},
    **{"SGT": 8, "HKT": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
}

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_DAY_FORMS = (
    r"\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{1,4}|\d{8}|\d{4}[-/ ][a-z]{3,9}[-/ ]\d{1,2}"
    r"|\d{1,2}(?:st|nd|rd|th|\.)?[-/ ]*[a-z]{3,9}[-/ .,]*\d{2,4}|[a-z]{3,9}[-/ .]+\d{1,2}(?:st|nd|rd|th)?[-/ ,]+\d{2,4}"
)
_CLOCK = r"(?P<hour>\d{1,2})(?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)?"
_DATE = (
    rf"(?i)^{_WEEKDAY}(?P<day>{_DAY_FORMS})(?:(?:[T_:]|,? +(?:at )?){_CLOCK} *(?:(?P<half>[ap])\.?m\b\.?)?)?"
    r" *(?P<zone>(?:[-+a-z].*)?)$"
)
# Spellings that become one of the above when their parts are rearranged.
_REWRITES = (
    (r"[\x{a0}\x{202f}]", " "),
    (r"^(\d{8})T?(\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4"),
    (r"^(\d{8})T?(\d\d)(\d\d)$", r"\1 \2:\3"),
    (r"^(?:[A-Za-z]{3} +)?([A-Za-z]{3} +\d{1,2}) (\d[\d:.]+)((?: \S+)?) (\d{4})$", r"\1 \4 \2\3"),  # ctime
)
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}"
_NTH = r"\d{1,2}(?:st|nd|rd|th)?"
# Dates without a year, and how each gets a stand-in. Else "Apr 11 08:15:02" would be a quarter past three in 2008.
_YEARLESS = (
    (
        rf"(?i)^{_WEEKDAY}({_MONTH}[-/ .]+{_NTH}|{_NTH}[-/ .]*{_MONTH})\.?(?:[-, T]+(?:at )?(\d\d?:\d\d.*))?$",
        rf"\1 {ANY_YEAR} \2",
    ),
    (r"^(\d\d?)([-/.])(\d\d?)\.?[-, T]+(\d\d?:\d\d.*)$", rf"\1\2\3\2{ANY_YEAR} \4"),
)
_DOTNET = r"/Date\((-?\d{1,14})(?:[-+]\d{4})?\)/"
_NUMERIC_DAY = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})[-/.] ?(\d\d|\d{4})")
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d{1,2})(?::?([0-5]\d))?(?: ?\(.*\)| ?\[.*\]| [A-Z]{3,4})?")


class Dates:
    """Reads the dates of one input, and remembers whether the day or the month comes first once that has shown."""

    def __init__(self, order: str | None, local: LocalTimes) -> None:
        self._order = order
        self._local = local

    def read(self, rows: Rows, column: str, text: pa.Array) -> tuple[Micros, Mask]:
        """Microseconds since 1970, and which of the texts are dates."""
        if (moments := _read_iso(text)) is not None:
            zone, valid = None if moments.type.tz else self._local.zone, present(moments)
            return self._local.in_utc(rows, column, filled(moments.cast(pa.int64())), valid, zone), valid
        parts, yearless = _split(text)
        self._order = self._order or _shown_order(rows, column, parts["day"])
        found = per_distinct(parts["day"], partial(_days_since_epoch, order=self._order), pa.int64())
        if self._order == "ymd" and yearless.any():
            month_first = per_distinct(parts["day"], partial(_days_since_epoch, order="mdy"), pa.int64())
            found = pc.if_else(pa.array(yearless), month_first, found)
        clock, on_the_clock = _time_of_day(parts)
        days, valid = filled(found), present(found) & on_the_clock
        if (yearless & valid).any():
            days = self._local.with_years(rows, column, days, yearless & valid)
        if self._order:
            other_order = ~valid & matches(parts["day"], _NUMERIC_DAY.pattern)
            rows.refuse(
                column, other_order, f"is not a date in the order {self._order}", ByOption("see {}", "date_order")
            )
        return self._in_utc(rows, column, days * DAY + clock, valid, parts["zone"]), valid

    def _in_utc(self, rows: Rows, column: str, local: Micros, valid: Mask, zones: pa.Array) -> Micros:
        offsets = per_distinct(zones, _fixed_offset, pa.int64())
        times, is_known = local - filled(offsets), present(offsets)
        times = self._local.in_utc(rows, column, times, valid & mask(pc.equal(zones, "")), self._local.zone)
        for name in zones.filter(valid & matches(zones, r"[A-Za-z]+(/[-+\w]+)+")).unique().to_pylist():
            if zone := zone_named(name):
                is_there = valid & mask(pc.equal(zones, name))
                times, is_known = self._local.in_utc(rows, column, times, is_there, zone), is_known | is_there
        rows.refuse(column, valid & ~is_known, "has no sure time zone", "write an offset, such as +01:00")
        return times


def is_date(text: pa.Array) -> Mask:
    """Whether it is written like one."""
    return present(_split(text)[0]["day"])


def is_real_date(text: pa.Array) -> Mask:
    """Whether it also names a day that there is, as 10.0.15 does not."""
    days = _split(text)[0]["day"]
    return mask(
        per_distinct(days, lambda day: any(_days_since_epoch(day, order) is not None for order in _FORMATS), pa.bool_())
    )


def _read_iso(text: pa.Array) -> pa.Array | None:
    if matches(text.slice(0, 1), r"\d{4}/.*").any():
        text = pc.replace_substring(text, "/", "-")
    casts = (try_cast(text, pa.timestamp("us", zone)) for zone in (None, "UTC"))
    return next((moments for moments in casts if moments is not None), None)


def _split(text: pa.Array) -> tuple[dict[str, pa.Array], Mask]:
    """The parts of each date, and whether it lacks a year."""
    text, yearless = _rewritten(_rewritten(_without_dotnet(text), _REWRITES)[0], _YEARLESS)
    parts = pc.extract_regex(text, _DATE)
    return {field.name: part for field, part in zip(parts.type, parts.flatten(), strict=True)}, yearless


def _without_dotnet(text: pa.Array) -> pa.Array:
    """Windows PowerShell's JSON has /Date(1709542800000)/, in milliseconds."""
    if not (fits := matches(text, _DOTNET)).any():
        return text
    millis = pc.replace_substring_regex(only(text, fits), _DOTNET, r"\1").cast(pa.int64())
    return pc.coalesce(millis.view(pa.timestamp("ms", "UTC")).cast(pa.string()), text)


def _rewritten(text: pa.Array, rules: Iterable[tuple[str, str]]) -> tuple[pa.Array, Mask]:
    changed = np.zeros(len(text), bool)
    for pattern, replacement in rules:
        if (fits := mask(pc.match_substring_regex(text, pattern))).any():  # far quicker than replacing nothing
            text, changed = pc.replace_substring_regex(text, pattern, replacement), changed | fits
    return text, changed


def _shown_order(rows: Rows, column: str, days: pa.Array) -> str | None:
    """The one order that makes a date of some day. Points are written only with the day first."""
    doubts = []
    for day in days.unique().drop_null().to_pylist():
        if found := _NUMERIC_DAY.fullmatch(day):
            orders = ("dmy", "mdy", "ymd") if found[2] == "-" else ("dmy", "mdy")
            dates = {order: date for order in orders if (date := _days_since_epoch(day, order)) is not None}
            if len(dates) == 1 or ("dmy" in dates and found[2] == "."):
                return next(iter(dates))
            if len(set(dates.values())) > 1:
                doubts.append((day, list(dates)))
    if doubts:
        day, (one, *others) = doubts[0]
        firsts = " or ".join(f"the {_FIRST[order]}" for order in (one, *others))
        remedy = ByOption("say which, {}" + "".join(f" or --date-order {order}" for order in others), "date_order", one)
        raise rows.doubt(column, mask(pc.equal(days, day)), f"may have {firsts} first", remedy)
    return None


def _days_since_epoch(text: str, order: str | None) -> int | None:
    fields = re.findall(r"\d+|[a-z]{3,}", text.lower())
    if not "".join(fields).isdigit():
        order = "mdy" if fields[0].isalpha() else "dmy"
    numbers = " ".join(str(_MONTHS.index(field[:3]) + 1) if field[:3] in _MONTHS else field for field in fields)
    for format in _FORMATS["ymd" if re.match(r"\d{4}", text) else order or "dmy"]:
        with suppress(ValueError):
            return (datetime.strptime(numbers, format) - EPOCH).days
    return None


def _time_of_day(parts: dict[str, pa.Array]) -> tuple[Micros, Mask]:
    def number(digits: pa.Array) -> Micros:
        return filled(without_empty(digits).cast(pa.int64()))

    hour, minute, second = (number(parts[name]) for name in ("hour", "minute", "second"))
    micros = number(pc.utf8_slice_codeunits(pc.utf8_rpad(parts["fraction"], 6, "0"), 0, 6))
    twelve_hours, afternoon = matches(parts["half"], ".+"), matches(parts["half"], "[pP]")
    hour = np.where(twelve_hours & (hour <= 12), hour % 12 + 12 * afternoon, hour)
    clock = (hour * 60 + minute) * MINUTE + second * SECOND + micros
    return clock, (minute < 60) & (second <= 60) & (clock <= DAY)


def _fixed_offset(zone: str) -> int | None:
    zone = zone.upper() or "UTC"
    if zone in _ZONES:
        return _ZONES[zone] * 60 * MINUTE
    if (found := _OFFSET.fullmatch(zone)) and int(found[2]) <= 14:
        return (int(found[2]) * 60 + int(found[3] or 0)) * MINUTE * (-1 if found[1] == "-" else 1)
    return None
