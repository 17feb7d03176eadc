"""Packs a column of words into the stripes that `stripes` reads. A sample of its rows decides how.

A value becomes a number: how many units it lies above the lowest, or from the one before it. A number becomes a code:
the commonest get the lowest codes, if that pays. Arithmetic wraps, so every 64-bit value survives.
"""

import numpy as np

from mnemonic_engine.native.intrinsics import (
    address,
    bit_length,
    bytes_at,
    copy_bytes,
    longs_at,
    shift_right,
    wrapping_difference,
    wrapping_product,
    wrapping_sum,
)
from mnemonic_engine.native.jit import inline, kernel, routine
from mnemonic_engine.native.structs import Bytes, Longs

from .records import LOW_HALF
from .stripes import (
    BASE,
    COUNT_BITS,
    HALF,
    HAS_DELTAS,
    LEVELS,
    PALETTE,
    PLACE_BITS,
    STRIPE_ROWS,
    UNIT,
    WIDEST,
    WIDTHS,
    are_flags_listed,
    low_bits,
    piece_checksum,
    unsigned_min,
)

_SAMPLES = 2048
_MOST_COMMON, _FEWEST_SIGHTINGS = 255, 4  # numbers in a palette, and how often the sample must have each
_CELL_BITS = 12
_CELLS = 1 << _CELL_BITS  # of a table in which a number has one place: the number, and its count or its code
_SPREAD = 0x2545F4914F6CDD1D
_HEAD_WORDS = PALETTE + _MOST_COMMON + 1
_LENGTHS = 65  # that a code may have, in bits


