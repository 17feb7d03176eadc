"""Reads a vertex's edges from the sections of both tiers. Nothing above this module knows where an edge lives."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from mnemonic_engine.native.intrinsics import prefetch
from mnemonic_engine.native.jit import inline, routine
from mnemonic_engine.native.structs import Bytes, Longs, Struct
from mnemonic_engine.primitives.buffer import Buffer, raise_if_refused, reserve, words
from mnemonic_engine.primitives.packing import mix
from mnemonic_engine.primitives.sorting import HISTOGRAM_WORDS, copy_words, first_at_least, sort_pairs

from .frames import (
    ALL_READS,
    DamagedFrameError,
    FrameReader,
    ask_the_disk,
    frames_of,
    half_of,
    has_line,
    line_of,
    look_up,
    pair_item,
    pair_line,
    prefetch_lines,
    read_frame,
)
from .records import ID, LOW_HALF, TIME
from .sections import ALL_EDGES, FILTER, IN, LIST, MASK_BIT, MASK_WORD, OUT, Section, find_route, list_key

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
_MOST_FRAMES_AHEAD = 1024  # of one section
_FEW_FRAMES = 4  # what the vertices of one line of a directory take, if none has many edges


class TombstoneView(Struct):
    tombstones: Bytes  # a bit for each id from `first_id` to before `end_id`
    first_id: int
    end_id: int
    batch_ids: Longs  # those that this batch deletes, sorted; their tombstones are set already
    batch_places: Longs
    batch_count: int


class Excerpt(Struct):
    """Some vertices' lists from all the sections, for a span of time. It is read in their place; see `excerpts`."""

    filter_key: int
    direction: int
    from_time: int
    to_time: int
    entries: Longs  # each with its neighbour before it, as a scan finds them
    width: int
    table: Longs  # open-addressed. A cell is a vertex plus one, and the range of its entries as `start << 32 | end`.
    mask: int


class Tiers(Struct):
    sections: Sequence[Section]
    section_count: int
    deletions: TombstoneView
    min_time: int  # older edges are dead for the whole batch
    excerpts: Sequence[Excerpt]
    excerpt_count: int

    def __init__(self, sections: Sequence[Section], deletions: TombstoneView, min_time: int) -> None:
        super().__init__(sections=sections, section_count=len(sections), deletions=deletions, min_time=min_time)
        self.excerpts, self.origin = [], cast(Tiers | None, None)

    def with_excerpts(self, excerpts: Sequence[Excerpt]) -> "Tiers":
        tiers = Tiers(self.sections, self.deletions, self.min_time)
        tiers.excerpts, tiers.excerpt_count, tiers.origin = excerpts, len(excerpts), self.origin or self
        return tiers


class Scan(Struct):
    """One thread's reader."""

    tiers: Tiers
    half_edges: Longs
    from_time: int  # edges outside these times are left out
    to_time: int
    frames: FrameReader
    found: Buffer
    visited: int
    # The scan under way:
    wanted: int
    neighbour: int
    skipped: int  # a neighbour to leave out
    included_words: int
    tallied: int  # the words of `found` after its last merging

    def raise_failure(self) -> None:
        """Raises what compiled code could not."""
        if self.frames.damaged:
            self.frames.damaged = 0
            raise DamagedFrameError
        raise_if_refused(self.found)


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
    scan: Scan, section: Section, route: Longs, entries: Longs, count: int, records: Longs, width: int
) -> None:
    """Adds to `scan.found` those of these entries that the scan can see."""
    found, included = scan.found, scan.included_words
    scan.visited += count
    from_time, to_time = max(scan.from_time, scan.tiers.min_time), scan.to_time
    first_id, last_id, deletions = section.first_id, section.last_id, scan.tiers.deletions
    mask_word, mask_bit = route[MASK_WORD], route[MASK_BIT]
    amended = section.amended_count if route[FILTER] != ALL_EDGES else 0
    for index in range(min(_AHEAD, count)):
        prefetch(records[(entries[index] & LOW_HALF) * width :])
    for index in range(count):
        prefetch(records[(entries[min(index + _AHEAD, count - 1)] & LOW_HALF) * width :])
        record, neighbour = records[(entries[index] & LOW_HALF) * width :], entries[index] >> 32
        time, edge = record[TIME], record[ID]
        if not (from_time <= time <= to_time and first_id <= edge <= last_id) or neighbour == scan.skipped:
            continue
        death = _death(deletions, edge)
        if death < 0 or record[mask_word] & mask_bit != mask_bit:
            continue
        if amended and section.amended[first_at_least(section.amended, 1, 0, amended - 1, edge)] == edge:
            continue
        if not reserve(found, 1 + INCLUDED + included):
            return
        target = words(found)[found.used :]
        if scan.wanted == ENTRIES:
            target[0], target[1 + TIME], target[1 + ID], target[1 + DEATH] = neighbour, time, edge, death
            for word in range(included):
                target[1 + INCLUDED + word] = record[section.included[word]]
            found.used += 1 + INCLUDED + included
        elif found.used and target[-2] == neighbour:
            target[-1] += 1
        else:
            target[0], target[1] = neighbour, 1
            found.used += 2


