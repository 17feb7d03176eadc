"""The one rule that makes a batch behave like one event at a time.

The whole batch is in the index before any search starts, and the dead leave it afterwards. A seed sees the edges that
were live at its own event: born before it, not deleted before it, and not expired before it. Edges that expire at one
event die in (time, id) order. So a match is found by exactly one seed: its last edge to arrive, or its first to die.
"""

from mnemonic_engine.index.cursor import ENTRY_WORDS, IS_ORDERLY
from mnemonic_engine.index.records import EARLIEST, ID, TIME
from mnemonic_engine.index.tiers import DEATH
from mnemonic_engine.native.jit import inline, routine
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.sorting import first_at_least

from .state import ADDED, DELETED, EXPIRED, Level, Search

# The earliest and latest time, the least id at the earliest time, the id limit, the deaths so far, an id to leave out.
View = tuple[int, int, int, int, int, int]
_NO_ID = -1


@inline
def look_from(search: Search, seed: int) -> int:
    """Sets what the search can see to what the seed could, and returns the latest time that it could see."""
    seeds = search.job.seeds
    timeline, record, event = seeds.timeline, seeds.records[seed * seeds.width :], seeds.events[seed]
    search.seed_id, search.event, latest = record[ID], timeline.first_event + event, timeline.clocks[event]
    search.id_limit = timeline.ids[event] + (seeds.change_kind == ADDED)
    search.deaths = seed if seeds.change_kind == DELETED else timeline.deaths[event]
    if seeds.change_kind == EXPIRED:
        search.horizon_time, search.horizon_id = record[TIME], record[ID]
    else:
        search.horizon_time, search.horizon_id = max(latest - timeline.window, EARLIEST), 0
    return latest


@inline
def view_for(search: Search, level: Level, edge: int) -> View:
    earliest = level.earliest[edge] if search.plan.is_timed else search.horizon_time
    latest = level.latest[edge] if search.plan.is_timed else -EARLIEST
    least_id = search.horizon_id if earliest == search.horizon_time else 0
    left_out = search.seed_id if search.strict_edges >> edge & 1 else _NO_ID
    return earliest, latest, least_id, search.id_limit, search.deaths, left_out


@inline
def is_visible(entry: Longs, view: View) -> bool:
    earliest, latest, least_id, id_limit, deaths, left_out = view
    time, edge = entry[TIME], entry[ID]
    in_time = (time >= earliest + (edge < least_id)) & (time <= latest)
    return in_time & (edge < id_limit) & (entry[DEATH] >= deaths) & (edge != left_out)


@inline
def cut_to_times(entries: Longs, width: int, count: int, earliest: int, latest: int) -> tuple[int, int]:
    """The positions among parallel edges at which these times start and end."""
    first = first_at_least(entries[TIME:], width, 0, count, earliest)
    return first, first_at_least(entries[TIME:], width, first, count, latest + 1)


@routine
def _count_parallel(edges: Longs, start: int, end: int, view: View, most: int) -> int:
    entries, width = edges[start:], edges[ENTRY_WORDS]
    earliest, latest, least_id, id_limit, _, left_out = view
    first, last = cut_to_times(entries, width, (end - start) // width, earliest, latest)
    if edges[IS_ORDERLY] and left_out == _NO_ID:
        if least_id:
            ties = first_at_least(entries[TIME:], width, first, last, earliest + 1)
            first = first_at_least(entries[ID:], width, first, ties, least_id)
        return min(first_at_least(entries[ID:], width, first, last, id_limit) - first, most)
    count = 0
    while first < last and count < most:
        count += is_visible(entries[first * width :], view)
        first += 1
    return count


@inline
def count_visible(edges: Longs, start: int, end: int, view: View, most: int) -> int:
    """How many of these parallel edges in a list are visible, up to `most`."""
    if end - start == edges[ENTRY_WORDS]:
        return int(is_visible(edges[start:], view))
    return _count_parallel(edges, start, end, view, most)
