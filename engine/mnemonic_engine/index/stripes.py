"""A column of words in the log, made so that a few rows cost a few rows' work: bit-packed stripes, read in place.

Each row has a small code. A stripe's first level has the low bits of every code, and flags those that have more. Their
next bits are in the second level, and so on. So a rare large value costs the other rows nothing, and one row is found
by counting flags. Each stripe has a checksum, and counts for nothing until that has matched. docs/format.md has the
bytes, and `stripe_writer` makes them.
"""

import numpy as np

from mnemonic_engine.native.intrinsics import (
    address,
    bit_count,
    bytes_at,
    copy_bytes,
    half_at,
    longs_at,
    lowest_bit,
    shift_right,
    word_at,
    wrapping_difference,
    wrapping_product,
    wrapping_sum,
)
from mnemonic_engine.native.jit import inline, kernel, routine
from mnemonic_engine.native.structs import Bytes, Longs
from mnemonic_engine.native.vectors import unpack_four

from .frames import SEGMENT_BYTES, checksum
from .records import LOW_HALF

PLACE_BITS, COUNT_BITS, LEVELS = 9, 10, 4
STRIPE_ROWS = 1 << PLACE_BITS
WIDEST = 57  # bits that one load has wherever they start. A wider level has 64.
HALF = 4  # bytes of an offset, of a stripe's counts, and of a checksum
# A column's head, in words. After these, the palette says what to add to each common code, and last to any other.
BASE, UNIT, WIDTHS, HAS_DELTAS, PALETTE = range(5)
# What is asked of one column. FIRST is its first row that is wanted, or LISTED if the rows are the next in the list.
SEGMENTS, START, END, SALT, ROWS, FIRST, COUNT, REQUEST_WORDS = range(8)
LISTED = -1
_COUNT, _WIDTH, _CODES, _FLAGS, _LEVEL_WORDS = range(5)  # of a level of the stripe at hand; the last two in bytes
_PIECE_WORDS = (LEVELS + 1) * STRIPE_ROWS  # more than any counts and widths can make a reader look at
_FEW_ROWS = STRIPE_ROWS // 16  # are found one by one sooner than their stripe is unpacked


def read_columns(requests: Longs, rows: Longs, values: Longs) -> int:
    """Fills `values` for one request after the other. Returns the number of the first that met damage, or -1."""
    room = np.empty(2 * _PIECE_WORDS + 2 * STRIPE_ROWS + (LEVELS + 1) * _LEVEL_WORDS, np.int64)
    return _read(requests, len(requests), rows, values, room)


@inline
def piece_checksum(salt: int, piece: int, data: Bytes, size: int) -> int:
    """The 32 bytes after them must be zero."""
    return checksum(salt + (size << 32), piece, data, size + 8) & LOW_HALF


@inline
def are_flags_listed(count: int, flagged: int) -> bool:
    """As places, where those take less room than a bit for each code."""
    return flagged * PLACE_BITS < count


@inline
def low_bits(width: int) -> int:
    return shift_right(-1, 64 - width & 63) if width else 0


@inline
def unsigned_min(one: int, other: int) -> int:
    return int(np.int64(min(np.uint64(one), np.uint64(other))))


@inline
def _bits(data: Bytes, start: int, mask: int) -> int:
    return shift_right(word_at(data[start >> 3 :]), start & 7) & mask


