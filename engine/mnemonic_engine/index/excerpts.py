"""Reads many vertices' lists in one pass over each section, in order, and keeps them together: an excerpt.

Vertex by vertex, each lookup would ask every section, and wait for each answer. Here neighbouring vertices share the
lines of a directory, and each step is taken for all of them, so that what the next one reads is fetched meanwhile.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from mnemonic_engine.native.intrinsics import prefetch
from mnemonic_engine.native.jit import inline, kernel, routine
from mnemonic_engine.native.structs import Longs, Struct
from mnemonic_engine.primitives.buffer import Buffer, words
from mnemonic_engine.primitives.sorting import first_at_least

from .frames import (
    HIGHEST_VERTEX,
    LOWEST_VERTEX,
    FrameReader,
    ask_the_disk,
    bloom_bits,
    check_line,
    frames_of,
    half_of,
    is_cold,
    line_of,
    prefetch_lines,
    probe,
)
from .records import LOW_HALF
from .sections import LIST, Section, list_key
from .tiers import ANY, ENTRIES, INCLUDED, Excerpt, Scan, Tiers, cell_in, home_in, route_in, size_of, take_range

LONGEST_LIST = 256  # a longer one is worth its lookups, and the search may never need it
VERTICES_AT_ONCE = 2048  # their entries are sorted within the processor's cache
_PIECES_AT_ONCE = 16
_PIECE_WORDS = 1 << 20
_TABLE_BYTES = 64  # for a vertex, at most
_AHEAD = 8
_LINES_BRIDGED = 256  # reading so many in vain costs less than a second request to the disk
_MOST_LINES_AHEAD = 512  # for one vertex: with more, it or its neighbour has a long list


class Wanted(NamedTuple):
    filter_key: int
    direction: int
    included_words: int
    from_time: int
    to_time: int


class _Piece(Struct):
    vertices: Longs
    count: int
    sizes: Longs  # of their lists. One that passes `longest` is left out.
    longest: int
    # The vertices that the section at hand may have: each one's place among `vertices`, and a range as `locate` gives.
    hits: Longs
    ranges: Longs  # start << 32 | end
    blooms: Longs  # for each vertex, its word and its bits in the filter of any section


def read_excerpt(
    tiers: Tiers, wanted: Wanted, vertices: Longs, room: int, spread: Callable[[Any, Iterable[int]], Iterator[Any]]
) -> Excerpt | None:
    """Has the short lists of these vertices, which are sorted, or of as many as fit into `room` bytes."""
    width, piece_words = 1 + INCLUDED + wanted.included_words, min(_PIECE_WORDS, room // 8 // _PIECES_AT_ONCE)

    def read(first: int) -> tuple[Longs, Longs, Longs] | None:
        """The vertices that it has, the sizes of their lists, and the entries."""
        scan = Scan(tiers=tiers, frames=FrameReader(), found=Buffer(limit=2 * _PIECE_WORDS))
        scan.from_time, scan.to_time, scan.included_words = wanted.from_time, wanted.to_time, wanted.included_words
        some = vertices[first : first + VERTICES_AT_ONCE]
        sizes, hits, ranges = np.zeros((3, len(some)), np.int64)
        piece = _Piece(vertices=some, count=len(some), sizes=sizes, longest=LONGEST_LIST, hits=hits, ranges=ranges)
        piece.blooms = np.empty(2 * len(some), np.int64)
        _read(scan, piece, wanted.filter_key, wanted.direction, piece_words)
        scan.raise_failure()
        if scan.found.used > piece_words:
            return None
        found, is_short = scan.found.to_array().reshape(-1, width), sizes <= LONGEST_LIST
        owners = (found[:, 0] >> 32).astype(np.int16)
        order = np.argsort(owners, kind="stable")
        found[:, 0] &= LOW_HALF
        return some[is_short], sizes[is_short], found.take(order[is_short[owners[order]]], axis=0)

    pieces, step = [], _PIECES_AT_ONCE * VERTICES_AT_ONCE
    for start in range(0, len(vertices), step):
        new = list(filter(None, spread(read, range(start, min(start + step, len(vertices)), VERTICES_AT_ONCE))))
        pieces += new
        room -= sum(_TABLE_BYTES * len(kept) + entries.nbytes for kept, _, entries in new)
        if room < 0 or not new:
            break
    if not pieces:
        return None
    kept, sizes, entries = map(np.concatenate, zip(*pieces, strict=True))
    cells = 2 << len(kept).bit_length()
    excerpt = Excerpt(entries=entries, width=width, table=np.zeros(2 * cells, np.int64), mask=cells - 1)
    excerpt.filter_key, excerpt.direction, _, excerpt.from_time, excerpt.to_time = wanted
    _fill_table(excerpt, kept, sizes, len(kept))
    return excerpt


@kernel
def _fill_table(excerpt: Excerpt, vertices: Longs, sizes: Longs, count: int) -> None:
    start = 0
    for index in range(count):
        prefetch(excerpt.table[home_in(excerpt, vertices[min(index + 2 * _AHEAD, count - 1)]) :])
        cell = cell_in(excerpt, vertices[index])
        cell[0], cell[1] = vertices[index] + 1, start << 32 | start + sizes[index]
        start += sizes[index]


@inline
def _find_in_memory(piece: _Piece, section: Section, base: int) -> int:
    """Like `_find_on_disk`, it fills the piece's hits and ranges, and returns how many they are."""
    keys, end, place, count = section.keys, section.key_count, 0, 0
    for index in range(piece.count):
        key, step = base | piece.vertices[index], 8
        while place + step < end and keys[place + step] < key:
            place, step = place + step, 2 * step
        place = first_at_least(keys, 1, place, min(place + step, end), key)
        if place < end and keys[place] == key:
            piece.hits[count], piece.ranges[count] = index, section.starts[place] << 32 | section.starts[place + 1]
            prefetch(section.entries[section.starts[place] :])
            count += 1
    return count


