"""What Python's operators do to the values that a user's function reads. See `mnemonic_engine.expressions.values`.

One kernel does it all, and is compiled once for an installation. A function that uses it only holds its address.
"""

import math

from mnemonic_engine.expressions import values
from mnemonic_engine.expressions.values import (
    BOOLEAN,
    FLOAT,
    INTEGER,
    MISSING,
    TAG_BITS,
    TEXT,
    TIME,
    as_float,
    calculate,
    compare,
    holds_text,
    is_number,
    is_text,
)
from mnemonic_engine.native.intrinsics import bits_of_float, bytes_at, reallocate, release
from mnemonic_engine.native.jit import inline, kernel, routine
from mnemonic_engine.native.structs import Longs

# After the five operators of patterns. COMPARE has the wanted outcomes added to it, and TEXT_TEST the test.
FLOOR_DIVIDE, MODULO, POWER, AND, OR, XOR, SHIFT_LEFT, SHIFT_RIGHT, TO_MICROS = range(5, 14)
TEXT_TEST, COMPARE = 16, 32
# The tag of one of numba's texts that is not ASCII. Above it are the bytes in a character, and above those its length.
WIDE_TEXT = TEXT + 1
MISTYPED = -1  # in place of a tag, where Python would raise a TypeError


@routine
def _encoded(start: int, tag: int) -> tuple[int, int]:
    """A wide text as UTF-8, in memory that the caller releases."""
    width, length = tag >> TAG_BITS & values.KIND_MASK, tag >> 2 * TAG_BITS
    made, size = reallocate(0, 4 * length), 0
    source, target = bytes_at(start), bytes_at(made)
    for index in range(length if made else 0):
        code = 0
        for byte in range(width):
            code |= int(source[index * width + byte]) << 8 * byte
        further = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000)
        target[size] = code >> 6 * further | (0xFF80 >> further if further else 0)
        for place in range(1, further + 1):
            target[size + place] = 0x80 | code >> 6 * (further - place) & 0x3F
        size += 1 + further
    return made, size << TAG_BITS | TEXT


@inline
def _as_whole(word: int, tag: int) -> tuple[int, bool]:
    """So that a verdict stays the same when an attribute's integers become floats."""
    if tag == INTEGER:
        return word, True
    number = as_float(word, tag)
    return (int(number), True) if abs(number) < 2.0**63 and number == int(number) else (0, False)


@inline
def _on_bits(operator: int, left: int, right: int) -> tuple[int, int]:
    if operator == AND:
        return left & right, INTEGER
    if operator == OR:
        return left | right, INTEGER
    if operator == XOR:
        return left ^ right, INTEGER
    if operator == SHIFT_RIGHT and right >= 0:
        return left >> min(right, 63), INTEGER
    return calculate(values.MULTIPLY, left, INTEGER, 1 << right, INTEGER) if 0 <= right < 63 else (0, MISSING)


@inline
def _floored(operator: int, left: int, left_tag: int, right: int, right_tag: int) -> tuple[int, int]:
    """Python rounds a quotient down, and patterns round it towards zero."""
    rest, tag = calculate(values.REMAINDER, left, left_tag, right, right_tag)
    if tag == MISSING:
        return 0, MISSING
    is_short = as_float(rest, tag) != 0 and (rest < 0) != (right < 0)
    if operator == MODULO:
        return calculate(values.ADD, rest, tag, right, right_tag) if is_short else (rest, tag)
    if tag == INTEGER and right != -1:
        return left // right, INTEGER
    exact, exact_tag = calculate(values.SUBTRACT, left, left_tag, rest, tag)
    quotient = as_float(exact, exact_tag) / as_float(right, right_tag)
    return bits_of_float((float(round(quotient)) if abs(quotient) < 2.0**53 else quotient) - is_short), FLOAT


@inline
def _on_numbers(operator: int, left: int, left_tag: int, right: int, right_tag: int) -> tuple[int, int]:
    if operator < FLOOR_DIVIDE:
        return calculate(operator, left, left_tag, right, right_tag)
    if operator < POWER:
        return _floored(operator, left, left_tag, right, right_tag)
    if operator == POWER:
        number = math.pow(as_float(left, left_tag), as_float(right, right_tag))
        return (bits_of_float(number), FLOAT) if number == number else (0, MISSING)
    if operator == TO_MICROS:
        micros = min(max(as_float(left, left_tag) * values.SECOND, -(2.0**60)), 2.0**60)
        return left if left_tag == TIME else round(micros), INTEGER
    first, is_first_whole = _as_whole(left, left_tag)
    second, is_second_whole = _as_whole(right, right_tag)
    return _on_bits(operator, first, second) if is_first_whole and is_second_whole else (0, MISSING)


@kernel
def operate(operator: int, left: int, left_tag: int, right: int, right_tag: int, word: Longs) -> int:
    """Sets `word[0]` and returns its tag, or MISTYPED. A test is never missing: it is false if an operand is."""
    held = 0  # only one side can be numba's
    if left_tag & values.KIND_MASK == WIDE_TEXT:
        left, left_tag = _encoded(left, left_tag)
        held = left
    elif right_tag & values.KIND_MASK == WIDE_TEXT:
        right, right_tag = _encoded(right, right_tag)
        held = right
    left_tag, right_tag = INTEGER if left_tag == BOOLEAN else left_tag, INTEGER if right_tag == BOOLEAN else right_tag
    word[0], tag = 0, BOOLEAN if operator >= TEXT_TEST else MISSING
    is_text_test = TEXT_TEST <= operator < COMPARE
    if left_tag == MISSING or right_tag == MISSING:
        pass
    elif operator >= COMPARE:
        outcome = compare(left, left_tag, right, right_tag)
        word[0] = outcome & operator != 0
        tag = MISTYPED if outcome == values.UNLIKE and operator != COMPARE | values.EQUAL else tag
    elif is_text_test and is_text(left_tag) and is_text(right_tag):
        word[0] = holds_text(operator - TEXT_TEST, left, left_tag, right, right_tag)
    elif not is_text_test and is_number(left_tag) and is_number(right_tag):
        word[0], tag = _on_numbers(operator, left, left_tag, right, right_tag)
    else:
        tag = MISTYPED
    if held:
        release(held)
    return tag
