"""Sums that never round until they are read, so that taking a term out again leaves no trace.

A sum counts its infinite terms, and holds the others as one long binary number: limbs of 32 bits, lowest first, each
in a word. Limb n is worth 2**(32 * n). The top one takes the sign. A sum has only the limbs that its terms need. The
sum of the terms' squares may follow it, with limbs from twice as low to twice as high.
"""

import math

import numpy as np

from mnemonic_engine.expressions.values import FLOAT, INTEGER, MISSING
from mnemonic_engine.native.intrinsics import bit_length, bits_of_float, shift_right, wrapping_product
from mnemonic_engine.native.jit import inline, routine
from mnemonic_engine.native.structs import Longs, Struct
from mnemonic_engine.primitives.hash_table import HashTable

_PLUS_INFINITY, _MINUS_INFINITY, _LIMBS = range(3)
_LIMB = (1 << 32) - 1
_TERM_LIMBS, _COUNT_LIMBS = 3, 2  # 64 bits shifted by up to 31; 63 bits
_PRODUCT_LIMBS = _TERM_LIMBS + _COUNT_LIMBS
_FRACTION_BITS, _NOT_FINITE, _BIAS = 52, 0x7FF, 1075
_QUOTIENT_LIMBS = 4  # below the dividend's top one: more bits than a float has, whatever the divisor
_SCRATCH_WORDS = 256  # a sum of any floats, and its square


class Sums(Struct):
    """One sum in each row of a table."""

    word: int  # where it starts
    first: int  # its lowest limb
    size: int  # in limbs
    has_squares: int
    scratch: Longs

    def __init__(self, word: int, *, has_squares: bool) -> None:
        super().__init__(word=word, size=_PRODUCT_LIMBS, has_squares=has_squares)
        self.scratch = np.zeros(_SCRATCH_WORDS, np.int64)

    @property
    def width(self) -> int:
        return _LIMBS + self.size * (3 if self.has_squares else 1)

    def cover(self, table: HashTable, first: int, end: int) -> None:
        """Widens the table's rows, so that the sums have the limbs from `first` to before `end`."""
        below, above = max(0, self.first - first), max(0, end - self.first - self.size)
        if below or above:
            if self.has_squares:
                _widen(table, self.word + _LIMBS + self.size, 2 * self.size, 2 * below, 2 * above)
            _widen(table, self.word + _LIMBS, self.size, below, above)
            self.first, self.size = self.first - below, self.size + below + above


def limbs_for(words: Longs, tags: Longs) -> tuple[int, int]:
    """The range of limbs that a sum of these values, and of integers, needs."""
    exponents = words[tags == FLOAT] >> _FRACTION_BITS & _NOT_FINITE
    lowest = np.maximum(exponents[exponents != _NOT_FINITE], 1) - _BIAS >> 5
    return int(lowest.min(initial=0)), int(lowest.max(initial=0)) + _PRODUCT_LIMBS


def _widen(table: HashTable, word: int, size: int, below: int, above: int) -> None:
    table.widen(word + size, above)
    for limb in range(word + size - 1, word + size - 1 + above):  # the sign moves up
        column = table.rows[: table.count, limb]
        table.rows[: table.count, limb + 1], column[:] = column >> 32, column & _LIMB
    table.widen(word, below)


@inline
def _clear(limbs: Longs, size: int) -> None:
    for limb in range(size):
        limbs[limb] = 0


@routine
def _add_product(total: Longs, size: int, sign: int, left: Longs, lefts: int, right: Longs, rights: int) -> None:
    """Adds the product of two magnitudes, of `lefts` and `rights` limbs, to a number of `size` limbs."""
    for one in range(lefts):
        for other in range(rights if left[one] else 0):
            product = wrapping_product(left[one], right[other])
            total[one + other] += sign * (product & _LIMB)
            total[one + other + 1] += sign * shift_right(product, 32)
    carry = 0
    for limb in range(size - 1):
        carry += total[limb]
        total[limb], carry = carry & _LIMB, carry >> 32
    total[size - 1] += carry


@inline
def _split_count(count: int, limbs: Longs) -> int:
    """Fills in its limbs, and returns how many it needs."""
    limbs[0], limbs[1] = count & _LIMB, count >> 32
    return _COUNT_LIMBS if limbs[1] else 1


@routine
def add_term(sums: Sums, row: Longs, word: int, tag: int, count: int) -> None:
    """Adds a float or a whole number `count` times. Zero is a whole number."""
    total, magnitude, exponent = row[sums.word :], word if word >= 0 else ~word, 0
    if tag == FLOAT:
        exponent, magnitude = word >> _FRACTION_BITS & _NOT_FINITE, word & ((1 << _FRACTION_BITS) - 1)
        if exponent == _NOT_FINITE:
            total[_MINUS_INFINITY if word < 0 else _PLUS_INFINITY] += count
            return
        magnitude, exponent = magnitude | (exponent > 0) << _FRACTION_BITS, max(exponent, 1) - _BIAS
    sign, place, shift = 1 if count > 0 else -1, (exponent >> 5) - sums.first, exponent & 31
    low = ((magnitude & _LIMB) + (tag != FLOAT and word < 0)) << shift  # -word is ~word + 1, which may need 64 bits
    high = ((magnitude >> 32) << shift) + shift_right(low, 32)
    term, times, size = sums.scratch, sums.scratch[_TERM_LIMBS:], sums.size
    term[0], term[1], term[2] = low & _LIMB, high & _LIMB, high >> 32
    time_limbs = _split_count(abs(count), times)
    _add_product(
        total[_LIMBS + place :], size - place, -sign if word < 0 else sign, term, _TERM_LIMBS, times, time_limbs
    )
    if sums.has_squares:
        weighted, squares = sums.scratch[_PRODUCT_LIMBS:], total[_LIMBS + size + 2 * place :]
        _clear(weighted, _PRODUCT_LIMBS)
        _add_product(weighted, _PRODUCT_LIMBS, 1, term, _TERM_LIMBS, times, time_limbs)
        _add_product(squares, 2 * (size - place), sign, weighted, _PRODUCT_LIMBS, term, _TERM_LIMBS)


