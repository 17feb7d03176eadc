"""Sums that never round until they are read, so that taking a term out again leaves no trace.

A sum counts its infinite terms, and holds the others as one long binary number: limbs of 32 bits, lowest first, each
in a word. Limb n is worth 2**(32 * n). The top one takes the sign. A sum has only the limbs that its terms need.
"""

import math

import numpy as np

from mnemonic_engine.expressions.values import FLOAT, INTEGER, MISSING
from mnemonic_engine.native.intrinsics import bit_length, bits_of_float, shift_right, wrapping_product
from mnemonic_engine.native.jit import inline, routine
from mnemonic_engine.native.structs import Longs

_PLUS_INFINITY, _MINUS_INFINITY, LIMBS = range(3)
_LIMB = (1 << 32) - 1
_LIMBS_OF_TERM = 5  # 64 bits, shifted by up to 31, times a count of 63
INTEGER_LIMBS = (0, _LIMBS_OF_TERM)
_FRACTION_BITS, _NOT_FINITE, _BIAS = 52, 0x7FF, 1075


def limbs_for(words: Longs, tags: Longs) -> tuple[int, int]:
    """The range of limbs that a sum of these values, and of integers, needs."""
    exponents = words[tags == FLOAT] >> _FRACTION_BITS & _NOT_FINITE
    lowest = np.maximum(exponents[exponents != _NOT_FINITE], 1) - _BIAS >> 5
    return int(lowest.min(initial=0)), int(lowest.max(initial=0)) + _LIMBS_OF_TERM


@routine
def add_term(total: Longs, first: int, end: int, word: int, tag: int, count: int) -> None:
    """Adds a value `count` times to a sum that has the limbs from `first` to before `end`. Zero is an INTEGER."""
    magnitude, exponent = word if word >= 0 else ~word, 0
    if tag == FLOAT:
        exponent, magnitude = word >> _FRACTION_BITS & _NOT_FINITE, word & ((1 << _FRACTION_BITS) - 1)
        if exponent == _NOT_FINITE:
            total[_MINUS_INFINITY if word < 0 else _PLUS_INFINITY] += count
            return
        magnitude, exponent = magnitude | (exponent > 0) << _FRACTION_BITS, max(exponent, 1) - _BIAS
    sign, place, shift = 1 if (word < 0) == (count < 0) else -1, (exponent >> 5) - first, exponent & 31
    limbs, times = total[LIMBS:], abs(count)
    low = ((magnitude & _LIMB) + (tag != FLOAT and word < 0)) << shift  # -word is ~word + 1, which may need 64 bits
    high = ((magnitude >> 32) << shift) + shift_right(low, 32)
    for index, part in enumerate((low & _LIMB, high & _LIMB, high >> 32)):
        for half in range(2):
            product = wrapping_product(part, times >> 32 * half & _LIMB)
            limbs[place + index + half] += sign * (product & _LIMB)
            limbs[place + index + half + 1] += sign * shift_right(product, 32)
    for limb in range(end - first - 1):
        limbs[limb + 1] += limbs[limb] >> 32
        limbs[limb] &= _LIMB


@inline
def _magnitude(limbs: Longs, size: int, digits: Longs) -> int:
    """Fills `digits` with the limbs of the absolute value, and returns the sign."""
    sign, carry = -1 if limbs[size - 1] < 0 else 1, 0
    for limb in range(size):
        carry += sign * limbs[limb]
        digits[limb], carry = carry & _LIMB, carry >> 32
    return sign


@routine
def read_sum(total: Longs, first: int, end: int, scratch: Longs) -> tuple[int, int]:
    """An integer if it is one that fits, else the nearest float."""
    if total[_PLUS_INFINITY] or total[_MINUS_INFINITY]:
        tag = MISSING if total[_PLUS_INFINITY] and total[_MINUS_INFINITY] else FLOAT
        return bits_of_float(math.inf if total[_PLUS_INFINITY] else -math.inf), tag
    sign, top, bottom = _magnitude(total[LIMBS:], end - first, scratch), end - first - 1, 0
    while top > 0 and not scratch[top]:
        top -= 1
    while bottom < top and not scratch[bottom]:
        bottom += 1
    bits = 32 * (first + top) + bit_length(scratch[top])
    if not scratch[top] or (first + bottom >= 0 and bits <= 63):
        return sign * (scratch[1 - first] << 32 | scratch[-first]), INTEGER
    # The top 62 bits, the last of them set if any below is, round as the whole number would.
    leading = 0
    for limb in range(bottom, top + 1):
        shift = 32 * (first + limb) - (bits - 62)
        if shift >= 0:
            leading |= scratch[limb] << shift
        else:
            kept = scratch[limb] >> min(-shift, 32)
            leading |= kept | (kept << min(-shift, 32) != scratch[limb])
    return bits_of_float(sign * math.ldexp(float(leading), bits - 62)), FLOAT
