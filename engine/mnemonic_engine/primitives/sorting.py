"""Sorting and searching on bare arrays."""

from mnemonic_engine.native.intrinsics import bit_length
from mnemonic_engine.native.jit import inline, routine
from mnemonic_engine.native.structs import Longs

_DIGIT_BITS = 11
_FEW = 24
HISTOGRAM_WORDS = 1 << _DIGIT_BITS


@inline
def first_at_least(values: Longs, stride: int, start: int, end: int, target: int) -> int:
    """The first position in [start, end) whose value is `target` or more, else `end`. Values are `stride` apart."""
    count = end - start
    while count > 1:
        half = count >> 1
        start += half if values[(start + half - 1) * stride] < target else 0
        count -= half
    return start + 1 if count == 1 and values[start * stride] < target else start


@inline
def copy_words(target: Longs, source: Longs, count: int) -> None:
    for index in range(count):
        target[index] = source[index]


@routine
def sort_pairs(pairs: Longs, count: int, spare: Longs) -> None:
    """Sorts (key, value) pairs by key, stably. `spare` holds as many pairs and HISTOGRAM_WORDS more words."""
    if count <= _FEW:
        for index in range(1, count):
            key, value, place = pairs[2 * index], pairs[2 * index + 1], 2 * index
            while place > 0 and pairs[place - 2] > key:
                pairs[place], pairs[place + 1] = pairs[place - 2], pairs[place - 1]
                place -= 2
            pairs[place], pairs[place + 1] = key, value
        return

    lowest, highest, in_order = pairs[0], pairs[0], True
    for index in range(1, count):
        key = pairs[2 * index]
        in_order &= key >= highest
        lowest, highest = min(lowest, key), max(highest, key)
    if in_order:
        return
    bits, widest = bit_length(highest - lowest), min(_DIGIT_BITS, bit_length(count))
    passes = (bits + widest - 1) // widest
    digit_bits = (bits + passes - 1) // passes
    mask = (1 << digit_bits) - 1
    histogram, source, target = spare, pairs, spare[HISTOGRAM_WORDS:]
    for turn in range(passes):
        shift = turn * digit_bits
        for digit in range(mask + 1):
            histogram[digit] = 0
        for index in range(count):
            histogram[(source[2 * index] - lowest) >> shift & mask] += 2
        place = 0
        for digit in range(mask + 1):
            histogram[digit], place = place, place + histogram[digit]
        for index in range(count):
            key = source[2 * index]
            digit = (key - lowest) >> shift & mask
            place = histogram[digit]
            histogram[digit] = place + 2
            target[place], target[place + 1] = key, source[2 * index + 1]
        source, target = target, source
    if passes & 1:
        copy_words(pairs, source, 2 * count)
