"""What a wall clock leaves out: the year, the time zone, and which of a repeated hour's two passes is meant.

The order of the rows settles the year and the pass. What it leaves open is refused.
"""

from datetime import UTC, date, datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from mnemonic_store._base.units import SECOND

from ..model.options import Options, zone_named
from ..model.rows import ByOption, Mask, Rows

Micros = NDArray[np.int64]

MINUTE = 60 * SECOND
DAY = 1440 * MINUTE
EPOCH = datetime(1970, 1, 1)
ANY_YEAR = 2000  # stands in for a missing one, since it has every day

_MICROSECOND = timedelta(microseconds=1)
_PYTHON_DATES = (-719_160 * DAY, 2_932_890 * DAY)  # just within the years 1 to 9999
_CLOSE = 10 * MINUTE  # rows this near follow each other, even if a little out of order
# Steps from one row's day of the year to the next row's.
_DISORDER = -31  # down to here, the year is the same
_NEW_YEAR = -183  # below this, it is the next one
_YEAR_END = -334  # from one file to the next, only below this
_STRAGGLER = 358  # above this, it is the one before: a last row of December, among those of January


class LocalTimes:
    """Completes the dates of one column. Only an edge's own time is `ordered`, and can be settled by its neighbours."""

    def __init__(self, options: Options, ordered: bool) -> None:
        self.zone = zone_named(options.timezone) if options.timezone else None
        self._ordered = ordered
        self._year, self._is_next_file = options.year, options.time_before is not None
        self._day: int | None = None  # of the last row, in ANY_YEAR
        self._previous = options.time_before if ordered and self.zone else None  # kept only near a change of the clocks
        if options.year and options.time_before and (last := _moment(options.time_before)).year >= options.year:
            self._year, self._day = last.year, (last.replace(year=ANY_YEAR) - EPOCH).days

    def with_years(self, rows: Rows, column: str, days: Micros, lacking: Mask) -> Micros:
        """Moves the days since 1970 that are `lacking` a year from ANY_YEAR to their own."""
        if not self._ordered:
            rows.refuse(column, lacking, "has no year", "write it")
            return days
        if self._year is None:
            remedy = ByOption(f"give the first date's with {{}}, such as {date.today().year}", "year")
            if 2 * lacking.sum() > len(days):
                raise rows.doubt(column, lacking, "has no year", remedy)
            rows.refuse(column, lacking, "has no year", remedy)
            return days
        written = days[lacking]
        steps = np.diff(written, prepend=written[0] if self._day is None else self._day)
        doubtful = (steps < _DISORDER) & (steps >= _NEW_YEAR)
        doubtful[0] |= self._is_next_file and _YEAR_END <= steps[0] < _NEW_YEAR  # it may be another host's log
        if doubtful.any():
            remedies = (
                "write the years",
                "put the rows in order",
                ByOption("run each year or host apart, with its {}", "year"),
            )
            cause = "is months before the previous row, or in the next year"
            raise rows.doubt(column, _spread(doubtful, lacking), cause, *remedies)
        years = self._year + np.cumsum((steps < _NEW_YEAR).astype(np.int64) - (steps > _STRAGGLER))
        self._year, self._day, self._is_next_file = int(years[-1]), int(written[-1]), False
        dates = written.astype("M8[D]")
        months = dates.astype("M8[M]") + 12 * (years - ANY_YEAR).astype("m8[M]")
        moved = months + (dates - dates.astype("M8[M]"))
        no_such_day = _spread(moved.astype("M8[M]") != months, lacking)
        rows.refuse(column, no_such_day, "is not a day of its year", ByOption("check {}", "year"))
        days = days.copy()
        days[lacking] = moved.astype(np.int64)
        return days

    def in_utc(self, rows: Rows, column: str, times: Micros, local: Mask, zone: tzinfo | None) -> Micros:
        """Converts the times that are `local` to the zone."""
        if zone is None or not local.any():
            return times
        written = times[local]
        early, late = written - _offsets(written, zone)
        skipped = f"does not exist in the time zone {zone}, whose clocks skipped it"
        rows.refuse(column, _spread(early > late, local), skipped, "correct it", ByOption("check {}", "timezone"))
        unsettled = early < late
        for day in np.unique(written[unsettled] // DAY) if self._ordered else ():
            hour = np.flatnonzero(unsettled & (written // DAY == day))
            if (turn := self._turn(early, late, hour, zone)) is not None:
                early[hour[turn:]], unsettled[hour] = late[hour[turn:]], False
        cause = f"occurs twice in the time zone {zone}, and the order of the rows does not tell which is meant"
        rows.refuse(column, _spread(unsettled, local), cause, "write its offset, such as +01:00")
        is_near_change = np.ptp(_offsets(written[-1] + np.array([-DAY, DAY]), zone)) > 0
        self._previous = int(early[-1]) if is_near_change and not unsettled[-1] else None
        times = times.copy()
        times[local] = early
        return times

    def _turn(self, early: Micros, late: Micros, hour: Micros, zone: tzinfo) -> int | None:
        """How many of the rows in a repeated hour belong to its first pass. None if their order does not tell."""
        first, last = hour[0], hour[-1]
        before = int(early[first - 1]) if first else self._previous
        start = early[first] if before is None else before
        steps = np.diff(early[hour], prepend=start)
        has_turned = before is not None and _moment(before).replace(tzinfo=UTC).astimezone(zone).fold
        turn = 0 if has_turned else int(steps.argmin())
        if not has_turned and steps[turn] >= -_CLOSE:
            # The clock has not gone back yet. It still may, if the rows have come up to here without a pause.
            is_open = early[first:].max() <= early[hour].max()
            return len(hour) if before is not None and is_open and steps.max() <= _CLOSE else None
        settled = np.concatenate([[start], early[hour[:turn]], late[hour[turn:]], late[last + 1 : last + 2]])
        # Among rows that are a little out of order, only a step back of nearly the whole hour is the clock's.
        is_plain = has_turned or steps[turn] < early[first] - late[first] + _CLOSE
        return turn if np.diff(settled).min() >= (-_CLOSE if is_plain else 0) else None


def _offsets(local: Micros, zone: tzinfo) -> Micros:
    """Two rows: how far each time is ahead of UTC if the clocks have yet to change, and if they have.

    Arrow's own conversion knows no summer time after 2037.
    """

    def ahead(times: Micros, fold: int) -> Micros:
        distinct, places = np.unique(times, return_inverse=True)
        offsets = (zone.utcoffset(_moment(time).replace(fold=fold)) or timedelta() for time in distinct.tolist())
        return np.array([offset // _MICROSECOND for offset in offsets], np.int64)[places]

    midnight = local // DAY * DAY
    offsets = np.stack([ahead(midnight, 0), ahead(midnight + DAY, 1)])
    changing = offsets[0] != offsets[1]
    offsets[:, changing] = [ahead(local[changing] // MINUTE * MINUTE, fold) for fold in (0, 1)]
    return offsets


def _moment(micros: int) -> datetime:
    return EPOCH + min(max(micros, _PYTHON_DATES[0]), _PYTHON_DATES[1]) * _MICROSECOND


def _spread(flags: Mask, among: Mask) -> Mask:
    """Flags of the rows in `among`, as flags of all rows."""
    spread = among.copy()
    spread[among] = flags
    return spread
