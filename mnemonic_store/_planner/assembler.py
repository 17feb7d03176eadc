"""Turns expressions into instructions for the engine's stack machine."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mnemonic_engine.expressions import programs, values
from mnemonic_engine.expressions.cidr import Ranges, ranges_of
from mnemonic_engine.expressions.programs import Choices, Column, Program
from mnemonic_engine.native.structs import Bytes, address_of
from mnemonic_engine.primitives.dictionary import Dictionary, Texts
from mnemonic_store._base import arrays
from mnemonic_store._patterns.ast import (
    Constants,
    EdgeField,
    Expression,
    InRanges,
    Literal,
    OneOf,
    Operation,
    Seconds,
    Untyped,
)
from mnemonic_store._patterns.cidr import read_ranges
from mnemonic_store._patterns.literals import once_per_list
from mnemonic_store._patterns.rewrite import NUMBER, Field
from mnemonic_store._patterns.signatures import HAS_LABEL

Instruction = tuple[int, int, int]

_OPERATORS: dict[str, list[Instruction]] = {
    "=": [(programs.COMPARE, values.EQUAL, 0)],
    "<>": [(programs.COMPARE, values.LESS | values.GREATER | values.UNLIKE, 0)],
    "<": [(programs.COMPARE, values.LESS, 0)],
    "<=": [(programs.COMPARE, values.LESS | values.EQUAL, 0)],
    ">": [(programs.COMPARE, values.GREATER, 0)],
    ">=": [(programs.COMPARE, values.GREATER | values.EQUAL, 0)],
    "+": [(programs.CALCULATE, values.ADD, 0)],
    "-": [(programs.CALCULATE, values.SUBTRACT, 0)],
    "*": [(programs.CALCULATE, values.MULTIPLY, 0)],
    "/": [(programs.CALCULATE, values.DIVIDE, 0)],
    "%": [(programs.CALCULATE, values.REMAINDER, 0)],
    "starts with": [(programs.TEXT_TEST, values.STARTS_WITH, 0)],
    "ends with": [(programs.TEXT_TEST, values.ENDS_WITH, 0)],
    "contains": [(programs.TEXT_TEST, values.CONTAINS, 0)],
    "and": [(programs.JOIN, 0, 0)],
    "or": [(programs.JOIN, 1, 0)],
    "not": [(programs.NOT, 0, 0)],
    "abs": [(programs.ABS, 0, 0)],
    "if positive": [(programs.IF_POSITIVE, 0, 0)],
    "is null": [(programs.IS_NULL, 0, 0)],
    HAS_LABEL: [(programs.IS_TRUE, 0, 0)],
    "negate": [(programs.PUSH, -1, values.INTEGER), (programs.CALCULATE, values.MULTIPLY, 0)],
}


class Input(NamedTuple):
    """A column that a program reads."""

    is_of_edges: bool
    name: str


class Assembler:
    def __init__(self, fetch: Callable[["Assembler", Any], Instruction]) -> None:
        """`fetch` gives the instruction that reads a field, of a match or of a group."""
        self.inputs: dict[object, int] = {}
        self._fetch = fetch
        self._code: list[Instruction] = []
        self._choices: list[Choices] = []
        self._ranges: list[Ranges] = []
        self._texts: list[Bytes] = []  # the code holds their addresses
        self._program: Program | None = None

    def add(self, expression: Expression) -> int:
        """Returns where its code starts."""
        start, self._program = len(self._code) * programs.INSTRUCTION_WORDS, None
        self._emit(expression)
        self._code.append((programs.END, 0, 0))
        return start

    def column_number(self, source: object) -> int:
        return self.inputs.setdefault(source, len(self.inputs))

    def load(self, field: Field, subject: int) -> Instruction:
        if field.name == NUMBER:
            return programs.SUBJECT, subject, 0
        return programs.LOAD, self.column_number(Input(isinstance(field, EdgeField), field.name)), subject

    def program(self, columns: Sequence[Column]) -> Program:
        """`columns` go with `inputs`, in order."""
        if self._program is None:
            code = np.array(self._code, np.int64)
            self._program = Program(code=code, choices=self._choices, ranges=self._ranges, columns=[])
        if not columns:  # as for most searches, of which many small ones would spend a tenth of their time here
            return self._program
        return Program(code=self._program.code, choices=self._choices, ranges=self._ranges, columns=columns)

    def _emit(self, expression: Expression) -> None:
        match expression:
            case Literal() | Seconds():
                self._code.append((programs.PUSH, *self._constant(expression)))
                if isinstance(expression, Untyped):
                    self._code.append((programs.OR_TEXT, *self._constant(Literal(expression.text))))
            case OneOf(operand, constants):
                self._emit(operand)
                self._code.append((programs.ONE_OF, len(self._choices), 0))
                self._choices.append(_choices(constants))
            case InRanges(operand, constants):
                self._emit(operand)
                self._code.append((programs.IN_RANGES, len(self._ranges), 0))
                self._ranges.append(_ranges(constants))
            case Operation(operator, (first, *rest)):
                self._emit(first)
                for operand in rest:
                    self._emit(operand)
                    self._code += _OPERATORS[operator]
                if not rest:
                    self._code += _OPERATORS[operator]
            case _:  # a field; a list is assembled item by item
                self._code.append(self._fetch(self, expression))

    def _constant(self, constant: Literal | Seconds) -> tuple[int, int]:
        match constant:
            case Seconds(micros):
                return micros, values.TIME
            case Literal(bool(truth)):
                return int(truth), values.BOOLEAN
            case Literal(int(number)):
                return number, values.INTEGER
            case Literal(float(number)):
                return int(np.float64(number).view(np.int64)), values.FLOAT
            case Literal(str(text)):
                self._texts.append(Texts.of([text]).data)
                return address_of(self._texts[-1]), len(self._texts[-1]) << values.TAG_BITS | values.TEXT
        return 0, values.MISSING


@once_per_list
def _ranges(constants: Constants) -> Ranges:
    return ranges_of(*read_ranges(constants))


@once_per_list
def _choices(constants: Constants) -> Choices:
    items, are_texts = constants.items, constants.types == {str}
    words = items if are_texts else [item for item in items if isinstance(item, str)]
    texts = Dictionary.of(arrays.to_texts(pa.array(words, pa.large_string())))
    others = (() if are_texts else items) + getattr(constants, "readings", ())
    plain = [item.micros / 1e6 if isinstance(item, Seconds) else item for item in others]
    numbers = [item for item in plain if isinstance(item, int | float) and not isinstance(item, bool)]
    integers = {int(number) for number in numbers if -(2**63) <= number < 2**63 and number == int(number)}
    fractions = np.array([number for number in numbers if number not in integers], np.float64).view(np.int64)
    return Choices(
        integers=np.array(sorted(integers), np.int64),
        integer_count=len(integers),
        fractions=np.sort(fractions),
        fraction_count=len(fractions),
        texts=texts,
        booleans=sum(1 << truth for truth in {item for item in plain if isinstance(item, bool)}),
        has_null=None in plain,
        is_empty=not items,
    )
