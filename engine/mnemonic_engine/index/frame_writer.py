"""Turns a section in memory into the bytes that `frames` reads."""

import secrets
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from mnemonic_engine.native.intrinsics import (
    address,
    bit_length,
    bytes_at,
    prefetch,
    shift_right,
    wrapping_difference,
)
from mnemonic_engine.native.jit import inline, kernel
from mnemonic_engine.native.structs import Ints, Longs, Struct
from mnemonic_engine.primitives.sorting import first_at_least

from . import frames
from .frames import (
    BITS,
    CHECKSUM_BYTES,
    COLUMN_WORDS,
    DECODED_WORDS,
    FIRST_PAIR,
    FRAMES,
    HALF_WORDS,
    HEAD_WORDS,
    LINE_BYTES,
    LOWEST,
    NEIGHBOUR_BITS,
    PAIR_COUNT,
    PARALLEL_BITS,
    SEGMENT_LINES,
    SHAPE,
    VERTEX_BITS,
    SectionHeader,
    bloom_bits,
    checksum,
    head_checksum,
    line_of,
    pair_item,
    pair_line,
)
from .records import EARLIEST, ID, LATEST, LOW_HALF, TIME
from .sections import LIST, MASK_BIT, MASK_WORD, OUT, ROUTE_WORDS, Section

FRAME_LINES = (5, 15, 51, 255)  # each divides a segment. Wide entries get large frames,
_FEWEST_ENTRIES = 8  # which hold so many at least.
_WIDEST_PAIR = 31 + 31 + 12  # bits
_LINE_WORDS = LINE_BYTES // 8
_MOST_KEYS_IN_LINE = 48  # on average. With eight bits for each, the Bloom filter errs a few times in a hundred.
PAIRS_FOR_KEY = 4  # a section with more has a filter of its pairs
_ENTRIES_FOR_KNOT = 2048
_FILTERS_IN_COLUMN = 32
ENTRIES_AT_ONCE = 1 << 16  # their output stays under the size for which numpy asks for huge pages
_AHEAD = 24


