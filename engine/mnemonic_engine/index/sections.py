"""Adjacency: the edges of a range of ids, sorted by (list, vertex, neighbour, time, id). It never changes.

A run of edges has a base section, which lists them all, and sections for sparse filters. A filter that many edges of
the run pass is a bit to test in the base section. One that few pass, or that has included columns, has a list of its
own, so that finding its edges at a hub does not read the hub. A section's routes say which is the case.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from mnemonic_engine.native.intrinsics import prefetch
from mnemonic_engine.native.jit import inline, kernel
from mnemonic_engine.native.structs import Ints, Longs, Struct
from mnemonic_engine.primitives.sorting import HISTOGRAM_WORDS, first_at_least, sort_pairs

from .records import (
    ENDS,
    FILTER_MASK,
    ID,
    LABEL,
    LOW_HALF,
    TIME,
    RecordLayout,
    count_members,
    dst_of,
    list_members,
    src_of,
)

ALL_EDGES = 0  # the key of the filter that every edge passes; its included column is the label
OUT, IN = range(2)
# A route: how to read one filter's edges from a section.
(
    FILTER,  # its key; routes are sorted by it
    LIST,
    MASK_WORD,  # where MASK_BIT is not zero, only records that have that bit in this word
    MASK_BIT,
    ROUTE_WORDS,
) = range(5)
DENSE_SHARE = 0.25
_AHEAD = 16
MOST_VERTICES_TO_COUNT = 6  # for each edge of a list: with more, a counter for each vertex costs more than it saves
_NO_SLOTS = np.zeros(0, np.int32)


class Arena(Struct):
    records: Longs
    width: int


class Section(Struct):
    min_time: int
    max_time: int
    first_id: int  # a record with an id outside these has left the section, and its slot may have been recycled
    last_id: int
    amended: Longs  # sorted: the ids whose records here are out of date, and serve only the list of all edges
    amended_count: int
    routes: Longs
    route_count: int
    included: Longs  # the words of a record that are its included columns
    entry_count: int
    key_count: int
    # In memory:
    arena: Arena
    keys: Longs  # see `list_key`
    starts: Longs  # where each key's entries start
    entries: Longs  # neighbour << 32 | slot
    # On disk; see `frames`:
    frame_count: int  # zero in memory
    frame_lines: int
    first_pair_line: int
    pair_lines: int
    salt: int
    halves: Longs
    columns: Longs
    width: int  # how many those are
    entry_bits: int
    time_step: int
    knot_shift: int
    knots: Longs
    segments: Longs  # the address of each

    def __init__(self, slots: Ints = _NO_SLOTS, **fields: object) -> None:
        super().__init__(**fields)
        self.slots = slots  # of its records, as it was built

    @property
    def filters(self) -> list[int]:
        return list(self.routes[:, FILTER].tolist())


@inline
def list_key(number: int, direction: int, vertex: int) -> int:
    return (2 * number + direction) << 32 | vertex


@inline
def find_route(section: Section, key: int) -> int:
    """The offset of a filter's route, or -1 if the section has none of its edges."""
    position = first_at_least(section.routes, ROUTE_WORDS, 0, section.route_count, key)
    is_there = position < section.route_count and section.routes[position * ROUTE_WORDS + FILTER] == key
    return position * ROUTE_WORDS if is_there else -1


