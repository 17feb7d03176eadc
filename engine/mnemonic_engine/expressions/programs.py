"""Conditions and returned values as data: instructions for a small stack machine, so that no pattern is compiled."""

from collections.abc import Sequence

import numpy as np

from mnemonic_engine.native.intrinsics import bits_of_float, bytes_at, copy_bytes
from mnemonic_engine.native.jit import inline, kernel, routine
from mnemonic_engine.native.structs import Bytes, Longs, Struct
from mnemonic_engine.primitives.buffer import Buffer, reserve, words
from mnemonic_engine.primitives.dictionary import NONE, Dictionary, number_of
from mnemonic_engine.primitives.pager import Pager, page_in
from mnemonic_engine.primitives.sorting import first_at_least
from mnemonic_engine.primitives.text_heap import TextSpans, text_at

from .cidr import Ranges, is_within
from .values import (
    ADD,
    BOOLEAN,
    EQUAL,
    GREATER,
    INTEGER,
    KIND_MASK,
    LESS,
    MISSING,
    MULTIPLY,
    TAG_BITS,
    TEXT,
    UNLIKE,
    as_float,
    calculate,
    compare,
    holds_text,
    is_number,
    is_text,
)

# An instruction is three words: one of these, and the two arguments shown.
INSTRUCTION_WORDS = 3
(
    PUSH,  # word, tag
    LOAD,  # column, subject
    SUBJECT,  # subject: its row number, which tells two vertices apart
    ENTRY,  # pattern edge, word << TAG_BITS | tag: a word of the edge chosen for it
    INCLUDED,  # pattern edge, word: a value and its tag from the chosen edge's included columns
    COMPARE,  # outcomes
    CALCULATE,  # operator
    TEXT_TEST,  # test
    JOIN,  # the truth value that decides: 0 for AND, 1 for OR
    NOT,
    ABS,
    IF_POSITIVE,  # any other value becomes missing
    IS_NULL,
    IS_TRUE,
    ONE_OF,  # choices
    IN_RANGES,  # ranges
    OR_TEXT,  # word, tag: a text that takes the top value's place if the value below it is a text
    END,
) = range(18)
NO_NULLS, BY_PRESENCE, ZERO_IS_MISSING, BY_SPAN = range(4)  # the last is for texts that are numbered by row
_STACK_DEPTH = 256
_JOINED_WORDS = 1 << 18


class Column(Struct):
    """The values of one field, by row."""

    tag: int
    values: Longs  # for text, numbers in `texts`
    nulls: int  # how to tell a missing value
    present: Bytes
    pager: Pager  # of those two arrays
    texts: TextSpans


class Choices(Struct):
    """The list of an IN."""

    integers: Longs  # sorted
    integer_count: int
    fractions: Longs  # the bits of the other numbers, sorted
    fraction_count: int
    texts: Dictionary
    booleans: int  # bit 0 for false, bit 1 for true
    has_null: int
    is_empty: int


class Program(Struct):
    code: Longs
    columns: Sequence[Column]
    choices: Sequence[Choices]
    ranges: Sequence[Ranges]
    included_texts: TextSpans  # a text in an included column is a number in this dictionary


class Interpreter(Struct):
    """One thread's state."""

    program: Program
    subjects: Longs  # for each subject, its row in the columns
    entries: Buffer
    chosen: Longs  # for each pattern edge, the offset of its entry
    stack: Longs  # a word and a tag for each value
    joined: Buffer  # the texts that `+` has made for the expression at hand

    def __init__(self, **fields: object) -> None:
        super().__init__(stack=np.zeros(2 * _STACK_DEPTH, np.int64), joined=Buffer(_JOINED_WORDS), **fields)


@inline
def _text(texts: TextSpans, number: int) -> tuple[int, int]:
    start, size = text_at(texts, number)
    return start, size << TAG_BITS | TEXT


@inline
def read_value(column: Column, row: int) -> tuple[int, int]:
    if column.nulls == BY_SPAN:
        text = _text(column.texts, row)
        return text if column.texts.spans[2 * row] else (0, MISSING)
    page_in(column.pager, row)
    if column.tag == MISSING or (column.nulls == BY_PRESENCE and not column.present[row]):
        return 0, MISSING
    if column.nulls == ZERO_IS_MISSING and column.values[row] == 0:
        return 0, MISSING
    if column.tag == TEXT:
        return _text(column.texts, column.values[row])
    return column.values[row], column.tag


@inline
def _is_among(values: Longs, count: int, word: int) -> bool:
    position = first_at_least(values, 1, 0, count, word)
    return position < count and values[position] == word


@routine
def _one_of(choices: Choices, word: int, tag: int) -> tuple[int, int]:
    found = False
    if tag == INTEGER:
        found = _is_among(choices.integers, choices.integer_count, word)
    elif is_number(tag):
        number = as_float(word, tag)
        if abs(number) < 2.0**63 and number == int(number):
            found = _is_among(choices.integers, choices.integer_count, int(number))
        else:
            found = _is_among(choices.fractions, choices.fraction_count, bits_of_float(number))
    elif is_text(tag):
        found = number_of(choices.texts, bytes_at(word), tag >> TAG_BITS) != NONE
    elif tag == BOOLEAN:
        found = choices.booleans >> word & 1 == 1
    if not found and not choices.is_empty and (choices.has_null or tag == MISSING):
        return 0, MISSING
    return int(found), BOOLEAN


