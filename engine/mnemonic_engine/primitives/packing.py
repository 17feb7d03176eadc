"""Lays a column of integers out so that zstd finds it easy: small numbers, a plane for each byte.

A packed column is a header (flags, base, unit) and then its planes. Each value is `base + unit * number`, or with
DELTAS the value before it plus `unit` times a zigzag-coded number. Arithmetic wraps, so every 64-bit value survives.
"""

from mnemonic_engine.native.intrinsics import (
    bit_length,
    shift_right,
    word_at,
    wrapping_difference,
    wrapping_product,
    wrapping_sum,
)
from mnemonic_engine.native.jit import inline, kernel, routine
from mnemonic_engine.native.structs import Bytes, Longs

HEADER_BYTES = 17
_DELTAS = 16  # beside the number of planes, in the flags
_SECOND = 1_000_000  # most times are whole seconds
_MIX = 0x2545F4914F6CDD1D
_TILE = 2048  # values unpacked together, so that each pass finds them in the processor's cache


@inline
def _zigzag(number: int) -> int:
    return (number << 1) ^ (number >> 63)


@inline
def _put_word(target: Bytes, word: int) -> None:
    for index in range(8):
        target[index] = word >> 8 * index


@routine
def pack(values: Longs, count: int, packed: Bytes) -> int:
    """Overwrites `values`, and returns the bytes written: at most HEADER_BYTES + 8 * count."""
    first = values[0] if count else 0
    unit = _SECOND
    for index in range(count):
        if values[index] % _SECOND:
            unit = 1
            break
    if unit == _SECOND:
        for index in range(count):
            values[index] //= _SECOND
        first //= _SECOND
    lowest = first
    for index in range(count):
        lowest = min(lowest, values[index])
    plain_bits = delta_bits = 0
    for index in range(1, count, 7):
        plain_bits += bit_length(wrapping_difference(values[index], lowest))
        delta_bits += bit_length(_zigzag(wrapping_difference(values[index], values[index - 1])))

    deltas, any_bits = delta_bits + count // 7 < plain_bits, 0
    base = previous = first if deltas else lowest
    for index in range(count):
        value = values[index]
        number = wrapping_difference(value, previous)
        if deltas:
            number, previous = _zigzag(number), value
        values[index] = number
        any_bits |= number
    planes = (bit_length(any_bits) + 7) // 8
    packed[0] = planes + (_DELTAS if deltas else 0)
    _put_word(packed[1:], base * unit)
    _put_word(packed[9:], unit)
    for plane in range(planes):
        target = packed[HEADER_BYTES + plane * count :]
        for index in range(count):
            target[index] = values[index] >> 8 * plane
    return HEADER_BYTES + planes * count


@inline
def _join_planes(source: Bytes, planes: int, plane_size: int, count: int, numbers: Longs) -> None:
    if planes:
        for index in range(count):
            numbers[index] = source[index]
    else:
        for index in range(count):
            numbers[index] = 0
    for plane in range(1, planes):
        digits = source[plane * plane_size :]
        for index in range(count):
            numbers[index] |= digits[index] << 8 * plane


@inline
def _planes(packed: Bytes, size: int, count: int) -> int:
    planes = packed[0] & (_DELTAS - 1) if size >= HEADER_BYTES else 0
    return -1 if planes > 8 or size < HEADER_BYTES + planes * count else planes


@routine
def unpack(packed: Bytes, size: int, count: int, values: Longs) -> int:
    """Returns the bytes read, or -1 if `size` bytes cannot be a column of `count` values."""
    planes = _planes(packed, size, count)
    if planes < 0:
        return -1
    base, unit = word_at(packed[1:]), word_at(packed[9:])
    for first in range(0, count, _TILE):
        tile, length = values[first:], min(_TILE, count - first)
        _join_planes(packed[HEADER_BYTES + first :], planes, count, length, tile)
        if packed[0] & _DELTAS:
            for index in range(length):
                base = wrapping_sum(base, wrapping_product(unit, shift_right(tile[index], 1) ^ -(tile[index] & 1)))
                tile[index] = base
        elif base != 0 or unit != 1:
            for index in range(length):
                tile[index] = wrapping_sum(base, wrapping_product(unit, tile[index]))
    return HEADER_BYTES + planes * count


@inline
def mix(digest: int, word: int) -> int:
    """One-to-one in each argument, so a change in one word always changes the result."""
    product = wrapping_product(digest ^ word, _MIX)
    return product ^ shift_right(product, 32)


@inline
def hash_bytes(data: Bytes, size: int) -> int:
    digest = mix(_MIX, size)
    if size < 8:
        word = 0
        for index in range(size):
            word = word << 8 | data[index]
        return mix(digest, word)
    for start in range(0, size - 8, 8):
        digest = mix(digest, word_at(data[start:]))
    return mix(digest, word_at(data[size - 8 :]))


@kernel
def pack_column(values: Longs, count: int, packed: Bytes) -> int:
    return pack(values, count, packed)


@kernel
def unpack_column(packed: Bytes, size: int, count: int, values: Longs) -> int:
    return unpack(packed, size, count, values)