def build_sections(
    arena: Arena, slots: Ints, layout: RecordLayout, bits: Collection[int], vertex_count: int, *, base: bool
) -> list[Section]:
    """Sections for the filters with these bits, over the records in `slots`, which are in order of id."""
    if not len(slots):
        return []
    counts = count_members(arena.records, slots, len(layout.keys))
    dense, sparse, sizes = [], defaultdict(list), counts.tolist()
    for bit in bits:
        if sizes[bit] > DENSE_SHARE * len(slots) and not layout.included[bit]:
            dense.append((layout.keys[bit], 0, FILTER_MASK + bit // 64, 1 << bit % 64 if bit % 64 < 63 else -(1 << 63)))
        elif sizes[bit]:
            sparse[layout.included[bit]].append(bit)

    sections = []
    if base or dense:
        routes = [(ALL_EDGES, 0, 0, 0)] * base + dense
        sections.append(_sort(arena, slots, np.array([0, len(slots)]), routes, (LABEL,), vertex_count))
    for included, group in sparse.items():
        wanted = np.zeros_like(counts)
        wanted[group] = counts[group]
        members = list_members(arena.records, slots, wanted)
        routes = [(layout.keys[bit], number, 0, 0) for number, bit in enumerate(sorted(group))]
        sections.append(_sort(arena, members.slots, np.unique(members.bounds), routes, included, vertex_count))
    for section in sections:
        section.first_id, section.last_id = arena.records[slots[0], ID], arena.records[slots[-1], ID]
    return sections


def _sort(
    arena: Arena,
    slots: Ints,
    bounds: Longs,
    routes: Sequence[tuple[int, int, int, int]],
    included: Sequence[int],
    vertex_count: int,
) -> Section:
    most_keys = 2 * min(len(slots), (len(bounds) - 1) * vertex_count) + 1
    section = Section(
        slots,
        arena=arena,
        routes=np.array(sorted(routes), np.int64),
        route_count=len(routes),
        included=np.array(included, np.int64),
        keys=np.empty(most_keys, np.int64),
        starts=np.empty(most_keys + 1, np.int64),
        entries=np.empty(2 * len(slots), np.int64),
    )
    section.min_time = section.max_time = arena.records[slots[0], TIME]
    if (len(bounds) - 1) * vertex_count <= MOST_VERTICES_TO_COUNT * len(slots):
        places = np.empty(2 * vertex_count, np.int32)
        for number, members in enumerate(np.split(slots, bounds[1:-1])):
            if not _count_out_list(section, number, members, len(members), places, vertex_count):
                by_time = members[np.argsort(arena.records[:, TIME][members], kind="stable")]
                _count_out_list(section, number, by_time, len(members), places, vertex_count)
    else:
        longest = int(np.diff(bounds).max())
        pairs, spare = np.empty(2 * longest, np.int64), np.empty(2 * longest + HISTOGRAM_WORDS, np.int64)
        _sort_lists(section, slots, bounds, len(bounds) - 1, pairs, spare)
        del pairs, spare
    section.keys = section.keys[: section.key_count].copy()
    section.starts = section.starts[: section.key_count + 1].copy()
    return section


@inline
def _append_list(section: Section, number: int, direction: int, pairs: Longs, count: int) -> None:
    """Each pair is a vertex, and an entry of it."""
    entries, first, keys = section.entries, section.entry_count, section.key_count
    for index in range(count):
        if index == 0 or pairs[2 * index] != pairs[2 * index - 2]:
            section.keys[keys] = list_key(number, direction, pairs[2 * index])
            section.starts[keys] = first + index
            keys += 1
        entries[first + index] = pairs[2 * index + 1]
    section.starts[keys] = first + count
    section.entry_count, section.key_count = first + count, keys


@inline
def _turn_round(pairs: Longs, count: int) -> None:
    for index in range(count):
        vertex, entry = pairs[2 * index], pairs[2 * index + 1]
        pairs[2 * index], pairs[2 * index + 1] = entry >> 32, vertex << 32 | entry & LOW_HALF


@kernel
def _sort_lists(section: Section, slots: Ints, bounds: Longs, list_count: int, pairs: Longs, spare: Longs) -> None:
    records, width = section.arena.records, section.arena.width
    for number in range(list_count):
        members, count = slots[bounds[number] :], bounds[number + 1] - bounds[number]
        for index in range(count):
            pairs[2 * index], pairs[2 * index + 1] = records[members[index] * width + TIME], members[index]
        sort_pairs(pairs, count, spare)
        section.min_time = min(section.min_time, pairs[0])
        section.max_time = max(section.max_time, pairs[2 * count - 2])
        for index in range(count):
            prefetch(records[pairs[2 * min(index + _AHEAD, count - 1) + 1] * width :])
            slot = pairs[2 * index + 1]
            record = records[slot * width :]
            pairs[2 * index], pairs[2 * index + 1] = dst_of(record), src_of(record) << 32 | slot
        # Each sort is stable, so it leaves a vertex's entries in the order of the end that was sorted before.
        sort_pairs(pairs, count, spare)
        for direction in (OUT, IN):
            _turn_round(pairs, count)
            sort_pairs(pairs, count, spare)
            _append_list(section, number, direction, pairs, count)


@inline
def _append_keys(section: Section, number: int, direction: int, places: Ints, vertex_count: int) -> None:
    """Turns each vertex's number of entries into the place of its first, counted from this half of the list."""
    keys, starts, key, first, place = section.keys, section.starts, section.key_count, section.entry_count, 0
    for vertex in range(vertex_count):
        size, places[vertex] = places[vertex], place
        keys[key], starts[key] = list_key(number, direction, vertex), first + place
        key, place = key + (size > 0), place + size
    starts[key] = first + place
    section.key_count, section.entry_count = key, first + place


@inline
def _deal(section: Section, first_key: int, end_key: int, target: Longs, places: Ints) -> None:
    """Gives each entry of these keys to its neighbour, who thus gets them in order of vertex."""
    entries = section.entries
    for key in range(first_key, end_key):
        vertex = (section.keys[key] & LOW_HALF) << 32
        for index in range(section.starts[key], section.starts[key + 1]):
            neighbour = entries[index] >> 32
            target[places[neighbour]] = vertex | entries[index] & LOW_HALF
            places[neighbour] += 1


@kernel
def _count_out_list(section: Section, number: int, members: Ints, count: int, places: Ints, vertex_count: int) -> int:
    """A counting sort, in the list's own two halves. Adds nothing and returns 0 unless `members` are in time order."""
    records, width = section.arena.records, section.arena.width
    outgoing, incoming = section.entries[section.entry_count :], section.entries[section.entry_count + count :]
    of_src, of_dst = places, places[vertex_count:]
    for index in range(2 * vertex_count):
        places[index] = 0
    earliest = latest = records[members[0] * width + TIME]
    for index in range(count):
        record = records[members[index] * width :]
        if record[TIME] < latest:
            return 0
        outgoing[index], latest = record[ENDS], record[TIME]
        of_src[src_of(record)] += 1
        of_dst[dst_of(record)] += 1
    section.min_time, section.max_time = min(section.min_time, earliest), max(section.max_time, latest)

    first_key = section.key_count
    _append_keys(section, number, OUT, of_src, vertex_count)
    middle_key = section.key_count
    _append_keys(section, number, IN, of_dst, vertex_count)
    for index in range(count):
        dst = outgoing[index] & LOW_HALF
        incoming[of_dst[dst]] = outgoing[index] & ~LOW_HALF | members[index]
        of_dst[dst] += 1
    _deal(section, middle_key, section.key_count, outgoing, of_src)
    for key in range(middle_key, section.key_count):
        of_dst[section.keys[key] & LOW_HALF] = section.starts[key] - section.starts[middle_key]
    _deal(section, first_key, middle_key, incoming, of_dst)
    return 1
