"""Comparisons and three-valued logic."""

from functools import reduce
from itertools import product

import numpy as np
import pyarrow.compute as pc

from mnemonic_engine.native.structs import Longs
from mnemonic_store._base.arrays import BOOLEAN, TEXT
from mnemonic_store._patterns.ast import Operation

from .kernels import FIRST, SECOND, interpret
from .values import LIST, NUMBERS, Values, truths

COMPARISONS = {
    "=": pc.equal,
    "<>": pc.not_equal,
    "<": pc.less,
    "<=": pc.less_equal,
    ">": pc.greater,
    ">=": pc.greater_equal,
}
_COMPARABLE = [*product(NUMBERS, NUMBERS), (BOOLEAN, BOOLEAN), (TEXT, TEXT)]


def compare(operator: str, left: Values, right: Values) -> Values:
    """Unlike values differ, and have no order."""
    found = []
    for one, other in _COMPARABLE:
        if one == other and one in left.parts and one in right.parts:
            found.append(COMPARISONS[operator](left.parts[one], right.parts[one]))
        elif one in left.parts and other in right.parts:
            operation = Operation(operator, (FIRST, SECOND))
            found.append(interpret(operation, BOOLEAN, (left, one), (right, other)).part(BOOLEAN))
    is_one_type = len(found) == len(left.parts) == len(right.parts) == 1
    if operator in ("=", "<>") and not is_one_type:
        are_lists = left.has(LIST) & right.has(LIST)
        if are_lists.any():
            equal = _equal_lists(left, right).where(are_lists)
            found.append((equal if operator == "=" else negation(equal)).part(BOOLEAN))
        found.append(truths(np.full(left.count, operator == "<>"), left.has() & right.has() & ~are_lists).part(BOOLEAN))
    return Values.of(pc.coalesce(*found) if found else Values(left.count).part(BOOLEAN))


def compare_with(operator: str, left: Values, constant: Values) -> Values:
    """As `compare`, with one row on the right."""
    kind = next(iter(constant.parts), "")
    if len(constant.parts) == 1 and (kind, kind) in _COMPARABLE and left.is_all(kind):
        return Values.of(COMPARISONS[operator](left.part(kind), constant.parts[kind][0]))
    return compare(operator, left, constant.repeat(left.count))


def negation(operand: Values) -> Values:
    return Values.of(pc.invert(operand.part(BOOLEAN)))


def joined(operator: str, *operands: Values) -> Values:
    join = {"and": pc.and_kleene, "or": pc.or_kleene, "xor": pc.xor}[operator]
    return Values.of(reduce(join, (operand.part(BOOLEAN) for operand in operands)))


def any_by_row(verdicts: Values, rows: Longs, count: int) -> Values:
    """For each of `count` rows, the OR of the verdicts that belong to it."""
    holds = np.bincount(rows[verdicts.holds()], minlength=count) > 0
    return truths(holds, holds | (np.bincount(rows[~verdicts.has(BOOLEAN)], minlength=count) == 0))


def _equal_lists(left: Values, right: Values) -> Values:
    are_as_long = left.sizes() == right.sizes()
    (rows, ones), (_, others) = left.where(are_as_long).flattened(), right.where(are_as_long).flattened()
    differ = any_by_row(compare("<>", ones, others), rows, left.count)
    return joined("and", truths(are_as_long), negation(differ))
