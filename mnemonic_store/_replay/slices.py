"""Cuts the surveyed input into slices of equally many events, each with the blocks that its window reaches back to."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from itertools import pairwise

from .extents import Extent
from .survey import Survey

# More slices than workers even out their ends and make a retry cheap, but each costs a window of warming.
_MOST_SLICES_A_WORKER = 4
_WINDOWS_A_SLICE = 20


@dataclass(frozen=True)
class Slice:
    number: int
    events: range  # that it reports
    is_last: bool
    extent: Extent  # which has those, and all that is live before the first
    passed: Extent  # from the start of the last slice's extent to the start of this one's


def cut(survey: Survey, window: int, slices: int | None, workers: int) -> list[Slice]:
    marks, total = survey.marks, survey.end.event
    moments = [*(mark.moment for mark in marks), survey.end]
    events, clocks = [moment.event for moment in moments], [moment.clock for moment in moments]
    count = max(1, min(slices or _fitting_count(clocks, events, window, workers), total))
    cuts, made, previous = [total * number // count for number in range(count + 1)], [], 0
    for number, (start, stop) in enumerate(pairwise(cuts)):
        # No block before `first` has a time that is still in the window at `start`.
        clock = clocks[bisect_right(events, start) - 1]
        first = max(0, min(bisect_left(clocks, clock - window) - 1, bisect_left(events, start)))
        end = len(marks) if stop == total else bisect_left(events, stop)
        extent = Extent.of(marks[first:end], moments[end], ends_in_error=end == len(marks) and bool(survey.error))
        passed = Extent.of(marks[previous:first], moments[first])
        made.append(Slice(number, range(start, stop), stop == total, extent, passed))
        previous = first
    return made


def _fitting_count(clocks: list[int], events: list[int], window: int, workers: int) -> int:
    if workers == 1 or not events[-1]:
        return 1
    windows = (clocks[-1] - clocks[bisect_right(events, 0)]) // max(window, 1)
    return workers * max(1, min(_MOST_SLICES_A_WORKER, windows // (workers * _WINDOWS_A_SLICE)))
