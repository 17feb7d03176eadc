"""A section's form on disk, made for point lookups: small frames of bit-packed entries, and a directory before them.

Both are read in place, and each piece has a checksum that covers its position too. Nothing that was read counts until
its checksum has matched, so damage can hide no entry. docs/format.md has the bytes, and `frame_writer` makes them.
"""

from mmap import PAGESIZE
from typing import NamedTuple

import numpy as np

from mnemonic_engine.native.intrinsics import (
    address,
    bytes_at,
    is_resident,
    longs_at,
    prefetch,
    shift_right,
    will_need,
    word_at,
    wrapping_sum,
)
from mnemonic_engine.native.jit import inline, routine
from mnemonic_engine.native.structs import Bytes, Longs, Struct
from mnemonic_engine.primitives.packing import mix

from .records import ID, LOW_HALF, TIME
from .sections import IN, ROUTE_WORDS, Section

# The bytes lie in segments, which may be anywhere in memory. The padding makes each line a line of the cache.
LINE_BYTES, SEGMENT_LINES, PADDING = 64, 255, 44
SEGMENT_BYTES = PADDING + SEGMENT_LINES * LINE_BYTES
DECODED_WORDS = 4096  # the most that a frame's records may take
CHECKSUM_BYTES = 8  # at the end of a frame or a line, where they also keep a read of the last bits inside it
# A frame's head, in words. A pair is `vertex << 32 | neighbour`. The high half of the shape is the head's own checksum.
FIRST_PAIR, SHAPE, HEAD_WORDS = range(3)
VERTEX_BITS, NEIGHBOUR_BITS, PARALLEL_BITS, PAIR_COUNT = range(0, 24, 6)  # where they start in the shape
# A line of the directory, in words: the frames of a range of vertices, `first << 32 | end`, and a Bloom filter of them.
FRAMES, BLOOM, BLOOM_WORDS = 0, 1, 6
# A row for each list and direction. Its vertices share a line of the directory if they agree above SHIFT bits.
LOWEST_VERTEX, HIGHEST_VERTEX, SHIFT, FIRST_LINE, FIRST_FRAME, END_FRAME, HALF_WORDS = range(7)
LOWEST, BITS, COLUMN_WORDS = range(3)  # a row for each column of the entries
_LONGEST_READ = 56
ALL_READS = 1 << 62
# Asking for a page that is there costs about a fiftieth of waiting for one that is not.
_LINES_PER_SAMPLE, _COLD_SAMPLES = 131, 32  # a prime, so that lookups in a fixed number of runs sample each run
_SEGMENT_PITCH, _SEGMENTS_IN_REQUEST = 1 << 14, 8  # Linux may ignore what a request has beyond 128 KiB


class DamagedFrameError(Exception):
    """A frame or a line of the directory did not match its checksum."""


class SectionHeader(NamedTuple):
    """All of a section that is kept in memory."""

    min_time: int
    max_time: int
    first_id: int
    last_id: int
    entry_count: int
    key_count: int
    included_count: int
    frame_count: int
    frame_lines: int
    first_pair_line: int
    pair_lines: int  # a Bloom filter of its pairs, if its vertices have so many edges that their own filter says little
    salt: int  # in each checksum, so that no other section's bytes pass for this one's
    # Times rise with ids, so an entry has only the steps from the earliest time among the edges with ids like its own.
    time_step: int
    knot_shift: int
    knots: Longs
    routes: Longs
    halves: Longs
    columns: Longs

    def to_bytes(self) -> bytes:
        tables = self.knots, self.routes, self.halves, self.columns
        head = np.array([*self[: -len(tables)], *map(len, tables)], np.int64)
        return np.concatenate([head, *map(np.ravel, tables)]).astype("<i8").tobytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> "SectionHeader":
        head, rest = np.split(np.frombuffer(data, "<i8"), [len(cls._fields)])
        numbers, rows = np.split(head, [-len(_TABLE_WORDS)])
        tables = np.split(rest, np.cumsum(rows * _TABLE_WORDS)[:-1])
        return cls._make([*numbers.tolist(), *(t.reshape(-1, w) for t, w in zip(tables, _TABLE_WORDS, strict=True))])

    def section(self, segments: Longs) -> Section:
        """`segments` are the addresses of its bytes."""
        fields = self._asdict()
        return Section(
            included=np.arange(ID + 1, ID + 1 + fields.pop("included_count")),
            route_count=len(self.routes),
            width=len(self.columns),
            entry_bits=self.columns[:, BITS].sum(),
            segments=segments,
            **fields,
        )


