"""Decides what a chunk's rows are as events: their ids and clocks, which are late, and which time is refused.

This needs only a manifest, so `replay` learns from it what a store would do without having one.
"""

from dataclasses import replace
from time import time_ns
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mnemonic_engine.native.structs import Longs
from mnemonic_store._base import limits
from mnemonic_store._base.arrays import compact, take
from mnemonic_store._base.units import DATES, SECOND, format_duration, to_seconds
from mnemonic_store._inputs.model.chunk import Chunk, Op
from mnemonic_store._storage.manifest import NO_TIME, Manifest, Settings

from .schema_changes import widened
from .validate import drop_refused

# Where a batch may end after a few rows of a long chunk, its end is sought in growing steps.
FIRST_LOOK, GROWTH = 1024, 8


class Events(NamedTuple):
    """Consecutive rows of a chunk, as the events that they would be if they came next."""

    rows: Longs
    inserts: NDArray[np.bool_]
    is_on_time: NDArray[np.bool_]  # of an insertion
    ids: Longs  # the edges offered before each
    times: Longs
    clocks: Longs  # after each

    def first(self, count: int) -> "Events":
        return Events._make(column[:count] for column in self)


def admit(manifest: Manifest, chunk: Chunk, rows: Longs, stride: int | None = None) -> Events | str:
    """The rows up to the end of the first one's stride, or up to a refused one. If that is the first: why."""
    first = chunk.row_of(rows, 0).stop  # a row of the input is never cut
    size = max(FIRST_LOOK, 2 * first)
    while True:
        events = _events(manifest, chunk, rows[:size])
        if (count := count_before_jump(manifest.settings, manifest.clock, events.clocks)) < first:
            return _describe_refusal(manifest, int(events.clocks[count]))
        # Deletions may come before any time.
        timed = events.clocks[max(first - 1, np.searchsorted(events.clocks, NO_TIME, "right")) :]
        if stride and len(timed):
            count = min(count, int(np.searchsorted(events.clocks, (int(timed[0]) // stride + 1) * stride)))
        if count < size or size >= len(rows):
            return events.first(chunk.row_of(rows, count).start if count < len(rows) else count)
        size *= GROWTH


def learn_schema(manifest: Manifest, chunk: Chunk, events: Events) -> dict[str, pa.Array]:
    """Tells the manifest the types that admitted events bring. Returns the attributes of those that are on time."""
    if events.inserts.any():
        manifest.note_time(is_date=chunk.time_is_date, is_lacking=chunk.lacks_time)
    if not len(on_time := np.flatnonzero(events.is_on_time)):
        return {}
    rows, times = compact(events.rows[on_time]), events.times[compact(on_time)]
    attributes = {name: take(array, rows) for name, array in chunk.attributes.items()}
    are_whole = manifest.times_are_whole and np.array_equal(times // SECOND * SECOND, times)
    manifest.note_edge_types(widened(manifest.edge_types, attributes), times_are_whole=are_whole)
    return attributes


def describe_jump(manifest: Manifest, time: int) -> str | None:
    """Why the clock may not move to `time`, if it may not, whatever the machine's time."""
    if manifest.times_are_dates and time not in DATES:
        return f"the time {to_seconds(time)} is not in the years 1 to 9999, as this store's dates are: correct it"
    unbounded = replace(manifest.settings, max_ahead=None, ahead_in_this_run=None)
    if count_before_jump(unbounded, manifest.clock, np.array([time])):
        return None
    return (
        f"the time {manifest.shown(time)} is more than {format_duration(manifest.settings.max_jump)} past the clock, "
        f"{manifest.shown(manifest.clock)}, and would empty the window: correct it, or allow it with --max-jump or "
        "max_jump="
    )


def count_before_jump(settings: Settings, clock: int, clocks: Longs) -> int:
    """How many of these clocks may follow `clock`: none leaps past `max_jump`, or out of the machine's present."""
    future = _future(settings)
    if settings.window is None or (clocks[-1] - clock <= settings.max_jump and not clock <= future < clocks[-1]):
        return len(clocks)
    before = np.concatenate([[clock], clocks[:-1]])
    is_jump = (clocks - before > settings.max_jump) | ((before <= future) & (future < clocks))
    jumps = np.flatnonzero(is_jump & (before != NO_TIME))
    return int(jumps[0]) if len(jumps) else len(clocks)


def latest_time(settings: Settings, clock: int) -> int:
    """That a row may have in a store whose clock is not in the future already."""
    future = _future(settings)
    return future if settings.window is not None and clock <= future else limits.TIME


def without_future(manifest: Manifest, chunk: Chunk, rows: Longs) -> Longs:
    """Skips the rows that are ahead of the machine, all at once: a sensor with a wrong clock sends many."""
    if chunk.time is None or not chunk.skip:
        return rows
    is_ahead = chunk.time[rows] > latest_time(manifest.settings, manifest.clock)
    places = np.flatnonzero(is_ahead if chunk.op is None else is_ahead & (chunk.op[rows] == Op.INSERT)).tolist()
    causes = {place: _describe_ahead(manifest, int(chunk.time[rows[place]])) for place in places}
    skip, goes_on = chunk.skip, None if chunk.goes_on is None else chunk.goes_on[rows]
    return rows[drop_refused(len(rows), [], lambda place, why: skip(int(rows[place]), why), causes, goes_on)[0]]


def _future(settings: Settings) -> int:
    return limits.TIME if settings.ahead is None else time_ns() // 1000 + settings.ahead


def _describe_refusal(manifest: Manifest, time: int) -> str:
    settings, jump = manifest.settings, describe_jump(manifest, time)
    if jump and not manifest.clock <= _future(settings) < time:
        return jump
    return _describe_ahead(manifest, time) + ", and a larger --max-jump or max_jump=" * bool(jump)


def _describe_ahead(manifest: Manifest, time: int) -> str:
    ahead = manifest.settings.ahead or 0
    return (
        f"the time {manifest.shown(time)} is more than {format_duration(ahead)} ahead of this "
        "machine's, and would make the rows of the present late: correct it, or allow it with --max-ahead off or "
        'max_ahead="off"'
    )


def _events(manifest: Manifest, chunk: Chunk, rows: Longs) -> Events:
    first, window = manifest.next_id, manifest.settings.window
    inserts = np.ones(len(rows), bool) if chunk.op is None else chunk.op[compact(rows)] == Op.INSERT
    ids = np.arange(first, first + len(rows)) if chunk.op is None else first + np.cumsum(inserts) - inserts
    ids = ids if chunk.ids is None else chunk.ids[compact(rows)]
    times = ids * SECOND if chunk.time is None else chunk.time[compact(rows)]
    clocks = np.maximum.accumulate(times if chunk.op is None else np.where(inserts, times, NO_TIME))
    np.maximum(clocks, manifest.clock, out=clocks)
    return Events(
        rows, inserts, inserts if window is None else inserts & (times >= clocks - window), ids, times, clocks
    )
