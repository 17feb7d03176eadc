"""Durations, times and sizes as users write them. Inside, time is whole microseconds."""

import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from numbers import Real

from . import limits
from .errors import UsageError

DurationLike = str | int | float | timedelta
TimeLike = str | int | float | datetime

SECOND = 1_000_000
DURATION_UNITS = {"d": 86_400 * SECOND, "h": 3_600 * SECOND, "m": 60 * SECOND, "s": SECOND, "ms": 1_000, "us": 1}
_SIZE_UNITS = {"": 1, "b": 1}
for _power, _letter in enumerate("kmgt", start=1):
    _SIZE_UNITS |= {_letter: 1000**_power, _letter + "b": 1000**_power, _letter + "ib": 1024**_power}
_QUANTITY = re.compile(r"\s*(-?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?)\s*([a-z]*)\s*")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
DATES = range(-62_135_596_800 * SECOND, 253_402_300_800 * SECOND)  # the times that a datetime can hold


def _quantity(value: object, units: dict[str, int]) -> int | None:
    if not isinstance(value, str | Real | Decimal):
        return None
    found = _QUANTITY.fullmatch(str(value).lower())
    return round(Decimal(found[1]) * units[found[2]]) if found and found[2] in units else None


def parse_duration(value: DurationLike, what: str) -> int:
    """Microseconds in `value`; `what` names the setting in an error."""
    if isinstance(value, str) and re.search(r"[\d\s]M\s*$", value):
        raise UsageError(f"{what} is {value!r}, which may mean minutes or months: write m for minutes, or days as 30d")
    micros = value // _MICROSECOND if isinstance(value, timedelta) else _quantity(value, {"": SECOND, **DURATION_UNITS})
    if micros is None or not 0 <= micros <= limits.TIME:
        raise UsageError(f"{what} is {value!r}, which is not a duration: write it like 90s, 10m, 24h, 3d or 500ms")
    return micros


def has_unit(duration: DurationLike) -> bool:
    """Of a duration that `parse_duration` takes: as against a bare number."""
    return _quantity(duration, {"": SECOND}) is None


def parse_size(value: str | int, what: str) -> int:
    """Bytes in `value`; `what` names the setting in an error."""
    size = _quantity(value, _SIZE_UNITS)
    if size is None or size <= 0:
        raise UsageError(f"{what} is {value!r}, which is not a size: write it like 500MB, 2GB or 1GiB")
    return size


def parse_time(value: TimeLike, what: str) -> int:
    """Microseconds since 1970 in a number of seconds, a datetime or an ISO 8601 text."""
    micros = _quantity(value, {"": SECOND})
    if micros is None:
        try:
            moment = value if isinstance(value, datetime) else datetime.fromisoformat(str(value))
            micros = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // _MICROSECOND
        except ValueError:
            pass
    if micros is None or not abs(micros) <= limits.TIME:  # pandas' NaT gives NaN
        raise UsageError(f"{what} is {value!r}, which is not a time: give seconds, or a date like 2024-03-01T12:00:00Z")
    return micros


def is_date(value: TimeLike) -> bool:
    """Of a time that `parse_time` takes: as against a number of seconds."""
    return _quantity(value, {"": SECOND}) is None


def to_seconds(micros: int) -> int | float:
    return micros // SECOND if micros % SECOND == 0 else micros / SECOND


def to_datetime(micros: int) -> datetime:
    return _EPOCH + micros * _MICROSECOND


def format_duration(micros: int) -> str:
    """The shortest exact text that `parse_duration` reads back."""
    unit = next(unit for unit, size in DURATION_UNITS.items() if micros % size == 0)
    return f"{micros // DURATION_UNITS[unit]}{unit}" if micros else "0s"


def format_size(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"