_TABLE_WORDS = (1, ROUTE_WORDS, HALF_WORDS, COLUMN_WORDS)


class FrameReader(Struct):
    """One thread's room for the entries that it last read, as a section in memory has them; and how it reads ahead."""

    vertices: Longs
    entries: Longs
    records: Longs
    decoded: int  # frames
    damaged: int
    reads_left: int  # a lookup that is only rehearsed prefetches the line after so many, and ends
    until_sample: int  # lines, until one is looked for in the page cache
    coldness: int  # above zero if one of the last samples was missing
    requests: int  # to the disk

    def __init__(self) -> None:
        vertices, entries, records = np.empty((3, DECODED_WORDS), np.int64)
        super().__init__(vertices=vertices, entries=entries, records=records, reads_left=ALL_READS)


@inline
def checksum(salt: int, line: int, data: Bytes, size: int) -> int:
    """Of a frame or a line of the directory, of `size` bytes, that starts at this line of its section."""
    one, two, three, four = mix(1, word_at(data)), mix(2, word_at(data[8:])), mix(3, word_at(data[16:])), salt + line
    for start in range(24, size - CHECKSUM_BYTES, 32):  # four chains, which the processor works on side by side
        one, two = mix(one, word_at(data[start:])), mix(two, word_at(data[start + 8 :]))
        three, four = mix(three, word_at(data[start + 16 :])), mix(four, word_at(data[start + 24 :]))
    return mix(mix(mix(mix(one, 0), two), three), four)


@inline
def head_checksum(salt: int, line: int, first_pair: int, shape: int) -> int:
    return mix(mix(mix(first_pair, salt + line), shape & LOW_HALF), 0) << 32


@inline
def bloom_bits(item: int) -> tuple[int, int]:
    """A word of its line, and the bits in it."""
    digest = mix(mix(item, 1), 0)
    word = BLOOM + (shift_right(digest, 32) * BLOOM_WORDS >> 32)
    return word, 1 << (digest & 63) | 1 << (digest >> 6 & 63) | 1 << (digest >> 12 & 63)


@inline
def line_of(half: Longs, vertex: int) -> int:
    return half[FIRST_LINE] + (vertex - half[LOWEST_VERTEX] >> half[SHIFT])


@inline
def pair_item(key: int, neighbour: int) -> int:
    """What stands for a list's pair in the filter of pairs. It is the same from either end."""
    vertex = key & LOW_HALF
    return mix(mix(key >> 33, 1), neighbour << 32 | vertex if key >> 32 & 1 == IN else vertex << 32 | neighbour)


@inline
def pair_line(item: int, first: int, count: int) -> int:
    return first + ((item & LOW_HALF) * count >> 32)


@inline
def half_of(section: Section, key: int) -> Longs:
    return section.halves[(key >> 32) * HALF_WORDS :]


@inline
def _line(section: Section, line: int) -> Bytes:
    segment = (line & LOW_HALF) // SEGMENT_LINES  # without a sign, dividing is one multiplication
    return bytes_at(section.segments[segment] + PADDING + (line - segment * SEGMENT_LINES) * LINE_BYTES)


@inline
def _page(section: Section, line: int) -> int:
    return address(_line(section, line)) & -PAGESIZE