def pack_stripes(values: Longs, salt: int) -> bytes:
    count = len(values)
    packed = np.zeros(count + count // 4 + _HEAD_WORDS + 16, np.int64)
    room = np.empty(_HEAD_WORDS + 2 * _CELLS + _SAMPLES, np.int64)
    size = _pack(values, count, salt, np.empty(count, np.int64), room, packed)
    return packed.view(np.uint8)[:size].tobytes()


@inline
def _zigzag(number: int) -> int:
    return (number << 1) ^ (number >> 63)


@inline
def _sample_step(count: int) -> int:
    return (count - 1) // _SAMPLES + 1 | 1


@inline
def _cell(table: Longs, number: int) -> Longs:
    return table[2 * shift_right(wrapping_product(number, _SPREAD), 64 - _CELL_BITS) :]


@inline
def _code(table: Longs, common: int, number: int) -> int:
    """Has no branch, since no processor could foresee it."""
    cell = _cell(table, number)
    is_common = (cell[0] == number) & (cell[1] < 0)
    other = wrapping_sum(number, common)
    return other ^ (other ^ ~cell[1]) & -int(is_common)


@routine
def _unit(values: Longs, count: int) -> int:
    """Their greatest common divisor: times are often whole seconds, and whole floats end in zeros."""
    unit = 0
    for index in range(count):
        if index == 0 or values[index] != values[index - 1]:
            other = max(values[index], wrapping_difference(0, values[index]))
            while unit > 0 and other % unit:
                unit, other = other % unit, unit
            unit = unit or other
            if unit == 1 or unit < 0:
                return 1
    return unit or 1


@routine
def _to_numbers(values: Longs, count: int, head: Longs, numbers: Longs) -> int:
    """Fills in the head's base, unit and kind. Returns the highest number, taken as unsigned."""
    unit, scaled = _unit(values, count), values
    if unit > 1:
        scaled, zeros = numbers, bit_length(unit & -unit) - 1
        odd = inverse = unit >> zeros
        for _ in range(5):  # Newton's method: a product with the inverse is an exact division
            inverse = wrapping_product(inverse, wrapping_difference(2, wrapping_product(odd, inverse)))
        for index in range(count):
            numbers[index] = wrapping_product(values[index] >> zeros, inverse)
    lowest, saved, inverted = scaled[0], 0, -1
    for index in range(count):
        lowest = min(lowest, scaled[index])
    for index in range(1, count, _sample_step(count)):  # deltas are slower to read, so they must save two bits
        near = _zigzag(wrapping_difference(scaled[index], scaled[index - 1]))
        saved += bit_length(_zigzag(wrapping_difference(scaled[index], scaled[count - index]))) - bit_length(near) - 2
    head[BASE], head[UNIT], head[HAS_DELTAS] = wrapping_product(lowest, unit), unit, saved > 0
    if saved > 0:
        previous = scaled[0]
        for index in range(count):
            value = scaled[index]
            numbers[index], previous = _zigzag(wrapping_difference(value, previous)), value
    else:
        for index in range(count):
            numbers[index] = wrapping_difference(scaled[index], lowest)
    for index in range(count):
        inverted = unsigned_min(inverted, ~numbers[index])
    return ~inverted


@routine
def _choose_palette(numbers: Longs, count: int, table: Longs, head: Longs, cells: Longs) -> int:
    """Returns how many numbers it has. In `table`, each has the complement of its code."""
    for index in range(2 * _CELLS):
        table[index] = 0
    found = 0
    for index in range(0, count, _sample_step(count)):
        cell = _cell(table, numbers[index])
        if cell[1] == 0 or cell[0] == numbers[index]:  # a common number comes early, and finds its cell free
            cell[0], cell[1] = numbers[index], cell[1] + 1
            cells[found], found = address(cell), found + (cell[1] == _FEWEST_SIGHTINGS)
    common = min(found, _MOST_COMMON)
    for code in range(common):
        best = longs_at(cells[0])
        for index in range(found):
            best = longs_at(cells[index]) if longs_at(cells[index])[1] > best[1] else best
        best[1], head[PALETTE + code] = ~code, wrapping_difference(best[0], code)
    return common


@routine
def _choose_widths(numbers: Longs, count: int, table: Longs, common: int, bits: int, room: Longs) -> int:
    """The cheapest way to cut codes of up to `bits` into levels, as `bits for the sample << 32 | a byte for each`."""
    longer, best, samples = room, room[_LENGTHS:], 0
    for length in range(_LENGTHS):
        longer[length] = 0
    for index in range(0, count, _sample_step(count)):
        longer[bit_length(_code(table, common, numbers[index]) if common else numbers[index])] += 1
        samples += 1
    above = 1  # the sample may have missed the longest
    for length in range(bits, -1, -1):
        longer[length], above = above, above + longer[length]
    for level in range(LEVELS - 1, -1, -1):  # `best` is by the bit at which this level starts
        for start in range(bits + 1 if level else 1):
            codes, width = longer[start] if level else samples, bits - start if bits - start <= WIDEST else 64
            least = codes * width << 32 | width
            for end in range(start, min(bits, start + WIDEST + 1) if level < LEVELS - 1 else 0):
                flags = min(codes, longer[end] * PLACE_BITS) + longer[end]  # and a bit for the time that each takes
                cost = codes * (end - start) + flags + (best[end] >> 32)
                least = min(least, cost << 32 | (best[end] << 8 & LOW_HALF) | end - start)
            best[start] = least
    return best[0]


@inline
def _put(target: Bytes, value: int, size: int) -> None:
    for index in range(size):
        target[index] = value >> 8 * index


@routine
def _put_bits(packed: Longs, start: int, numbers: Longs, count: int, width: int) -> int:
    """The low bits of each, from byte `start`. Returns the byte after them."""
    target, filled, mask = packed[start >> 3 :], 8 * (start & 7), low_bits(width)
    word = target[0]
    for index in range(count if width else 0):
        bits = numbers[index] & mask
        word |= bits << filled
        if filled + width >= 64:
            target[0], target, word = word, target[1:], shift_right(shift_right(bits, 1), 63 - filled)
        filled = filled + width & 63
    target[0] = word
    return start + (count * width + 7 >> 3)


@routine
def _put_levels(packed: Longs, start: int, end: int, codes: Longs, count: int, widths: int, places: Longs) -> int:
    """The levels go to byte `end` of the stripe that begins at `start`. Returns the new end, and overwrites `codes`."""
    data, counts, shift = bytes_at(address(packed)), 0, 0
    while count:
        width, flagged, any_bits = widths & 0xFF, 0, 0
        end = _put_bits(packed, end, codes, count, width)
        for index in range(count):
            any_bits |= codes[index]
        for index in range(count if any_bits & ~low_bits(width) else 0):
            higher = shift_right(codes[index], width)
            codes[flagged], places[flagged] = higher, index
            flagged += higher != 0
        if are_flags_listed(count, flagged):
            end = _put_bits(packed, end, places, flagged, PLACE_BITS)
        else:
            for index in range(flagged):
                data[end + (places[index] >> 3)] |= 1 << (places[index] & 7)
            end += count + 7 >> 3
        count, widths, counts, shift = flagged, widths >> 8, counts | flagged << shift, shift + COUNT_BITS
    _put(data[start:], counts, HALF)
    return end


@routine
def _seal(data: Bytes, salt: int, piece: int, start: int, end: int) -> int:
    """Adds the piece's checksum, and enters it in the directory. Returns where the next starts."""
    _put(data[end:], piece_checksum(salt, piece, data[start:], end - start), HALF)
    _put(data[HALF * piece :], start | end + HALF << 32, 2 * HALF)
    return end + HALF


@kernel
def _pack(values: Longs, count: int, salt: int, numbers: Longs, room: Longs, packed: Longs) -> int:
    """There is at least one value, and `packed` is all zero. Returns the bytes written."""
    head, table, room = room, room[_HEAD_WORDS:], room[_HEAD_WORDS + 2 * _CELLS :]
    highest = _to_numbers(values, count, head, numbers)
    has_room = highest > 1 or highest < ~_MOST_COMMON  # no other number's code may wrap around to the palette's
    common = _choose_palette(numbers, count, table, head, room) if has_room and count > 64 else 0
    plain = widths = _choose_widths(numbers, count, table, 0, bit_length(highest), room)
    if common:
        widths = _choose_widths(numbers, count, table, common, bit_length(wrapping_sum(highest, common)), room)
    # A palette takes room, and must save half a bit a row for the time that it takes.
    if (plain >> 32) - (widths >> 32) <= (64 * common + count // 2) // _sample_step(count):
        common, widths = 0, plain
    for index in range(count if common else 0):
        numbers[index] = _code(table, common, numbers[index])
    head[WIDTHS], head[PALETTE + common] = widths & LOW_HALF, -common

    data, start = bytes_at(address(packed)), HALF * ((count - 1 >> PLACE_BITS) + 3)
    size = copy_bytes(data[start:], bytes_at(address(head)), 8 * (PALETTE + common + 1))
    start = _seal(data, salt, 0, start, start + size)
    for first in range(0, count, STRIPE_ROWS):
        _put(data[start + HALF :], values[max(first - 1, 0)], 8 * head[HAS_DELTAS])
        end, rows = start + HALF + 8 * head[HAS_DELTAS], min(STRIPE_ROWS, count - first)
        end = _put_levels(packed, start, end, numbers[first:], rows, head[WIDTHS], room)
        start = _seal(data, salt, 1 + (first >> PLACE_BITS), start, end)
    return start
