"""Recognises the conditions that only bound the time between two edges. The search uses those to cut its lists."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.search.plans import UNBOUNDED, close_bounds
from mnemonic_store._base import limits
from mnemonic_store._base.units import SECOND
from mnemonic_store._patterns.ast import EdgeField, Expression, Literal, Operation, Seconds
from mnemonic_store._patterns.rewrite import MIRRORED


class TimeBound(NamedTuple):
    """The time of edge `later` exceeds that of `earlier` by at most `micros`."""

    earlier: int
    later: int
    micros: int


class _Sum(NamedTuple):
    times: Counter[int]  # each edge's coefficient
    micros: int
    is_exact: bool  # is computed in microseconds, as against plain numbers


def time_bounds_in(condition: Expression) -> list[TimeBound] | None:
    """Time bounds that say exactly what the condition does, if there are any."""
    if not isinstance(condition, Operation) or condition.operator not in MIRRORED:
        return None
    operator, (left, right) = condition.operator, condition.operands
    if operator in (">", ">="):
        operator, left, right = MIRRORED[operator], right, left
    match left:
        case Operation("abs", (inner,)) if operator != "=":
            sides = [
                time_bounds_in(Operation(operator, (side, right))) for side in (inner, Operation("negate", (inner,)))
            ]
            return sides[0] + sides[1] if sides[0] and sides[1] else None
    difference = _as_sum(Operation("-", (left, right)))
    if difference is None or sorted(count for count in difference.times.values() if count) != [-1, 1]:
        return None
    (earlier,), (later,) = -difference.times, +difference.times
    bounds = [TimeBound(earlier, later, -difference.micros - (operator == "<"))]
    return [*bounds, TimeBound(later, earlier, difference.micros)] if operator == "=" else bounds


def bound_matrix(edge_count: int, within: int | None, bounds: Iterable[TimeBound]) -> Longs | None:
    """[i, j] is the most by which edge j's time can exceed edge i's. None if the bounds contradict each other."""
    matrix = np.where(np.eye(edge_count, dtype=bool), 0, UNBOUNDED if within is None else min(within, UNBOUNDED))
    for earlier, later, micros in bounds:
        matrix[earlier, later] = min(matrix[earlier, later], micros)
    return close_bounds(matrix)


def _as_sum(expression: Expression) -> _Sum | None:
    found = None
    match expression:
        case EdgeField(edge, "time"):
            found = _Sum(Counter([edge]), 0, True)
        case Seconds(micros):
            found = _Sum(Counter(), micros, True)
        case Literal(int() | float() as number) if expression.kind != "bool" and abs(number) < limits.TIME:
            micros = round(number * SECOND)
            found = _Sum(Counter(), micros, False) if micros / SECOND == number else None
        case Operation("negate", (operand,)):
            found = _combined(_Sum(Counter(), 0, False), _as_sum(operand), -1)
        case Operation("+" | "-" as operator, (left, right)):
            found = _combined(_as_sum(left), _as_sum(right), 1 if operator == "+" else -1)
    return found if found and abs(found.micros) <= limits.TIME else None


def _combined(left: _Sum | None, right: _Sum | None, sign: int) -> _Sum | None:
    if left is None or right is None or not (left.is_exact or right.is_exact):
        return None
    times = left.times.copy()
    times.update({edge: sign * count for edge, count in right.times.items()})
    return _Sum(times, left.micros + sign * right.micros, True)
