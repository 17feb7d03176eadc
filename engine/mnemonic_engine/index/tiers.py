"""Reads a vertex's edges from the sections of both tiers. Nothing above this module knows where an edge lives."""

from collections.abc import Sequence

import numpy as np

from mnemonic_engine.native.intrinsics import prefetch
from mnemonic_engine.native.jit import inline, routine
from mnemonic_engine.native.structs import Bytes, Longs, Struct
from mnemonic_engine.primitives.buffer import Buffer, reserve, words
from mnemonic_engine.primitives.packing import mix
from mnemonic_engine.primitives.sorting import HISTOGRAM_WORDS, first_at_least, sort_pairs

from .frames import ENTRY_COLUMN, RECORD_COLUMNS, FrameCache, entries_in, frames_of, load_frame
from .records import ID, LOW_HALF, TIME
from .sections import IN, LIST, MASK_BIT, MASK_WORD, OUT, Section, find_route, list_key

# A half-edge is a pattern edge as seen from one end: a filter for outgoing edges, one for incoming edges, or both.
INCLUDED_WORDS, HALF_EDGE_WORDS = 2, 3  # after the keys of the filters, at OUT and IN
NO_FILTER = -1
# An entry is an edge as the search sees it. DEATH is its place among this batch's deletions.
DEATH, INCLUDED = 2, 3  # after TIME and ID
NEVER = 1 << 62
ANY = -1  # in place of a neighbour
# What a scan gives: an estimate of the size, the neighbour and entry of each edge, or each neighbour and its edges.
SIZE, ENTRIES, TALLIES = range(3)
_TALLY_SLACK = 1 << 16
_AHEAD = 12


class TombstoneView(Struct):
    tombstones: Bytes  # a bit for each id from `first_id` to before `end_id`
    first_id: int
    end_id: int
    batch_ids: Longs  # those that this batch deletes, sorted; their tombstones are set already
    batch_places: Longs
    batch_count: int


class Tiers(Struct):
    sections: Sequence[Section]
    section_count: int
    deletions: TombstoneView
    min_time: int  # older edges are dead for the whole batch

    def __init__(self, sections: Sequence[Section], deletions: TombstoneView, min_time: int) -> None:
        super().__init__(sections=sections, section_count=len(sections), deletions=deletions, min_time=min_time)


class Scan(Struct):
    """One thread's reader."""

    tiers: Tiers
    half_edges: Longs
    from_time: int  # edges outside these times are left out
    to_time: int
    frames: FrameCache
    found: Buffer
    visited: int
    # The scan under way:
    wanted: int
    neighbour: int
    skipped: int  # a neighbour to leave out
    included_words: int
    tallied: int  # the words of `found` after its last merging


def half_edge_table(half_edges: Sequence[tuple[int, int, int]]) -> Longs:
    return np.array(half_edges, np.int64).reshape(-1, HALF_EDGE_WORDS)


@inline
def is_deleted(deletions: TombstoneView, edge: int) -> bool:
    bit = edge - deletions.first_id
    return deletions.first_id <= edge < deletions.end_id and deletions.tombstones[bit >> 3] >> (bit & 7) & 1 == 1


@inline
def _death(deletions: TombstoneView, edge: int) -> int:
    """NEVER, the edge's place among this batch's deletions, or -1 if it was deleted before."""
    if not is_deleted(deletions, edge):
        return NEVER
    position = first_at_least(deletions.batch_ids, 1, 0, deletions.batch_count, edge)
    is_in_batch = position < deletions.batch_count and deletions.batch_ids[position] == edge
    return deletions.batch_places[position] if is_in_batch else -1