class _Format(Struct):
    """How one section's entries are packed. The columns are a record's `words`, and then a bit for each of `masks`."""

    words: Longs
    word_count: int
    masks: Longs  # the routes that test a bit
    mask_count: int
    columns: Longs
    entry_bits: int
    knots: Longs
    knot_shift: int
    time_step: int
    frame_words: int
    most_entries: int  # in a frame

    def __init__(self, section: Section) -> None:
        words, masks = np.array([TIME, ID, *section.included]), section.routes[section.routes[:, MASK_BIT] != 0]
        super().__init__(words=words, word_count=len(words), masks=masks, mask_count=len(masks))
        id_bits = (section.last_id - section.first_id).bit_length()
        self.knot_shift = max(0, id_bits - (section.entry_count // _ENTRIES_FOR_KNOT).bit_length())
        self.knots = np.full(1 << id_bits - self.knot_shift, LATEST)
        latest, ranges = np.full(len(self.knots), EARLIEST), np.tile([2**63 - 1, -(2**63)], (len(words), 1))
        self.time_step = max(1, _survey(self, section, section.slots, len(section.slots), latest, ranges))
        self.columns = np.array(
            [(0, (int((latest - self.knots).max()) // self.time_step).bit_length()), (section.first_id, id_bits)]
            + [(lowest, (highest - lowest).bit_length()) for lowest, highest in ranges[ID + 1 :].tolist()]
            + [(0, min(_FILTERS_IN_COLUMN, left)) for left in range(len(masks), 0, -_FILTERS_IN_COLUMN)]
        )
        self.entry_bits, self.most_entries = self.columns[:, BITS].sum(), DECODED_WORDS // len(self.columns)
        for lines in FRAME_LINES:
            self.frame_words = lines * _LINE_WORDS
            self.fewest_entries = min(self.most_entries, _room(self.frame_words) // (self.entry_bits + _WIDEST_PAIR))
            if self.fewest_entries >= min(_FEWEST_ENTRIES, self.most_entries):
                break


def _room(frame_words: int) -> int:
    """For a frame's pairs and entries, in bits."""
    return 64 * (frame_words - HEAD_WORDS) - 8 * CHECKSUM_BYTES


def encode(
    section: Section, spread: Callable[[Any, Iterable[int]], Iterator[Any]]
) -> tuple[SectionHeader, list[bytes]]:
    """The header of a new section, and its bytes in parts. `spread` is a `map` that may use threads."""
    form, salt = _Format(section), secrets.randbits(62)

    def pack(first: int) -> tuple[Longs, Longs]:
        """Some frames, and the entry with which each starts."""
        end = min(first + ENTRIES_AT_ONCE, section.entry_count)
        most = (end - first) // form.fewest_entries + 2 * section.route_count + 1
        made, starts = np.zeros((most + 1, form.frame_words), np.int64), np.empty(most, np.int64)
        pairs = np.empty(2 * form.most_entries, np.int64)
        count = _pack(form, section, first, end, _room(form.frame_words), pairs, made, starts)
        return made[:count].copy(), starts[:count].copy()

    packed = list(spread(pack, range(0, section.entry_count, ENTRIES_AT_ONCE)))
    starts = np.concatenate([starts for _, starts in packed] + [[section.entry_count]])
    frame_count, frame_lines = len(starts) - 1, form.frame_words // _LINE_WORDS
    halves, line_count = _halves(section, starts)
    pairs = sum(int((made[:, SHAPE] >> PAIR_COUNT).sum()) for made, _ in packed)  # each in both directions
    pair_lines = -(-pairs // (2 * _MOST_KEYS_IN_LINE)) if pairs > PAIRS_FOR_KEY * section.key_count else 0
    directory = np.zeros((line_count + pair_lines, _LINE_WORDS), np.int64)
    directory[line_count:, FRAMES] = frame_count
    _fill_directory(section, starts, halves, directory, line_count, pair_lines)
    halves[:, frames.FIRST_LINE] += frame_count * frame_lines

    routes, numbers = section.routes.copy(), np.arange(form.mask_count)
    has_mask = routes[:, MASK_BIT] != 0
    routes[has_mask, MASK_WORD] = form.word_count + numbers // _FILTERS_IN_COLUMN
    routes[has_mask, MASK_BIT] = 1 << numbers % _FILTERS_IN_COLUMN
    spans = section.min_time, section.max_time, section.first_id, section.last_id
    sizes = section.entry_count, section.key_count, len(section.included), frame_count, frame_lines
    rest = frame_count * frame_lines + line_count, pair_lines, salt
    header = SectionHeader(
        *spans, *sizes, *rest, form.time_step, form.knot_shift, form.knots, routes, halves, form.columns
    )
    pieces = [made for made, _ in packed] + [directory]
    packed.clear()
    return header, list(_sealed(pieces, salt))


def _halves(section: Section, frame_starts: Longs) -> tuple[Longs, int]:
    """Their lines are counted from the start of the directory. Also returns how many lines it has."""
    halves = np.zeros((2 * (section.routes[:, LIST].max() + 1), HALF_WORDS), np.int64)
    bounds = np.searchsorted(section.keys, np.arange(len(halves) + 1) << 32)
    lowest, highest = section.keys[bounds[:-1]] & LOW_HALF, section.keys[bounds[1:] - 1] & LOW_HALF
    shifts = np.log2(_MOST_KEYS_IN_LINE * (highest - lowest + 1) / np.diff(bounds)).astype(np.int64)
    lines, first_frames = (highest - lowest >> shifts) + 1, np.searchsorted(frame_starts, section.starts[bounds])
    halves[:, frames.LOWEST_VERTEX], halves[:, frames.HIGHEST_VERTEX] = lowest, highest
    halves[:, frames.SHIFT], halves[:, frames.FIRST_LINE] = shifts, lines.cumsum() - lines
    halves[:, frames.FIRST_FRAME], halves[:, frames.END_FRAME] = first_frames[:-1], first_frames[1:]
    return halves, int(lines.sum())


def _sealed(pieces: list[Longs], salt: int) -> Iterator[bytes]:
    """Adds the checksums, and each segment's padding. It empties the list as it goes."""
    line = 0
    while pieces:
        piece = pieces.pop(0)
        _seal(piece, len(piece), piece.shape[1], salt, line)
        lines = piece.reshape(-1, _LINE_WORDS)
        cuts = [0, *range(-line % SEGMENT_LINES, len(lines), SEGMENT_LINES), len(lines)]
        yield bytes(frames.PADDING).join(lines[a:b].tobytes() for a, b in pairwise(cuts))
        line += len(lines)


@kernel
def _survey(form: _Format, section: Section, slots: Ints, count: int, latest: Longs, ranges: Longs) -> int:
    """Finds the times at each knot and the range of each included word. Returns the step that all times keep."""
    records, width, step = section.arena.records, section.arena.width, 0
    for index in range(count):
        record = records[slots[index] * width :]
        knot, time = record[ID] - section.first_id >> form.knot_shift, record[TIME]
        form.knots[knot], latest[knot] = min(form.knots[knot], time), max(latest[knot], time)
        other = time - section.min_time
        while step > 1 and other % step:  # Euclid's algorithm
            step, other = other % step, step
        step = step or other
        for column in range(ID + 1, form.word_count):
            value, bounds = record[form.words[column]], ranges[2 * column :]
            bounds[0], bounds[1] = min(bounds[0], value), max(bounds[1], value)
    return step


@inline
def _put(frame: Longs, start: int, value: int) -> None:
    frame[start >> 6] |= value << (start & 63)
    frame[(start >> 6) + 1] |= shift_right(shift_right(value, 1), 63 - (start & 63))


@inline
def _put_entries(form: _Format, section: Section, first: int, end: int, frame: Longs, start: int) -> None:
    records, width, entries, last = section.arena.records, section.arena.width, section.entries, section.entry_count - 1
    first_id, knots, shift, step = section.first_id, form.knots, form.knot_shift, form.time_step
    words, word_count, masks, mask_count = form.words, form.word_count, form.masks, form.mask_count
    columns = form.columns
    for index in range(first, end):
        ahead = records[(entries[min(index + _AHEAD, last)] & LOW_HALF) * width :]
        prefetch(ahead)
        prefetch(ahead[width - 1 :])  # a record may straddle two lines of the cache
        record = records[(entries[index] & LOW_HALF) * width :]
        _put(frame, start, (record[TIME] - knots[record[ID] - first_id >> shift]) // step)
        start += columns[BITS]
        for number in range(ID, word_count):
            column = columns[number * COLUMN_WORDS :]
            _put(frame, start, wrapping_difference(record[words[number]], column[LOWEST]))
            start += column[BITS]
        for number in range(mask_count):
            route = masks[number * ROUTE_WORDS :]
            frame[start >> 6] |= (record[route[MASK_WORD]] & route[MASK_BIT] != 0) << (start & 63)
            start += 1


@kernel
def _pack(
    form: _Format, section: Section, first: int, end: int, room: int, pairs: Longs, made: Longs, starts: Longs
) -> int:
    """Fills frames with as many entries as fit, each frame from one list and direction. Returns how many it made."""
    key, frame_count = first_at_least(section.starts, 1, 0, section.key_count, first + 1) - 1, 0
    keys, key_starts, entries, entry_bits = section.keys, section.starts, section.entries, form.entry_bits
    while first < end:
        key += key_starts[key + 1] == first
        first_key, first_neighbour, stop = keys[key], entries[first] >> 32, min(end, first + form.most_entries)
        index, count, any_bits, last_pair, vertex_bits, neighbour_bits = first, 0, 0, -1, 0, 0
        while index < stop:  # `pairs` gets each pair, less the first vertex, and the end of its entries
            next_key = key + (key_starts[key + 1] == index)
            vertex, neighbour = keys[next_key] - first_key, entries[index] >> 32
            pair = vertex << 32 | neighbour
            more, taken = count + (pair != last_pair), index + 1 - first
            any_bits |= neighbour
            bits = bit_length(any_bits if vertex else neighbour - first_neighbour)
            needed = more * (bit_length(vertex) + bits + bit_length(taken - more)) + taken * entry_bits
            if needed > room or keys[next_key] >> 32 != first_key >> 32:
                break
            key, count, last_pair, vertex_bits, neighbour_bits = next_key, more, pair, bit_length(vertex), bits
            pairs[2 * count - 2], pairs[2 * count - 1] = pair, taken
            index += 1

        frame, parallel_bits = made[frame_count * form.frame_words :], bit_length(index - first - count)
        frame[FIRST_PAIR] = first_key << 32 | first_neighbour
        widths = vertex_bits << VERTEX_BITS | neighbour_bits << NEIGHBOUR_BITS | parallel_bits << PARALLEL_BITS
        frame[SHAPE] = widths | count << PAIR_COUNT
        pair_bits, base = vertex_bits + neighbour_bits, 0 if vertex_bits else first_neighbour
        parallel = 64 * HEAD_WORDS + count * pair_bits
        for number in range(count):
            packed = pairs[2 * number] >> 32 << neighbour_bits | (pairs[2 * number] & LOW_HALF) - base
            _put(frame, 64 * HEAD_WORDS + number * pair_bits, packed)
            _put(frame, parallel + number * parallel_bits, pairs[2 * number + 1] - number - 1)
        _put_entries(form, section, first, index, frame, parallel + count * parallel_bits)
        starts[frame_count], frame_count, first = first, frame_count + 1, index
    return frame_count


@kernel
def _fill_directory(
    section: Section, frame_starts: Longs, halves: Longs, directory: Longs, first_pair_line: int, pair_lines: int
) -> None:
    frame = 0
    for key in range(section.key_count):
        half, vertex = halves[(section.keys[key] >> 32) * HALF_WORDS :], section.keys[key] & LOW_HALF
        line, (word, bits) = directory[line_of(half, vertex) * _LINE_WORDS :], bloom_bits(vertex)
        line[word] |= bits
        frame += frame_starts[frame + 1] == section.starts[key]
        first = line[FRAMES] & ~LOW_HALF if line[FRAMES] else frame << 32
        while frame_starts[frame + 1] < section.starts[key + 1]:
            frame += 1
        line[FRAMES] = first | frame + 1
        if pair_lines and section.keys[key] >> 32 & 1 == OUT:
            for entry in range(section.starts[key], section.starts[key + 1]):
                item = pair_item(section.keys[key], section.entries[entry] >> 32)
                word, bits = bloom_bits(item)
                directory[pair_line(item, first_pair_line, pair_lines) * _LINE_WORDS + word] |= bits


@kernel
def _seal(pieces: Longs, count: int, size: int, salt: int, line: int) -> None:
    """Each of the pieces, of `size` words, is a frame or else one line of the directory."""
    for number in range(count):
        piece = pieces[number * size :]
        if size > _LINE_WORDS:
            piece[SHAPE] |= head_checksum(salt, line, piece[FIRST_PAIR], piece[SHAPE])
        piece[size - 1] = checksum(salt, line, bytes_at(address(piece)), 8 * size)
        line += size // _LINE_WORDS
