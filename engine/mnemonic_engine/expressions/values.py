"""What the operators of the pattern language do. A value is a word and a tag that says how to read the word."""

from mnemonic_engine.native.intrinsics import (
    bits_of_float,
    bytes_at,
    difference_overflows,
    float_from_bits,
    float_remainder,
    product_overflows,
    sum_overflows,
)
from mnemonic_engine.native.jit import inline, routine
from mnemonic_engine.primitives.dictionary import same_bytes

# Tags. A TIME counts microseconds and stands for seconds. A TEXT is an address, with its size in the tag's upper bits.
MISSING, BOOLEAN, INTEGER, FLOAT, TIME, TEXT = range(6)
TAG_BITS = 3
KIND_MASK = (1 << TAG_BITS) - 1
SECOND = 1_000_000
_BEYOND_INTEGERS = 2.0**63

ADD, SUBTRACT, MULTIPLY, DIVIDE, REMAINDER = range(5)
STARTS_WITH, ENDS_WITH, CONTAINS = range(3)
# Outcomes of a comparison. An operator is the set of outcomes for which it is true.
LESS, EQUAL, GREATER, UNLIKE = 1, 2, 4, 8


@inline
def is_number(tag: int) -> bool:
    return INTEGER <= tag <= TIME


@inline
def is_text(tag: int) -> bool:
    return tag & KIND_MASK == TEXT


@inline
def as_float(word: int, tag: int) -> float:
    if tag == FLOAT:
        return float_from_bits(word)
    return word / SECOND if tag == TIME else float(word)


@inline
def _truncating_remainder(left: int, right: int) -> int:
    remainder = left % right if right != -1 else 0
    return remainder - right if remainder != 0 and (left < 0) != (right < 0) else remainder


@inline
def _as_micros(word: int, tag: int) -> tuple[int, bool]:
    if tag == FLOAT:
        micros = float_from_bits(word) * SECOND
        return (round(micros), True) if abs(micros) < _BEYOND_INTEGERS else (0, False)
    if tag == INTEGER:
        return (0, False) if product_overflows(word, SECOND) else (word * SECOND, True)
    return word, True


@inline
def _exactly(operator: int, left: int, right: int) -> tuple[int, bool]:
    if operator == ADD and not sum_overflows(left, right):
        return left + right, True
    if operator == SUBTRACT and not difference_overflows(left, right):
        return left - right, True
    if operator == MULTIPLY and not product_overflows(left, right):
        return left * right, True
    if operator == REMAINDER and right != 0:
        return _truncating_remainder(left, right), True
    return 0, False


@routine
def calculate(operator: int, left: int, left_tag: int, right: int, right_tag: int) -> tuple[int, int]:
    """Exact where integers and times allow it, else in floating point."""
    if not (is_number(left_tag) and is_number(right_tag)):
        return 0, MISSING
    highest, lowest = max(left_tag, right_tag), min(left_tag, right_tag)
    if highest == INTEGER or (highest == TIME and lowest == INTEGER and operator == MULTIPLY):
        result, exact = _exactly(operator, left, right)
        if exact:
            return result, highest
    elif highest == TIME and operator != MULTIPLY:
        left_micros, left_fits = _as_micros(left, left_tag)
        right_micros, right_fits = _as_micros(right, right_tag)
        result, exact = _exactly(operator, left_micros, right_micros)
        if exact and left_fits and right_fits:
            return result, TIME

    first, second = as_float(left, left_tag), as_float(right, right_tag)
    if operator == ADD:
        number = first + second
    elif operator == SUBTRACT:
        number = first - second
    elif operator == MULTIPLY:
        number = first * second
    elif second == 0:
        return 0, MISSING
    else:
        number = first / second if operator == DIVIDE else float_remainder(first, second)
    return (bits_of_float(number), FLOAT) if number == number else (0, MISSING)


@inline
def _order(left: int, right: int) -> int:
    return LESS if left < right else GREATER if left > right else EQUAL


@routine
def compare(left: int, left_tag: int, right: int, right_tag: int) -> int:
    """The outcome for two values that are not missing."""
    if is_text(left_tag) and is_text(right_tag):
        first, second = bytes_at(left), bytes_at(right)
        for index in range(min(left_tag, right_tag) >> TAG_BITS):
            if first[index] != second[index]:
                return _order(first[index], second[index])
        return _order(left_tag, right_tag)
    if left_tag == right_tag and left_tag != FLOAT:
        return _order(left, right)
    if not (is_number(left_tag) and is_number(right_tag)):
        return UNLIKE
    one, other = as_float(left, left_tag), as_float(right, right_tag)
    if one != other:
        return LESS if one < other else GREATER
    # Rounding can only have hidden a difference, in the last digits of a large integer or time.
    if left_tag == INTEGER and right_tag == FLOAT:
        return _order(left, int(other)) if other < _BEYOND_INTEGERS else LESS
    if left_tag == FLOAT and right_tag == INTEGER:
        return _order(int(one), right) if one < _BEYOND_INTEGERS else GREATER
    if FLOAT not in (left_tag, right_tag):
        return _order(_as_micros(left, left_tag)[0], _as_micros(right, right_tag)[0])
    return EQUAL


@routine
def holds_text(test: int, whole: int, whole_tag: int, part: int, part_tag: int) -> bool:
    size = part_tag >> TAG_BITS
    slack = (whole_tag >> TAG_BITS) - size
    if slack < 0:
        return False
    for start in range(slack if test == ENDS_WITH else 0, 1 if test == STARTS_WITH else slack + 1):
        if same_bytes(bytes_at(whole + start), bytes_at(part), size):
            return True
    return False
