"""Dates as they are written in text.

A date is split into its day, its time of day and its zone. Days and zones repeat, so Python reads each distinct one.
"""

import re
from contextlib import suppress
from datetime import datetime
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mnemonic_store._base.units import SECOND

from ..model.arrays import filled, mask, matches, only, per_distinct, present, try_cast, without_empty
from ..model.rows import ByOption, Mask, Rows

_MINUTE = 60 * SECOND
_DAY = 1440 * _MINUTE
_EPOCH = datetime(1970, 1, 1)
# strptime knows the months only in the language of the process's locale.
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_FORMATS = {"ymd": ("%Y %m %d", "%y %m %d", "%Y%m%d"), "dmy": ("%d %m %Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m %d %y")}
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
    (r"^(?:[A-Za-z]{3} +)?([A-Za-z]{3} +\d{1,2}) (\d[\d:.]+)((?: \S+)?) (\d{4})$", r"\1 \4 \2\3"),  # ctime
)
_NUMERIC_DAY = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})[-/.] ?(\d\d|\d{4})")
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d{1,2})(?::?([0-5]\d))?(?: ?\(.*\)| ?\[.*\]| [A-Z]{3,4})?")


class Dates:
    """Reads the dates of one input, and remembers whether the day or the month comes first once that has shown."""

    def __init__(self, order: str | None) -> None:
        self._order = order

    def read(self, rows: Rows, column: str, text: pa.Array) -> tuple[NDArray[np.int64], Mask]:
        """Microseconds since 1970, and which of the texts are dates."""
        if (moments := _read_iso(text)) is not None:
            return filled(moments.cast(pa.int64())), present(moments)
        parts = _split(text)
        self._order = self._order or _shown_order(rows, column, parts["day"])
        days = per_distinct(parts["day"], partial(_days_since_epoch, order=self._order), pa.int64())
        clock, on_the_clock = _time_of_day(parts)
        local = filled(days) * _DAY + clock
        offsets = _zone_offsets(parts["zone"], local)
        valid = present(days) & on_the_clock
        rows.refuse(column, valid & ~present(offsets), "has no sure time zone", "write an offset, such as +01:00")
        if self._order:
            other_order = ~valid & matches(parts["day"], _NUMERIC_DAY.pattern)
            rows.refuse(
                column, other_order, f"is not a date in the order {self._order}", ByOption("see {}", "date_order")
            )
        return local - filled(offsets), valid


def is_date(text: pa.Array) -> Mask:
    return present(_split(text)["day"])


def _read_iso(text: pa.Array) -> pa.Array | None:
    if matches(text.slice(0, 1), r"\d{4}/.*").any():
        text = pc.replace_substring(text, "/", "-")
    casts = (try_cast(text, pa.timestamp("us", zone)) for zone in (None, "UTC"))
    return next((moments for moments in casts if moments is not None), None)


def _split(text: pa.Array) -> dict[str, pa.Array]:
    for pattern, replacement in _REWRITES:
        if pc.any(pc.match_substring_regex(text, pattern)).as_py():  # far quicker than replacing nothing
            text = pc.replace_substring_regex(text, pattern, replacement)
    parts = pc.extract_regex(text, _DATE)
    return {field.name: part for field, part in zip(parts.type, parts.flatten(), strict=True)}


def _shown_order(rows: Rows, column: str, days: pa.Array) -> str | None:
    doubtful = []
    for day in days.unique().drop_null().to_pylist():
        if found := _NUMERIC_DAY.fullmatch(day):
            day_first, month_first = _days_since_epoch(day, "dmy"), _days_since_epoch(day, "mdy")
            if day_first is not None and (month_first is None or found[2] == "."):
                return "dmy"
            if month_first is not None and day_first is None:
                return "mdy"
            if day_first != month_first:
                doubtful.append(day)
    if doubtful:
        remedy = ByOption("say which, {} or --date-order mdy", "date_order", "dmy")
        raise rows.doubt(column, mask(pc.equal(days, doubtful[0])), "may have the day or the month first", remedy)
    return None


def _days_since_epoch(text: str, order: str | None) -> int | None:
    fields = re.findall(r"\d+|[a-z]{3,}", text.lower())
    if not "".join(fields).isdigit():
        order = "mdy" if fields[0].isalpha() else "dmy"
    numbers = " ".join(str(_MONTHS.index(field[:3]) + 1) if field[:3] in _MONTHS else field for field in fields)
    for format in _FORMATS["ymd" if re.match(r"\d{4}", text) else order or "dmy"]:
        with suppress(ValueError):
            return (datetime.strptime(numbers, format) - _EPOCH).days
    return None


def _time_of_day(parts: dict[str, pa.Array]) -> tuple[NDArray[np.int64], Mask]:
    def number(digits: pa.Array) -> NDArray[np.int64]:
        return filled(without_empty(digits).cast(pa.int64()))

    hour, minute, second = (number(parts[name]) for name in ("hour", "minute", "second"))
    micros = number(pc.utf8_slice_codeunits(pc.utf8_rpad(parts["fraction"], 6, "0"), 0, 6))
    twelve_hours, afternoon = matches(parts["half"], ".+"), matches(parts["half"], "[pP]")
    hour = np.where(twelve_hours & (hour <= 12), hour % 12 + 12 * afternoon, hour)
    clock = (hour * 60 + minute) * _MINUTE + second * SECOND + micros
    return clock, (minute < 60) & (second <= 60) & (clock <= _DAY)


def _zone_offsets(zones: pa.Array, local: NDArray[np.int64]) -> pa.Array:
    """Microseconds ahead of UTC; null where the zone is unknown, or has that local time twice or never."""
    offsets = per_distinct(zones, _fixed_offset, pa.int64())
    for zone in zones.filter(matches(zones, r"[A-Za-z]+(/[-+\w]+)+")).unique().to_pylist():
        naive = pa.array(local, pa.timestamp("us"))
        try:
            early, late = (
                filled(pc.assume_timezone(naive, zone, ambiguous=choice, nonexistent=choice).cast(pa.int64()))
                for choice in ("earliest", "latest")
            )
        except pa.ArrowInvalid:
            continue
        offsets = pc.if_else(pc.equal(zones, zone), only(pa.array(local - early), early == late), offsets)
    return offsets


def _fixed_offset(zone: str) -> int | None:
    zone = zone.upper() or "UTC"
    if zone in _ZONES:
        return _ZONES[zone] * 60 * _MINUTE
    if (found := _OFFSET.fullmatch(zone)) and int(found[2]) <= 14:
        return (int(found[2]) * 60 + int(found[3] or 0)) * _MINUTE * (-1 if found[1] == "-" else 1)
    return None