@inline
def _check_lines(reader: FrameReader, section: Section, half: Longs, vertices: Longs, count: int) -> bool:
    """Those of these vertices. Where they share lines, it is less work to check all from the first to the last."""
    first, last = line_of(half, vertices[0]), line_of(half, vertices[count - 1])
    are_shared, steps = last - first < count, min(last - first + 1, count)
    for step in range(steps):
        later = min(step + 4 * _AHEAD, steps - 1)
        ahead = first + later if are_shared else line_of(half, vertices[later])
        prefetch_lines(section, ahead, ahead + 1, 1)
        if not check_line(reader, section, first + step if are_shared else line_of(half, vertices[step])):
            return False
    return True


@routine
def _ask_for_ranges(reader: FrameReader, section: Section, ranges: Longs, count: int, lines: int) -> None:
    """They rise, and their unit is so many lines."""
    first = end = 0
    for index in range(count):
        start = (ranges[index] >> 32) * lines
        if index == 0 or start > end + _LINES_BRIDGED:
            ask_the_disk(reader, section, first, end)
            first = start
        end = min((ranges[index] & LOW_HALF) * lines, start + _MOST_LINES_AHEAD)
    ask_the_disk(reader, section, first, end)


@inline
def _find_on_disk(piece: _Piece, section: Section, base: int, reader: FrameReader) -> int:
    half, vertices, hits, ranges, count = half_of(section, base), piece.vertices, piece.hits, piece.ranges, 0
    start = first_at_least(vertices, 1, 0, piece.count, half[LOWEST_VERTEX])
    end, lines = first_at_least(vertices, 1, start, piece.count, half[HIGHEST_VERTEX] + 1), section.frame_lines
    if start == end:
        return 0
    if is_cold(reader, section, line_of(half, vertices[(start + end) // 2]), end - start):
        for index in range(start, end):
            line = line_of(half, vertices[index])
            ranges[index - start] = line << 32 | line + 1
        _ask_for_ranges(reader, section, ranges, end - start, 1)
    if not _check_lines(reader, section, half, vertices[start:], end - start):
        return 0
    blooms, sizes, longest = piece.blooms, piece.sizes, piece.longest
    for index in range(start, end):
        frames = probe(section, line_of(half, vertices[index]), blooms[2 * index], blooms[2 * index + 1])
        hits[count], ranges[count] = index, frames
        count += (frames != 0) & (sizes[index] <= longest)
    if count and is_cold(reader, section, (ranges[count // 2] >> 32) * lines, count):
        _ask_for_ranges(reader, section, ranges, count, lines)
    for hit in range(-_AHEAD, count):
        if hit + _AHEAD < count:
            first, last = ranges[hit + _AHEAD] >> 32, ranges[hit + _AHEAD] & LOW_HALF
            prefetch_lines(section, (first + 1) * lines, min(last, first + 4) * lines, lines)
        if hit >= 0:
            pair = vertices[hits[hit]] << 32
            first, last = frames_of(reader, section, ranges[hit], pair, pair | LOW_HALF)
            prefetch_lines(section, first * lines, (first + 1) * lines, 1)
            ranges[hit] = first << 32 | last
    return count


@kernel
def _read(scan: Scan, piece: _Piece, filter_key: int, direction: int, most_words: int) -> None:
    """Each neighbour in `scan.found` gets its vertex's place in its high half. It gives up past `most_words`."""
    found, width = scan.found, 1 + INCLUDED + scan.included_words
    scan.wanted, scan.neighbour, scan.skipped = ENTRIES, ANY, ANY
    for index in range(piece.count):
        piece.blooms[2 * index], piece.blooms[2 * index + 1] = bloom_bits(piece.vertices[index])
    for number in range(scan.tiers.section_count):
        section = scan.tiers.sections[number]
        offset = route_in(scan, section, filter_key)
        if offset < 0:
            continue
        base = list_key(section.routes[offset + LIST], direction, 0)
        if section.frame_count:
            count = _find_on_disk(piece, section, base, scan.frames)
        else:
            count = _find_in_memory(piece, section, base)
        for hit in range(count):
            index, start, end, before = (
                piece.hits[hit],
                piece.ranges[hit] >> 32,
                piece.ranges[hit] & LOW_HALF,
                found.used,
            )
            if piece.sizes[index] + size_of(section, start, end) > piece.longest:
                piece.sizes[index] = piece.longest + 1
                continue
            take_range(scan, section, section.routes[offset:], base | piece.vertices[index], start, end)
            while before < found.used:
                words(found)[before] |= index << 32
                piece.sizes[index], before = piece.sizes[index] + 1, before + width
            if found.used > most_words:
                return
