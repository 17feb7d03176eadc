"""Has the engine's own interpreter work out one operator, so that a column and a search give the same values."""

import numpy as np

from mnemonic_engine.expressions import programs, values
from mnemonic_engine.expressions.programs import Column, Interpreter, evaluate_rows
from mnemonic_store._base import arrays
from mnemonic_store._base.arrays import BOOLEAN, FLOAT, INTEGER
from mnemonic_store._patterns.ast import Expression, GroupField
from mnemonic_store._planner.assembler import Assembler

from .values import DATE, TIME, Values

FIRST, SECOND = GroupField(0), GroupField(1)
_TAGS = {BOOLEAN: values.BOOLEAN, INTEGER: values.INTEGER, FLOAT: values.FLOAT, TIME: values.TIME}


def interpret(expression: Expression, expected: str, *operands: tuple[Values, str]) -> Values:
    """FIRST and SECOND stand for the operands, each in its rows of one type. The result has at least that part."""
    assembler = Assembler(lambda _, operand: (programs.LOAD, operand.number, 0))
    start, count = assembler.add(expression), operands[0][0].count
    program = assembler.program([_column(*operand) for operand in operands])
    words, tags = np.empty(count, np.int64), np.empty(count, np.int64)
    evaluate_rows(Interpreter(program=program, subjects=np.zeros(1, np.int64)), start, count, words, tags)
    rows = {kind: tags == tag for kind, tag in _TAGS.items()}
    parts = {
        kind: arrays.from_words(words, INTEGER if kind == TIME else kind, present.view(np.uint8))
        for kind, present in rows.items()
        if kind == expected or present.any()
    }
    return Values(count, parts)


def _column(operand: Values, kind: str) -> Column:
    column = arrays.to_column(operand.part(kind))
    if kind in (TIME, DATE) and column.tag != values.MISSING:
        column.tag = values.TIME
    return column