@inline
def _pair_range(scan: Scan, key: int) -> tuple[int, int]:
    if scan.neighbour == ANY:
        return key << 32, key << 32 | LOW_HALF
    return key << 32 | scan.neighbour, key << 32 | scan.neighbour


@inline
def _locate_frames(scan: Scan, section: Section, key: int) -> tuple[int, int]:
    half, vertex = half_of(section, key), key & LOW_HALF
    is_possible = has_line(half, vertex)
    if is_possible and scan.neighbour != ANY and section.pair_lines:
        item = pair_item(key, scan.neighbour)
        is_possible = (
            look_up(scan.frames, section, pair_line(item, section.first_pair_line, section.pair_lines), item) != 0
        )
    near = look_up(scan.frames, section, line_of(half, vertex), vertex) if is_possible else 0
    first, end, lines = near >> 32, near & LOW_HALF, section.frame_lines
    if first == end:
        return first, end
    if scan.wanted == SIZE and end - first <= _FEW_FRAMES:
        prefetch_lines(section, first * lines, end * lines, lines)  # the entries are likely to be wanted next
        return first, first + 1
    lowest, highest = _pair_range(scan, key)
    return frames_of(scan.frames, section, near, lowest, highest)


@routine
def locate(scan: Scan, section: Section, key: int) -> tuple[int, int]:
    """Where a key's entries are, or those for the scan's neighbour: a range of entries, or on disk of frames."""
    if section.frame_count:
        return _locate_frames(scan, section, key)
    place = first_at_least(section.keys, 1, 0, section.key_count, key)
    if place == section.key_count or section.keys[place] != key:
        return 0, 0
    start, end = section.starts[place], section.starts[place + 1]
    if scan.neighbour != ANY:
        start = first_at_least(section.entries, 1, start, end, scan.neighbour << 32)
        end = first_at_least(section.entries, 1, start, end, scan.neighbour << 32 | LOW_HALF)
    return start, end


