"""Arithmetic, the functions of numbers, and conversions between types."""

from collections.abc import Callable
from functools import reduce
from itertools import product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mnemonic_store._base import arrays
from mnemonic_store._base.arrays import BOOLEAN, FLOAT, INTEGER, TEXT
from mnemonic_store._base.units import SECOND as MICROS
from mnemonic_store._patterns.ast import Operation

from .kernels import FIRST, SECOND, interpret
from .values import DATE, NUMBERS, TIME, Values, is_true, is_valid, only

Floats = NDArray[np.float64]

_DECIMAL = r"^[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$"
_INTEGER = r"^[-+]?0*[0-9]{1,19}$"
_WHOLE_FROM = 2.0**52  # no float this large has a fraction
_MOST_DIGITS = 300
_SAFE_DIGITS = 18  # that always fit 64 bits


def calculate(operator: str, *operands: Values) -> Values:
    """`+ - * / %`, `negate` and `abs`."""
    operation, result = Operation(operator, (FIRST, SECOND)[: len(operands)]), Values(operands[0].count)
    for kinds in product(*([kind for kind in NUMBERS if kind in operand.parts] for operand in operands)):
        found = interpret(operation, _result_type(operator, kinds), *zip(operands, kinds, strict=True))
        if kinds.count(DATE) == 1 and operator in ("+", "-"):
            found = Values(found.count, {DATE if kind == TIME else kind: part for kind, part in found.parts.items()})
        result = result.or_else(found)
    return result


def add(left: Values, right: Values) -> Values:
    """Adds numbers, and joins a text to a text or a number."""
    total = calculate("+", left, right)
    if TEXT not in left.parts and TEXT not in right.parts:
        return total
    if left.is_constant and left.count and (prefix := left.texts()[0].as_py()) is not None:
        joined = pc.binary_replace_slice(right.texts(), 0, 0, prefix)  # far quicker than joining two columns
    else:
        joined = pc.binary_join_element_wise(left.texts(), right.texts(), "")
    if left.is_all(TEXT) or right.is_all(TEXT):
        return total.or_else(Values.of(joined))
    return total.or_else(Values.of(only(joined, left.has(TEXT) | right.has(TEXT))))


def of_floats(function: Callable[..., Floats]) -> Callable[..., Values]:
    """Where the function has no value, as for the logarithm of 0, the result is missing."""

    def apply(*operands: Values) -> Values:
        numbers = [operand.floats() for operand in operands]
        with np.errstate(all="ignore"):
            result = function(*(arrays.to_words(part).view(np.float64) for part in numbers))
        known = reduce(np.logical_and, map(is_valid, numbers), ~np.isnan(result))
        return Values(len(result), {FLOAT: only(result + 0.0, known)})  # the sum turns -0.0 into 0.0

    return apply


def logarithm(function: Callable[[Floats], Floats]) -> Callable[..., Values]:
    return of_floats(lambda numbers: function(np.where(numbers == 0, np.nan, numbers)))


@of_floats
def power(base: Floats, exponent: Floats) -> Floats:
    return np.where((base == 0) & (exponent < 0), np.nan, base**exponent)  # a division by zero


@of_floats
def rounded(numbers: Floats, digits: Floats | float = 0.0) -> Floats:
    """By the decimal digits that the number is written with. A tie goes away from zero, but up if `digits` is 0."""
    scale, size = 10.0 ** np.minimum(np.abs(np.trunc(digits)), _MOST_DIGITS), np.abs(numbers)
    up, down = np.where(digits >= 0, scale, 1), np.where(digits >= 0, 1, scale)
    below = np.floor(size * up / down)
    tie = (below + 0.5) * down / up
    rises = np.where((digits == 0) & (numbers < 0), size > tie, size >= tie)
    return np.where(below < _WHOLE_FROM, np.copysign((below + rises) * down / up, numbers), numbers)


def sign(operand: Values) -> Values:
    return Values.of(pc.sign(operand.floats()).cast(pa.int64()))


def to_float(operand: Values) -> Values:
    if TEXT not in operand.parts:
        return Values.of(operand.floats())
    return Values(operand.count, {FLOAT: pc.coalesce(operand.floats(), _floats_in(operand.part(TEXT)))})


def to_integer(operand: Values) -> Values:
    """Drops a fraction. A number that 64 bits cannot hold is missing."""
    if INTEGER in operand.parts and operand.is_all(INTEGER):
        return Values.of(operand.parts[INTEGER])
    found = [pa.nulls(operand.count, pa.int64())]
    for kind, part in operand.parts.items():
        if kind in (INTEGER, BOOLEAN):
            found.insert(0, part.cast(pa.int64()))
        elif kind in (TIME, DATE):
            found.append(pc.divide(part, MICROS))
        elif kind == FLOAT:
            found.append(_truncated(part))
        elif kind == TEXT:
            found.append(_integers_in(part))
    return Values(operand.count, {INTEGER: pc.coalesce(*found)})


def to_boolean(operand: Values) -> Values:
    words = pc.ascii_lower(pc.ascii_trim_whitespace(operand.part(TEXT)))
    read = pa.array([False, True]).take(pc.index_in(words, pa.array(["false", "true"])))
    return Values.of(pc.coalesce(operand.part(BOOLEAN), pc.not_equal(operand.part(INTEGER), 0), read))


def _integers_in(texts: pa.Array) -> pa.Array:
    is_plain = pc.and_(pc.ascii_is_decimal(texts), pc.less_equal(pc.binary_length(texts), _SAFE_DIGITS))
    if not is_plain.false_count:
        return texts.cast(pa.int64())
    is_integer = is_true(pc.match_substring_regex(texts, _INTEGER))
    exact = only(texts, is_integer).cast(pa.decimal128(38, 0))
    fits = pc.and_(pc.greater_equal(exact, -(2**63)), pc.less_equal(exact, 2**63 - 1))
    return pc.coalesce(only(exact, is_true(fits)).cast(pa.int64()), _truncated(_floats_in(only(texts, ~is_integer))))


def _floats_in(texts: pa.Array) -> pa.Array:
    numbers = only(texts, is_true(pc.match_substring_regex(texts, _DECIMAL))).cast(pa.float64())
    return only(numbers, is_true(pc.is_finite(numbers)))


def _truncated(numbers: pa.Array) -> pa.Array:
    fits = pc.and_(pc.greater_equal(numbers, -(2.0**63)), pc.less(numbers, 2.0**63))
    return only(numbers, is_true(fits)).cast(pa.int64(), safe=False)


def _result_type(operator: str, kinds: tuple[str, ...]) -> str:
    """Unless it overflows."""
    has_time = TIME in kinds or DATE in kinds
    if operator == "/" or (operator == "*" and INTEGER not in kinds):
        return FLOAT
    return TIME if has_time else FLOAT if FLOAT in kinds else INTEGER
