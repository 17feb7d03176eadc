"""Reads all of one filter's edges, section after section. Vertex by vertex, each would ask every section."""

from collections.abc import Iterator

import numpy as np

from mnemonic_engine.native.jit import inline, kernel
from mnemonic_engine.native.structs import Longs, Struct
from mnemonic_engine.primitives.buffer import words
from mnemonic_engine.primitives.sorting import first_at_least

from .cursor import Cursor, has_failed
from .frames import END_FRAME, FIRST_FRAME, half_of, read_frame
from .records import LOW_HALF
from .sections import IN, LIST, OUT, Section, find_route, list_key
from .tiers import ANY, ENTRIES, INCLUDED, NO_FILTER, Scan, Tiers, half_edge_table, take_entries

# An edge that is found is its ends, as a record has them, and then its entry.
FOUND_ENDS, FOUND_ENTRY = range(2)
WORDS_AT_ONCE = 1 << 16
ENTRIES_AT_ONCE = 1 << 12  # of a section in memory


class _Progress(Struct):
    section: int
    position: int  # the next frame, or in memory the next entry


def scan_edges(cursor: Cursor, tiers: Tiers, key: int, included_words: int = 0) -> Iterator[Longs]:
    """The edges that the tiers show, a row for each, in no order and in pieces of bounded size."""
    progress = _Progress()
    with cursor.reading(tiers, half_edge_table([(key, NO_FILTER, included_words)])):
        while progress.section < tiers.section_count:
            _read_on(cursor, progress, key, included_words, WORDS_AT_ONCE, ENTRIES_AT_ONCE)
            cursor.raise_failure()
            yield np.reshape(cursor.scan.found.to_array(), (-1, FOUND_ENTRY + INCLUDED + included_words))


@inline
def _add_src(scan: Scan, start: int, key: int) -> None:
    for place in range(start, scan.found.used, FOUND_ENTRY + INCLUDED + scan.included_words):
        words(scan.found)[place] |= (key & LOW_HALF) << 32


@inline
def _read_memory(scan: Scan, section: Section, route: Longs, position: int, most: int) -> int:
    """Like `_read_disk`, it takes the piece at or after `position`, and returns the next one's; -1 past the last."""
    keys, starts, arena = section.keys, section.starts, section.arena
    first_key = first_at_least(keys, 1, 0, section.key_count, list_key(route[LIST], OUT, 0))
    end_key = first_at_least(keys, 1, first_key, section.key_count, list_key(route[LIST], IN, 0))
    position = max(position, starts[first_key])
    end = min(position + most, starts[end_key])
    key = first_at_least(starts, 1, first_key, end_key, position + 1) - 1
    while position < end:
        count, before = min(starts[key + 1], end) - position, scan.found.used
        take_entries(scan, section, route, section.entries[position:], count, arena.records, arena.width)
        _add_src(scan, before, keys[key])
        position, key = position + count, key + 1
    return position if position < starts[end_key] else -1


@inline
def _read_disk(scan: Scan, section: Section, route: Longs, position: int) -> int:
    half, reader = half_of(section, list_key(route[LIST], OUT, 0)), scan.frames
    frame, start = max(position, half[FIRST_FRAME]), 0
    count = read_frame(reader, section, frame, 0, (1 << 63) - 1)
    while start < count:
        end, before = start + 1, scan.found.used
        while end < count and reader.vertices[end] == reader.vertices[start]:
            end += 1
        take_entries(scan, section, route, reader.entries[start:], end - start, reader.records, section.width)
        _add_src(scan, before, reader.vertices[start])
        start = end
    return frame + 1 if frame + 1 < half[END_FRAME] else -1


@kernel
def _read_on(cursor: Cursor, progress: _Progress, key: int, included_words: int, most_words: int, most: int) -> None:
    """Fills the scan's `found`, and stops when that is full or as many entries have been passed over."""
    scan, tiers, last_visit = cursor.scan, cursor.scan.tiers, cursor.scan.visited + most_words
    scan.wanted, scan.neighbour, scan.skipped, scan.included_words = ENTRIES, ANY, ANY, included_words
    scan.found.used = 0
    while progress.section < tiers.section_count and scan.found.used < most_words and scan.visited < last_visit:
        section = tiers.sections[progress.section]
        offset = find_route(section, key)
        if offset < 0 or has_failed(cursor):
            progress.position = -1
        elif section.frame_count:
            progress.position = _read_disk(scan, section, section.routes[offset:], progress.position)
        else:
            progress.position = _read_memory(scan, section, section.routes[offset:], progress.position, most)
        if progress.position < 0:
            progress.section, progress.position = progress.section + 1, 0