@inline
def _is_intact(section: Section, line: int, data: Bytes, size: int) -> bool:
    return word_at(data[size - CHECKSUM_BYTES :]) == checksum(section.salt, line, data, size)


@inline
def _bits(data: Bytes, start: int, count: int) -> int:
    low = shift_right(word_at(data[start >> 3 :]), start & 7)
    if count <= _LONGEST_READ:
        return low & ~(-1 << count)
    return low & LOW_HALF | (shift_right(word_at(data[(start >> 3) + 4 :]), start & 7) & ~(-1 << count - 32)) << 32


@routine
def ask_the_disk(reader: FrameReader, section: Section, first: int, end: int) -> None:
    """Has the system start to read these lines. Segments that lie side by side share a request."""
    while first < end:
        start, segment = _page(section, first), first // SEGMENT_LINES
        last = min((end - 1) // SEGMENT_LINES, segment + _SEGMENTS_IN_REQUEST - 1)
        while segment < last and section.segments[segment + 1] - section.segments[segment] == _SEGMENT_PITCH:
            segment += 1
        first = min(end, (segment + 1) * SEGMENT_LINES)
        will_need(start, address(_line(section, first - 1)) + LINE_BYTES - start)
        reader.requests += 1


@inline
def is_cold(reader: FrameReader, section: Section, line: int, count: int) -> bool:
    """Whether lines are often missing from the page cache. This one is among so many that are about to be read."""
    reader.until_sample -= count
    if reader.until_sample <= 0:
        reader.until_sample = _LINES_PER_SAMPLE
        reader.coldness = max(reader.coldness - 1, 0 if is_resident(_page(section, line)) else _COLD_SAMPLES)
    return reader.coldness > 0


@inline
def prefetch_lines(section: Section, first: int, end: int, step: int) -> None:
    while first < end:
        prefetch(longs_at(address(_line(section, first))))
        first += step


@inline
def _may_read(reader: FrameReader, section: Section, line: int) -> bool:
    reader.reads_left -= 1
    if reader.reads_left == -1:
        prefetch_lines(section, line, line + 1, 1)
        if is_cold(reader, section, line, 1):
            ask_the_disk(reader, section, line, line + 1)
    return reader.reads_left >= 0


@inline
def has_line(half: Longs, vertex: int) -> bool:
    return half[LOWEST_VERTEX] <= vertex <= half[HIGHEST_VERTEX]


@inline
def check_line(reader: FrameReader, section: Section, line: int) -> bool:
    data = _line(section, line)
    frames = word_at(data[8 * FRAMES :])
    first, end = shift_right(frames, 32), frames & LOW_HALF
    is_in_bounds = (frames == 0) | (first < end) & (end <= section.frame_count)
    if not _is_intact(section, line, data, LINE_BYTES) & is_in_bounds:
        reader.damaged = 1
        return False
    return True


@inline
def probe(section: Section, line: int, word: int, bits: int) -> int:
    """The frames that a checked line of the directory names, as `first << 32 | end`; or 0 if it lacks these bits."""
    data = _line(section, line)
    return word_at(data[8 * FRAMES :]) * (word_at(data[8 * word :]) & bits == bits)


@inline
def look_up(reader: FrameReader, section: Section, line: int, item: int) -> int:
    if not (_may_read(reader, section, line) and check_line(reader, section, line)):
        return 0
    word, bits = bloom_bits(item)
    return probe(section, line, word, bits)


@inline
def _first_frame_after(reader: FrameReader, section: Section, first: int, end: int, pair: int) -> int:
    """The first frame in a range that starts with a greater pair, else `end`. It reads only their heads."""
    while first < end:
        middle = (first + end) >> 1
        line = middle * section.frame_lines
        if not _may_read(reader, section, line):
            break
        data = _line(section, line)
        first_pair, shape = word_at(data[8 * FIRST_PAIR :]), word_at(data[8 * SHAPE :])
        if shape & ~LOW_HALF != head_checksum(section.salt, line, first_pair, shape):
            reader.damaged = 1
        first, end = (first, middle) if first_pair > pair else (middle + 1, end)
    return first


@routine
def frames_of(reader: FrameReader, section: Section, near: int, lowest: int, highest: int) -> tuple[int, int]:
    """Of the frames that a line names, the range that may have pairs from `lowest` to `highest`."""
    end = near & LOW_HALF
    first = _first_frame_after(reader, section, (near >> 32) + 1, end, lowest - 1) - 1
    return first, _first_frame_after(reader, section, first + 1, end, highest)


@inline
def _pair(data: Bytes, base: int, index: int, pair_bits: int, neighbour_bits: int) -> int:
    packed = _bits(data, 64 * HEAD_WORDS + index * pair_bits, pair_bits)
    return base + (packed >> neighbour_bits << 32) + (packed & ~(-1 << neighbour_bits))


@inline
def _read_records(section: Section, data: Bytes, start: int, count: int, records: Longs) -> None:
    width, entry_bits = section.width, section.entry_bits
    for column in range(width):
        lowest, bits = section.columns[column * COLUMN_WORDS + LOWEST], section.columns[column * COLUMN_WORDS + BITS]
        for row in range(count):
            records[row * width + column] = wrapping_sum(lowest, _bits(data, start + row * entry_bits, bits))
        start += bits
    knots, first_id, shift, step = section.knots, section.first_id, section.knot_shift, section.time_step
    for row in range(count):
        record = records[row * width :]
        record[TIME] = knots[record[ID] - first_id >> shift] + record[TIME] * step


@routine
def read_frame(reader: FrameReader, section: Section, frame: int, lowest: int, highest: int) -> int:
    """Gives the reader the frame's entries whose pairs are in this range, and returns how many they are."""
    line, size = frame * section.frame_lines, section.frame_lines * LINE_BYTES
    data = _line(section, line)
    base, shape, count = word_at(data[8 * FIRST_PAIR :]), word_at(data[8 * SHAPE :]) & LOW_HALF, 0
    pairs, neighbour_bits = shape >> PAIR_COUNT, shape >> NEIGHBOUR_BITS & 31
    pair_bits, parallel_bits = (shape >> VERTEX_BITS & 31) + neighbour_bits, shape >> PARALLEL_BITS & 31
    # After the pairs comes, for each, how many entries up to its last are not the first of a pair. Then the entries.
    parallel = 64 * HEAD_WORDS + pairs * pair_bits
    entries = parallel + pairs * parallel_bits
    room = 8 * (size - CHECKSUM_BYTES) - entries
    reader.decoded += 1
    if room < 0 or not _is_intact(section, line, data, size):
        reader.damaged = 1
        return 0
    if pair_bits > neighbour_bits:
        base &= ~LOW_HALF

    index, left = 0, pairs
    while left > 1:
        half = left >> 1
        index += half if _pair(data, base, index + half - 1, pair_bits, neighbour_bits) < lowest else 0
        left -= half
    index += left and _pair(data, base, index, pair_bits, neighbour_bits) < lowest
    first = index + _bits(data, parallel + (index - 1) * parallel_bits, parallel_bits) if index else 0
    while index < pairs:
        pair = _pair(data, base, index, pair_bits, neighbour_bits)
        if pair > highest:
            break
        end = index + 1 + _bits(data, parallel + index * parallel_bits, parallel_bits)
        if end * section.entry_bits > room or end * section.width > DECODED_WORDS:
            reader.damaged = 1
            return 0
        while first + count < end:
            reader.vertices[count], reader.entries[count] = pair >> 32, pair << 32 | count
            count += 1
        index += 1
    _read_records(section, data, entries + first * section.entry_bits, count, reader.records)
    return count