@routine
def _copy(segments: Longs, start: int, size: int, target: Bytes) -> None:
    while size > 0:
        length = min(size, SEGMENT_BYTES - start % SEGMENT_BYTES)
        copy_bytes(target, bytes_at(segments[start // SEGMENT_BYTES] + start % SEGMENT_BYTES), length)
        start, size, target = start + length, size - length, target[length:]


@routine
def _fetch(request: Longs, piece: int, target: Bytes) -> int:
    """Copies the head, which is piece 0, or a stripe. Returns its size, or -1 if it is damaged."""
    segments = longs_at(request[SEGMENTS])
    _copy(segments, request[START] + HALF * piece, 2 * HALF, target)
    start, end = request[START] + half_at(target), request[START] + half_at(target[HALF:])
    size = end - start - HALF
    if size < 0 or size > 8 * (_PIECE_WORDS - 8) or end > request[END]:
        return -1
    _copy(segments, start, size + HALF, target)
    stored = half_at(target[size:])
    for index in range(32):
        target[size + index] = 0
    return size if stored == piece_checksum(request[SALT], piece, target, size) else -1


@inline
def _lay_out(head: Longs, stripe: Bytes, count: int, levels: Longs) -> int:
    """Fills a row of `levels` for each level that the stripe has, and the count of the next. Returns how many."""
    depth, counts, start = 0, half_at(stripe) & low_bits((LEVELS - 1) * COUNT_BITS), HALF + 8 * (head[HAS_DELTAS] & 1)
    while count:
        level, flagged = levels[depth * _LEVEL_WORDS :], min(counts & low_bits(COUNT_BITS), count)
        level[_COUNT], level[_WIDTH], level[_CODES] = count, min(head[WIDTHS] >> 8 * depth & 0xFF, 64), start
        level[_FLAGS] = start + (count * level[_WIDTH] + 7 >> 3)
        start = level[_FLAGS] + (min(flagged * PLACE_BITS, count) + 7 >> 3)
        depth, count, counts = depth + 1, flagged, counts >> COUNT_BITS
    levels[depth * _LEVEL_WORDS + _COUNT] = 0
    return depth


@routine
def _unpack_level(stripe: Bytes, level: Longs, higher: Longs, codes: Longs) -> None:
    """`higher` has the further bits of its flagged codes."""
    count, width, flagged = level[_COUNT], level[_WIDTH], level[_LEVEL_WORDS + _COUNT]
    data, flags, mask = stripe[level[_CODES] :], stripe[level[_FLAGS] :], low_bits(width)
    if width <= WIDEST // 2:
        for group in range(count + 7 >> 3):  # eight codes end with a byte
            unpack_four(codes[8 * group :], data[group * width :], 0, width, mask)
            unpack_four(codes[8 * group + 4 :], data[group * width :], 4 * width, width, mask)
    else:
        for index in range(count):
            codes[index] = _bits(data, index * width, mask)
    if are_flags_listed(count, flagged):
        for index in range(flagged):
            codes[_bits(flags, index * PLACE_BITS, STRIPE_ROWS - 1)] |= higher[index] << (width & 63)
        return
    index = 0
    for first in range(0, count, 64):
        word = word_at(flags[first >> 3 :]) & low_bits(min(count - first, 64))
        while word:
            codes[first + lowest_bit(word)] |= higher[index] << (width & 63)
            index, word = index + 1, word & wrapping_difference(word, 1)


@inline
def _place_in_next(stripe: Bytes, level: Longs, place: int) -> int:
    """Where a code goes on in the next level, or -1 if it ends in this one."""
    flags, flagged = stripe[level[_FLAGS] :], level[_LEVEL_WORDS + _COUNT]
    if are_flags_listed(level[_COUNT], flagged):
        for index in range(flagged):
            if _bits(flags, index * PLACE_BITS, STRIPE_ROWS - 1) == place:
                return index
        return -1
    if not flags[place >> 3] >> (place & 7) & 1:
        return -1
    before = bit_count(word_at(flags[place >> 6 << 3 :]) & low_bits(place & 63))
    for word in range(place >> 6):
        before += bit_count(word_at(flags[8 * word :]))
    return int(before)


@inline
def _code_at(stripe: Bytes, level: Longs, place: int) -> int:
    code = shift = 0
    while place >= 0:
        code |= _bits(stripe[level[_CODES] :], place * level[_WIDTH], low_bits(level[_WIDTH])) << (shift & 63)
        place, shift, level = _place_in_next(stripe, level, place), shift + level[_WIDTH], level[_LEVEL_WORDS:]
    return code


@routine
def _decode(head: Longs, common: int, stripe: Bytes, count: int, codes: Longs, values: Longs) -> None:
    """With deltas the codes must be those of the stripe's first rows."""
    base, unit, palette = head[BASE], head[UNIT], head[PALETTE:]
    if head[HAS_DELTAS]:
        base = word_at(stripe[HALF:])
        for index in range(count):
            number = wrapping_sum(codes[index], palette[unsigned_min(codes[index], common)])
            base = wrapping_sum(base, wrapping_product(unit, shift_right(number, 1) ^ -(number & 1)))
            values[index] = base
    elif common or unit != 1:
        for index in range(count):
            number = wrapping_sum(codes[index], palette[unsigned_min(codes[index], common)])
            values[index] = wrapping_sum(base, wrapping_product(unit, number))
    else:
        for index in range(count):
            values[index] = wrapping_sum(base, codes[index])


@routine
def _read_column(request: Longs, rows: Longs, values: Longs, room: Longs) -> bool:
    head, stripe = room, bytes_at(address(room[_PIECE_WORDS:]))
    codes, levels = room[2 * _PIECE_WORDS :], room[2 * _PIECE_WORDS + 2 * STRIPE_ROWS :]
    spare, common = codes[STRIPE_ROWS:], (_fetch(request, 0, bytes_at(address(head))) >> 3) - PALETTE - 1
    done, wanted, is_listed = 0, request[COUNT], request[FIRST] == LISTED
    while done < wanted:
        row = rows[done] if is_listed else request[FIRST] + done
        number, place, taken = row >> PLACE_BITS, row & STRIPE_ROWS - 1, 1
        if common < 0 or row < 0 or row >= request[ROWS] or _fetch(request, 1 + number, stripe) < 0:
            return False
        count = min(STRIPE_ROWS, request[ROWS] - row + place)
        depth = _lay_out(head, stripe, count, levels)
        if is_listed:
            while done + taken < wanted and rows[done + taken] >> PLACE_BITS == number:
                taken += 1
        else:
            taken = min(wanted - done, count - place)
        if is_listed and taken <= _FEW_ROWS and not head[HAS_DELTAS]:
            for index in range(taken):
                codes[index] = _code_at(stripe, levels, rows[done + index] & STRIPE_ROWS - 1)
            _decode(head, common, stripe, taken, codes, values[done:])
        else:
            for level in range(depth - 1, -1, -1):
                own, higher = (spare, codes) if level & 1 else (codes, spare)
                _unpack_level(stripe, levels[level * _LEVEL_WORDS :], higher, own)
            is_whole = not is_listed and taken == count
            _decode(head, common, stripe, count, codes, values[done:] if is_whole else spare)
            for index in range(0 if is_whole else taken):
                values[done + index] = spare[rows[done + index] & STRIPE_ROWS - 1 if is_listed else place + index]
        done += taken
    return True


@kernel
def _read(requests: Longs, count: int, rows: Longs, values: Longs, room: Longs) -> int:
    for number in range(count):
        request = requests[number * REQUEST_WORDS :]
        if not _read_column(request, rows, values, room):
            return number
        rows, values = rows[request[COUNT] * (request[FIRST] == LISTED) :], values[request[COUNT] :]
    return -1