@inline
def size_of(section: Section, start: int, end: int) -> int:
    """About how many entries there are in a range that was located, and is not empty."""
    if not section.frame_count:
        return end - start
    in_frame = section.entry_count // section.frame_count
    return min(section.entry_count // section.key_count, in_frame) + max(0, end - start - 2) * in_frame


@routine
def take_range(scan: Scan, section: Section, route: Longs, key: int, start: int, end: int) -> None:
    """Adds to `scan.found` from a range that was located, or from a part of it."""
    if section.frame_count:
        reader, (lowest, highest) = scan.frames, _pair_range(scan, key)
        for frame in range(start, end):
            count = read_frame(reader, section, frame, lowest, highest)
            take_entries(scan, section, route, reader.entries, count, reader.records, section.width)
    else:
        arena = section.arena
        take_entries(scan, section, route, section.entries[start:], end - start, arena.records, arena.width)


@inline
def route_in(scan: Scan, section: Section, filter_key: int) -> int:
    """The offset of a filter's route, or -1 if the section has none of its edges at the scan's times."""
    is_in_time = section.max_time >= scan.from_time and section.min_time <= scan.to_time
    return find_route(section, filter_key) if is_in_time else -1


@inline
def count_runs(scan: Scan, half_edge: int) -> int:
    """The sections on disk that a lookup along the half-edge asks."""
    filters, count = scan.half_edges[half_edge * HALF_EDGE_WORDS :], 0
    filter_key = filters[IN if filters[OUT] == NO_FILTER else OUT]
    for number in range(scan.tiers.section_count):
        section = scan.tiers.sections[number]
        count += section.frame_count > 0 and route_in(scan, section, filter_key) >= 0
    return count


@inline
def home_in(excerpt: Excerpt, vertex: int) -> int:
    return 2 * (mix(vertex, 0) & excerpt.mask)


@inline
def cell_in(excerpt: Excerpt, vertex: int) -> Longs:
    """The vertex's cell, or the empty one where it belongs."""
    place = home_in(excerpt, vertex)
    while excerpt.table[place] and excerpt.table[place] != vertex + 1:
        place = place + 2 & 2 * excerpt.mask
    return excerpt.table[place:]


@inline
def _scan_excerpts(scan: Scan, filter_key: int, direction: int, vertex: int) -> int:
    """Returns the size of the list, or -1 if none has it."""
    found, width = scan.found, 1 + INCLUDED + scan.included_words
    for number in range(scan.tiers.excerpt_count):
        excerpt = scan.tiers.excerpts[number]
        spans = excerpt.from_time <= scan.from_time and scan.to_time <= excerpt.to_time
        if not (
            spans and excerpt.filter_key == filter_key and excerpt.direction == direction and excerpt.width == width
        ):
            continue
        cell = cell_in(excerpt, vertex)
        start, end = cell[1] >> 32, cell[1] & LOW_HALF
        if scan.wanted != SIZE and reserve(found, (end - start) * width):
            scan.visited += end - start
            for index in range(start, end):
                entry, target = excerpt.entries[index * width :], words(found)[found.used :]
                is_wanted = entry[0] != scan.skipped and (scan.neighbour == ANY or scan.neighbour == entry[0])
                if is_wanted and scan.from_time <= entry[1 + TIME] <= scan.to_time:
                    copy_words(target, entry, width)
                    target[1] = target[1] if scan.wanted == ENTRIES else 1
                    found.used += width if scan.wanted == ENTRIES else 2
        if cell[0]:
            return end - start
    return -1


@routine
def rehearse(scan: Scan, filter_key: int, direction: int, vertex: int) -> None:
    """Prefetches what a vertex's lookups will read first. If the disk is waited for, it goes on to their ends.

    Each round takes all sections one read further, since a disk serves many requests far sooner than one at a time.
    """
    reader, reads, is_unfinished = scan.frames, 0, True
    while is_unfinished and (reads == 0 or reader.coldness > 0):
        is_unfinished = False
        for number in range(scan.tiers.section_count):
            section = scan.tiers.sections[number]
            offset = route_in(scan, section, filter_key) if section.frame_count else -1
            if offset < 0:
                continue
            reader.reads_left, lines = reads, section.frame_lines
            start, end = _locate_frames(scan, section, list_key(section.routes[offset + LIST], direction, vertex))
            is_unfinished |= reader.reads_left < 0
            if reader.reads_left == 0 and start < end and scan.wanted != SIZE:
                ask_the_disk(reader, section, start * lines, min(end, start + _MOST_FRAMES_AHEAD) * lines)
        reads += 1
    reader.reads_left = ALL_READS


@inline
def _scan_sections(scan: Scan, filter_key: int, direction: int, vertex: int) -> int:
    tiers, size = scan.tiers, 0
    # A whole list is asked for just after its size.
    if scan.wanted != ENTRIES or scan.neighbour != ANY or scan.frames.coldness:
        rehearse(scan, filter_key, direction, vertex)
    for number in range(tiers.section_count):
        section = tiers.sections[number]
        offset = route_in(scan, section, filter_key)
        if offset < 0:
            continue
        key = list_key(section.routes[offset + LIST], direction, vertex)
        start, end = locate(scan, section, key)
        if start == end:
            continue
        size += size_of(section, start, end)
        if scan.wanted == SIZE:
            continue
        take_range(scan, section, section.routes[offset:], key, start, end)
        if scan.wanted == TALLIES and scan.found.used > 2 * scan.tallied + _TALLY_SLACK:
            _merge_tallies(scan)
    return size


@routine
def scan_half_edge(scan: Scan, half_edge: int, vertex: int, neighbour: int, wanted: int) -> int:
    """Fills `scan.found`, and estimates the vertex's edges along the half-edge: zero only if it has none."""
    filters, total = scan.half_edges[half_edge * HALF_EDGE_WORDS :], 0
    scan.wanted, scan.neighbour, scan.included_words = wanted, neighbour, filters[INCLUDED_WORDS]
    scan.found.used = scan.tallied = 0
    for direction in range(IN + 1):
        if filters[direction] != NO_FILTER:
            # A self-loop is both outgoing and incoming, and counts once.
            scan.skipped = vertex if direction == IN and filters[OUT] != NO_FILTER else ANY
            size = _scan_excerpts(scan, filters[direction], direction, vertex)
            total += _scan_sections(scan, filters[direction], direction, vertex) if size < 0 else size
    if wanted == TALLIES:
        _merge_tallies(scan)
    return total
