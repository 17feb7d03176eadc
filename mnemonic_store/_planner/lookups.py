"""Finds the conditions that the search can answer from a hub's list once that is sorted by a value."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from math import inf
from typing import NamedTuple

from mnemonic_engine.expressions.values import EQUAL, GREATER, LESS, UNLIKE
from mnemonic_engine.search.plans import MOST_SHARING, Condition, Lookup
from mnemonic_store._patterns.ast import Edge, Expression, Literal, Operation, Seconds, Untyped, walk
from mnemonic_store._patterns.rewrite import MIRRORED, NUMBER, edges_of, fields_of, vertices_of

from .assembler import Assembler

_OUTCOMES = {"=": EQUAL, "<": LESS, "<=": LESS | EQUAL, ">": GREATER, ">=": GREATER | EQUAL}
_OPPOSITES = {"=": "<>", "<>": "=", "<": ">=", "<=": ">", ">": "<=", ">=": "<", "and": "or", "or": "and"}
_MOST_ALTERNATIVES = 4  # each has an index
_ROUNDING = 1e-12  # more than floats are ever off, as a share of the terms


class _Comparison(NamedTuple):
    value: Expression
    outcomes: int
    bound: Expression


def lookups_in(conditions: Sequence[Expression], edges: Sequence[Edge], assembler: Assembler) -> list[Lookup]:
    """Those whose values are made of the same fields share an index. Equalities come first: they leave the least."""
    lookups: list[Lookup] = []

    def add(edge: int, end: int, comparison: _Comparison, sharing: int, alternatives: int) -> None:
        value, outcomes, bound = comparison
        other_side = Condition(assembler.add(bound), edges_of(bound), vertices_of(bound))
        lookups.append(Lookup(other_side, edge, end, assembler.add(value), outcomes, sharing, alternatives))

    for edge, end in ((number, end) for number, one in enumerate(edges) for end in {one.src, one.dst}):
        clauses = [clause for test in conditions for clause in _clauses(test, partial(_is_for_list, edge, end))]
        sharing = defaultdict[frozenset[Expression], list[_Comparison]](list)
        for (comparison,) in sorted(
            (one for one in clauses if len(one) == 1), key=lambda one: one[0].outcomes != EQUAL
        ):
            sharing[frozenset(fields_of(comparison.value))].append(comparison)
        for group in sharing.values():
            for place, comparison in enumerate(group := group[:MOST_SHARING]):
                add(edge, end, comparison, 0 if place else len(group), 0 if place else 1)
        for clause in (one for one in clauses if 1 < len(one) <= _MOST_ALTERNATIVES):
            for place, comparison in enumerate(clause):
                add(edge, end, comparison, 1, 0 if place else len(clause))
    return lookups


def _is_for_list(edge: int, end: int, comparison: _Comparison) -> bool:
    value, _, bound = comparison
    return edges_of(value) <= {edge} - edges_of(bound) and vertices_of(value) <= {end} and any(fields_of(value))


def _clauses(condition: Expression, is_of_use: Callable[[_Comparison], bool]) -> Iterator[list[_Comparison]]:
    """Wherever the condition holds, so does some comparison of each."""
    match condition:
        case Operation("not", (Operation(operator, operands),)) if operator in _OPPOSITES:
            operands = tuple(Operation("not", (part,)) for part in operands) if operator in ("and", "or") else operands
            yield from _clauses(Operation(_OPPOSITES[operator], operands), is_of_use)
        case Operation("and", operands):
            yield from (clause for operand in operands for clause in _clauses(operand, is_of_use))
        case Operation("or", operands):
            if all(firsts := [next(_clauses(operand, is_of_use), []) for operand in operands]):
                yield [comparison for clause in firsts for comparison in clause]
        case Operation("<>", operands) if not any(field.name in ("id", NUMBER) for field in fields_of(condition)):
            yield from _clauses(Operation("or", (Operation("<", operands), Operation(">", operands))), is_of_use)
        case Operation(operator, (left, right)) if operator in _OUTCOMES:
            both = *_comparisons(left, operator, right), *_comparisons(right, MIRRORED[operator], left)
            yield from ([comparison] for comparison in both if is_of_use(comparison))
            for implied in (*_multiplied_out(left, operator, right), *_multiplied_out(right, MIRRORED[operator], left)):
                yield from _clauses(implied, is_of_use)


def _multiplied_out(value: Expression, operator: str, bound: Expression) -> Iterator[Expression]:
    """What a constant bound on a quotient implies for its dividend: a comparison for each sign of the divisor."""
    match value, bound:
        case Operation("/", (dividend, divisor)), Literal(int() | float() as ratio) if not _has_times(value):
            for side, slack in ((">=", -_ROUNDING), ("<=", _ROUNDING)):
                if _OUTCOMES[operator] | _OUTCOMES[side] == _OUTCOMES[side] and _ROUNDING < abs(ratio) < inf:
                    factor = ratio + slack * abs(ratio)
                    above = Operation("*", (Operation("if positive", (divisor,)), Literal(factor)))
                    below = Operation(
                        "*", (Operation("if positive", (Operation("negate", (divisor,)),)), Literal(-factor))
                    )
                    yield Operation(
                        "or", (Operation(side, (dividend, above)), Operation(MIRRORED[side], (dividend, below)))
                    )


def _has_times(*values: Expression) -> bool:
    """Arithmetic on them is rounded to microseconds."""
    parts = (part for value in values for part in walk(value))
    return any(isinstance(part, Seconds) or getattr(part, "name", "") == "time" for part in parts)


def _comparisons(value: Expression, operator: str, bound: Expression) -> Iterator[_Comparison]:
    """This one, and those that it implies for the two terms of a difference."""
    if isinstance(bound, Untyped):  # it takes the type of the other side, which a lookup works out apart from it
        bound = Literal(bound.value)
    else:
        yield _Comparison(value, _OUTCOMES[operator], bound)
    if _has_times(value, bound):
        return
    match value:
        case Operation("abs", (difference,)) if operator in ("<", "<="):
            yield from _comparisons(difference, operator, bound)
            yield from _comparisons(difference, MIRRORED[operator], Operation("negate", (bound,)))
        case Operation("-", (left, right)):
            for side in (LESS, GREATER):
                if _OUTCOMES[operator] | side | EQUAL == side | EQUAL:
                    yield _roughly(left, side, Operation("+", (right, bound)))
                    yield _roughly(right, (LESS | GREATER) ^ side, Operation("-", (left, bound)))


def _roughly(value: Expression, side: int, bound: Operation) -> _Comparison:
    """Moving a term to the other side changes how floats are rounded, so this allows a little more."""
    sizes = Operation("+", tuple(Operation("abs", (term,)) for term in bound.operands))
    slack = Operation("*", (sizes, Literal(_ROUNDING if side == LESS else -_ROUNDING)))
    return _Comparison(value, side | EQUAL | UNLIKE, Operation("+", (bound, slack)))