@routine
def _merge_tallies(scan: Scan) -> None:
    found = scan.found
    if reserve(found, found.used + HISTOGRAM_WORDS):
        pairs, kept = words(found), 0
        sort_pairs(pairs, found.used // 2, pairs[found.used :])
        for index in range(0, found.used, 2):
            if kept and pairs[kept - 2] == pairs[index]:
                pairs[kept - 1] += pairs[index + 1]
            else:
                pairs[kept], pairs[kept + 1] = pairs[index], pairs[index + 1]
                kept += 2
        found.used = scan.tallied = kept


@routine
def take_entries(
    scan: Scan, section: Section, route: Longs, entries: Longs, count: int, records: Longs, stride: int, step: int
) -> None:
    """Adds entries to `scan.found`. Word w of the record in slot s is `records[s * stride + w * step]`."""
    start, found, included = 0, scan.found, scan.included_words
    if scan.neighbour != ANY:
        start = first_at_least(entries, 1, 0, count, scan.neighbour << 32)
        count = first_at_least(entries, 1, start, count, (scan.neighbour << 32 | LOW_HALF))
    scan.visited += count - start
    from_time, to_time = max(scan.from_time, scan.tiers.min_time), scan.to_time
    first_id, last_id, deletions = section.first_id, section.last_id, scan.tiers.deletions
    mask_word, mask_bit = route[MASK_WORD] * step, route[MASK_BIT]
    for index in range(start, min(start + _AHEAD, count)):
        prefetch(records[(entries[index] & LOW_HALF) * stride :])
    for index in range(start, count):
        prefetch(records[(entries[min(index + _AHEAD, count - 1)] & LOW_HALF) * stride :])
        record, neighbour = records[(entries[index] & LOW_HALF) * stride :], entries[index] >> 32
        time, edge = record[TIME], record[ID * step]
        if not (from_time <= time <= to_time and first_id <= edge <= last_id) or neighbour == scan.skipped:
            continue
        death = _death(deletions, edge)
        if death < 0 or record[mask_word] & mask_bit != mask_bit:
            continue
        if not reserve(found, 1 + INCLUDED + included):
            return
        target = words(found)[found.used :]
        if scan.wanted == ENTRIES:
            target[0], target[1 + TIME], target[1 + ID], target[1 + DEATH] = neighbour, time, edge, death
            for word in range(included):
                target[1 + INCLUDED + word] = record[section.included[word] * step]
            found.used += 1 + INCLUDED + included
        elif found.used and target[-2] == neighbour:
            target[-1] += 1
        else:
            target[0], target[1] = neighbour, 1
            found.used += 2


@inline
def _scan_memory(scan: Scan, section: Section, route: Longs, key: int) -> int:
    position = first_at_least(section.keys, 1, 0, section.key_count, key)
    if position == section.key_count or section.keys[position] != key:
        return 0
    start, end, arena = section.starts[position], section.starts[position + 1], section.arena
    if scan.wanted != SIZE:
        take_entries(scan, section, route, section.entries[start:], end - start, arena.records, arena.width, 1)
    return end - start


@inline
def _scan_disk(scan: Scan, section: Section, route: Longs, key: int) -> int:
    first, end = frames_of(section, key, scan.neighbour)
    if scan.wanted != SIZE:
        for frame in range(first, end):
            place = load_frame(scan.frames, section, frame)
            if place >= 0:
                columns, count = scan.frames.frames[place:], entries_in(section, frame)
                start = first_at_least(columns, 1, 0, count, key)
                taken = first_at_least(columns, 1, start, count, key + 1) - start
                entries, records = columns[ENTRY_COLUMN * count + start :], columns[RECORD_COLUMNS * count :]
                take_entries(scan, section, route, entries, taken, records, 1, count)
    if first == end:
        return 0
    usual = min(section.entry_count // section.key_count, section.frame_entries)
    return usual + max(0, end - first - 2) * section.frame_entries


@inline
def _scan_disk_unless_absent(scan: Scan, section: Section, route: Longs, key: int) -> int:
    """Streams ask for the same pairs again and again, and most runs have none of their edges."""
    tag, visited = section.number << 32 | scan.neighbour & LOW_HALF, scan.visited
    absent = scan.frames.absent[2 * (mix(mix(key, 0), tag) & scan.frames.absent_mask) :]
    if scan.neighbour != ANY and absent[0] == tag and absent[1] == key:
        return 0
    size = _scan_disk(scan, section, route, key)
    if scan.neighbour != ANY and scan.wanted != SIZE and scan.visited == visited and not scan.frames.damaged:
        absent[0], absent[1] = tag, key
    return size


@routine
def scan_half_edge(scan: Scan, half_edge: int, vertex: int, neighbour: int, wanted: int) -> int:
    """Fills `scan.found`, and estimates the vertex's edges along the half-edge: zero only if it has none."""
    filters, tiers, size = scan.half_edges[half_edge * HALF_EDGE_WORDS :], scan.tiers, 0
    scan.wanted, scan.neighbour, scan.included_words = wanted, neighbour, filters[INCLUDED_WORDS]
    scan.found.used = scan.tallied = 0
    for direction in (OUT, IN):
        if filters[direction] == NO_FILTER:
            continue
        # A self-loop is both outgoing and incoming, and counts once.
        scan.skipped = vertex if direction == IN and filters[OUT] != NO_FILTER else ANY
        for number in range(tiers.section_count):
            section = tiers.sections[number]
            offset = find_route(section, filters[direction])
            if offset < 0 or section.max_time < scan.from_time or section.min_time > scan.to_time:
                continue
            route = section.routes[offset:]
            key = list_key(route[LIST], direction, vertex)
            if section.frame_count:
                size += _scan_disk_unless_absent(scan, section, route, key)
            else:
                size += _scan_memory(scan, section, route, key)
            if wanted == TALLIES and scan.found.used > 2 * scan.tallied + _TALLY_SLACK:
                _merge_tallies(scan)
    if wanted == TALLIES:
        _merge_tallies(scan)
    return size