@inline
def read_operand(interpreter: Interpreter, operation: int, first: int, second: int) -> tuple[int, int]:
    if operation == PUSH:
        return first, second
    if operation == LOAD:
        return read_value(interpreter.program.columns[first], interpreter.subjects[second])
    if operation == SUBJECT:
        return interpreter.subjects[first], INTEGER
    entry = words(interpreter.entries)[interpreter.chosen[first] :]
    if operation == ENTRY:
        return entry[second >> TAG_BITS], second & KIND_MASK
    if entry[second + 1] == TEXT:
        return _text(interpreter.program.included_texts, entry[second])
    return entry[second], entry[second + 1]


@inline
def _binary(operation: int, variant: int, left: int, left_tag: int, right: int, right_tag: int) -> tuple[int, int]:
    if operation == JOIN:
        if (left_tag == BOOLEAN and left == variant) or (right_tag == BOOLEAN and right == variant):
            return variant, BOOLEAN
        return 1 - variant, BOOLEAN if left_tag == BOOLEAN and right_tag == BOOLEAN else MISSING
    if left_tag == MISSING or right_tag == MISSING:
        return 0, MISSING
    if operation == COMPARE:
        outcome = compare(left, left_tag, right, right_tag)
        if outcome == UNLIKE and variant != EQUAL and variant != LESS | GREATER | UNLIKE:
            return 0, MISSING
        return int(outcome & variant != 0), BOOLEAN
    if operation == CALCULATE:
        return calculate(variant, left, left_tag, right, right_tag)
    if is_text(left_tag) and is_text(right_tag):
        return int(holds_text(variant, left, left_tag, right, right_tag)), BOOLEAN
    return 0, MISSING


@inline
def _unary(program: Program, operation: int, variant: int, word: int, tag: int) -> tuple[int, int]:
    if operation == NOT:
        return (1 - word, BOOLEAN) if tag == BOOLEAN else (0, MISSING)
    if operation == IS_NULL:
        return int(tag == MISSING), BOOLEAN
    if operation == IS_TRUE:
        return int(tag == BOOLEAN and word == 1), BOOLEAN
    if operation == IF_POSITIVE:
        return word, tag if is_number(tag) and word > 0 else MISSING
    if operation == ONE_OF:
        return _one_of(program.choices[variant], word, tag)
    if operation == IN_RANGES:
        if not is_text(tag):
            return 0, MISSING
        return int(is_within(program.ranges[variant], bytes_at(word), tag >> TAG_BITS)), BOOLEAN
    return calculate(MULTIPLY, word, tag, -1 if word < 0 else 1, INTEGER)  # a float's sign is its word's, too


@routine
def _join_texts(interpreter: Interpreter, top: int) -> tuple[int, int]:
    """The two from `top` on. If the buffer moves, the stack's texts in it move along."""
    joined, stack = interpreter.joined, interpreter.stack
    left, right, before = stack[top + 1] >> TAG_BITS, stack[top + 3] >> TAG_BITS, joined.start
    if not reserve(joined, (left + right) // 8 + 1):
        return 0, MISSING
    for place in range(0, top + 4, 2):
        if is_text(stack[place + 1]) and before <= stack[place] < before + 8 * joined.used:
            stack[place] += joined.start - before
    start = joined.start + 8 * joined.used
    copy_bytes(bytes_at(start), bytes_at(stack[top]), left)
    copy_bytes(bytes_at(start + left), bytes_at(stack[top + 2]), right)
    joined.used += (left + right) // 8 + 1
    return start, (left + right) << TAG_BITS | TEXT


@routine
def evaluate(interpreter: Interpreter, start: int) -> tuple[int, int]:
    code, stack, top = interpreter.program.code[start:], interpreter.stack, -2
    interpreter.joined.used = 0
    while code[0] != END:
        if code[0] < COMPARE:
            word, tag = read_operand(interpreter, code[0], code[1], code[2])
            top += 2
        elif code[0] < NOT:
            top -= 2
            if code[0] == CALCULATE and code[1] == ADD and is_text(stack[top + 1]) and is_text(stack[top + 3]):
                word, tag = _join_texts(interpreter, top)
            else:
                word, tag = _binary(code[0], code[1], stack[top], stack[top + 1], stack[top + 2], stack[top + 3])
        elif code[0] == OR_TEXT:
            word, tag = (code[1], code[2]) if is_text(stack[top - 1]) else (stack[top], stack[top + 1])
        else:
            word, tag = _unary(interpreter.program, code[0], code[1], stack[top], stack[top + 1])
        stack[top], stack[top + 1] = word, tag
        code = code[INSTRUCTION_WORDS:]
    return stack[0], stack[1]


@inline
def holds(interpreter: Interpreter, start: int) -> bool:
    word, tag = evaluate(interpreter, start)
    return tag == BOOLEAN and word == 1


@kernel
def evaluate_rows(interpreter: Interpreter, start: int, count: int, results: Longs, tags: Longs) -> None:
    """Evaluates an expression whose one subject is the row."""
    for row in range(count):
        interpreter.subjects[0] = row
        results[row], tags[row] = evaluate(interpreter, start)