@inline
def _top(limbs: Longs, size: int) -> int:
    """The highest limb that is not zero, or else the lowest."""
    top = size - 1
    while top > 0 and not limbs[top]:
        top -= 1
    return top


@routine
def _magnitude(limbs: Longs, size: int, digits: Longs) -> int:
    """Fills `digits` with the limbs of the absolute value, and returns the sign."""
    sign, carry = -1 if limbs[size - 1] < 0 else 1, 0
    for limb in range(size):
        carry += sign * limbs[limb]
        digits[limb], carry = carry & _LIMB, carry >> 32
    return sign


@routine
def _rounded(digits: Longs, top: int) -> tuple[float, int]:
    """A magnitude as the nearest float times a power of two, which keeps it from overflowing."""
    # The top 62 bits, the last of them set if any below is, round as the whole number would.
    leading, exponent = 0, 32 * top + bit_length(digits[top]) - 62
    for limb in range(top + 1):
        shift = 32 * limb - exponent
        if shift >= 0:
            leading |= digits[limb] << shift
        else:
            kept = digits[limb] >> min(-shift, 32)
            leading |= kept | (kept << min(-shift, 32) != digits[limb])
    return float(leading), exponent


@inline
def _is_infinite(total: Longs) -> bool:
    return total[_PLUS_INFINITY] != 0 or total[_MINUS_INFINITY] != 0


@inline
def _infinity(total: Longs) -> tuple[int, int]:
    if total[_PLUS_INFINITY] and total[_MINUS_INFINITY]:
        return 0, MISSING
    return bits_of_float(math.inf if total[_PLUS_INFINITY] else -math.inf), FLOAT


@routine
def read_sum(sums: Sums, row: Longs) -> tuple[int, int]:
    """An integer if it is one that fits, else the nearest float."""
    total, digits, first = row[sums.word :], sums.scratch, sums.first
    if _is_infinite(total):
        return _infinity(total)
    sign = _magnitude(total[_LIMBS:], sums.size, digits)
    top, bottom = _top(digits, sums.size), 0
    while bottom < top and not digits[bottom]:
        bottom += 1
    if not digits[top] or (first + bottom >= 0 and 32 * (first + top) + bit_length(digits[top]) <= 63):
        return sign * (digits[1 - first] << 32 | digits[-first]), INTEGER
    leading, exponent = _rounded(digits, top)
    return bits_of_float(sign * math.ldexp(leading, exponent + 32 * first)), FLOAT


@inline
def _divided(rest: int, limb: int, divisor: int) -> tuple[int, int]:
    """One step of a long division: a limb of the quotient, and the new rest."""
    if divisor < 1 << 31:
        return divmod(rest << 32 | limb, divisor)
    quotient = 0
    for shift in range(31, -1, -1):
        rest += rest - divisor + (limb >> shift & 1)  # in this order, nothing overflows
        quotient, rest = 2 * quotient + (rest >= 0), rest if rest >= 0 else rest + divisor
    return quotient, rest


@routine
def read_mean(sums: Sums, row: Longs, count: int) -> tuple[int, int]:
    """It is divided before it is rounded, so that the mean of equal terms is that term."""
    total, digits, size = row[sums.word :], sums.scratch, sums.size + _QUOTIENT_LIMBS
    if _is_infinite(total):
        return _infinity(total)
    _clear(digits, _QUOTIENT_LIMBS)
    sign = _magnitude(total[_LIMBS:], sums.size, digits[_QUOTIENT_LIMBS:])
    top, rest = max(_top(digits, size), _QUOTIENT_LIMBS), 0
    for limb in range(top, top - _QUOTIENT_LIMBS - 1, -1):
        digits[limb], rest = _divided(rest, digits[limb], count)
    digits[0] |= rest != 0
    leading, exponent = _rounded(digits, _top(digits, size))
    return bits_of_float(sign * math.ldexp(leading, exponent + 32 * (sums.first - _QUOTIENT_LIMBS))), FLOAT


@routine
def read_deviation(sums: Sums, row: Longs, count: int, freedom: int) -> tuple[int, int]:
    """The root of the squared distances from the mean, over `freedom`. What cancels does so before any rounding."""
    total, size = row[sums.word :], sums.size
    if _is_infinite(total):
        return 0, MISSING
    times, digits, spread = sums.scratch, sums.scratch[_COUNT_LIMBS:], sums.scratch[_COUNT_LIMBS + size :]
    _magnitude(total[_LIMBS:], size, digits)
    squares = total[_LIMBS + size :]
    sum_limbs, square_limbs = _top(digits, size) + 1, _top(squares, 2 * size) + 1
    limbs = square_limbs + _COUNT_LIMBS + 1  # the square of the sum is never more than `count` times the squares
    _clear(spread, limbs)
    _add_product(spread, limbs, 1, squares, square_limbs, times, _split_count(count, times))
    _add_product(spread, limbs, -1, digits, sum_limbs, digits, sum_limbs)
    leading, exponent = _rounded(spread, _top(spread, limbs))
    variance = leading * (1 + (exponent & 1)) / (float(count) * max(freedom, 1))
    return bits_of_float(math.ldexp(math.sqrt(variance), (exponent >> 1) + 32 * sums.first)), FLOAT
