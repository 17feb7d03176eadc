"""Refuses a new standing query that no edges could ever match: its silence would look like all being well.

Only what is certain is refused. A list that is empty, or a constant that switches a rule off, is taken as meant.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from mnemonic_store._base.errors import PatternError
from mnemonic_store._base.units import SECOND, format_duration
from mnemonic_store._patterns.ast import (
    EdgeField,
    Expression,
    GroupField,
    Literal,
    OneOf,
    Operation,
    Pattern,
    Seconds,
    UntypedConstants,
    VertexField,
    operands_of,
    walk,
)
from mnemonic_store._patterns.errors import quoted
from mnemonic_store._patterns.rewrite import MIRRORED, NUMBER, with_names_as_text
from mnemonic_store._patterns.unparse import Wording

from .spec import ISOMORPHISM, QuerySpec
from .time_bounds import bound_matrix, time_bounds_in
from .type_check import COMPARISONS, kind_of_value

_NULL = Literal(None)
_IN = "in"
_MOST_SHOWN = 4  # conditions
_Test = tuple[str, Any]  # an operator, and a constant or, for IN, a set of them


def check_can_fire(spec: QuerySpec, window: int | None = None) -> None:
    """A query that a store already has goes on without this. `window` is the store's, in microseconds."""
    pattern = spec.pattern
    for condition in _conditions_of(pattern):
        if _is_optional(condition, pattern):
            continue
        for found in _tests_of_null(condition, is_negated=False):
            raise PatternError(
                f"{quoted(Wording(pattern).of(found))} is never true, since nothing equals null or differs from it: "
                "leave the null out, and write IS NULL or IS NOT NULL"
            )
    if all(_why_never(expansion, spec.semantics, window) for expansion in reversed(pattern.expansions)):
        raise PatternError(f"the pattern can never match: {_why_never(pattern, spec.semantics, window)}")


def _conditions_of(pattern: Pattern) -> tuple[Expression, ...]:
    return (*pattern.conditions, *(pattern.grouping.conditions if pattern.grouping else ()))


def _is_optional(condition: Expression, pattern: Pattern) -> bool:
    """As in `$port IS NULL OR x.port = $port`, where no port is given."""
    has_choice = any(getattr(inner, "operator", "") == "or" for inner in walk(condition))
    return has_choice and _NULL in pattern.params.values()


def _tests_of_null(expression: Expression, *, is_negated: bool) -> Iterator[Expression]:
    match expression:
        case Operation("is null"):
            return
        case Operation(operator, operands) if operator not in ("and", "or") and _NULL in operands:
            yield expression
        case OneOf(_, values) if None in values.items and (is_negated or set(values.items) == {None}):
            yield Operation("not", (expression,)) if is_negated else expression
    for operand in operands_of(expression):
        yield from _tests_of_null(operand, is_negated=is_negated != (getattr(expression, "operator", "") == "not"))


def _why_never(pattern: Pattern, semantics: str, window: int | None) -> str | None:
    conditions, words = list(map(with_names_as_text, _conditions_of(pattern))), Wording(pattern)

    def shown(some: Sequence[Expression]) -> str:
        texts = [quoted(words.of(condition)) for condition in some[:_MOST_SHOWN]]
        return " and ".join(texts + ["others"] * (len(some) > _MOST_SHOWN))

    for condition in conditions:
        if semantics == ISOMORPHISM and _equates_two(condition):
            return (
                f"{shown([condition])} cannot hold under isomorphism, where all vertices and all edges differ: "
                "write one variable in both places, or choose the semantics homomorphism"
            )
        if _needs_no_match(condition, pattern):
            return f"{shown([condition])} cannot hold, since a group exists only while it has a match"
        if pattern.paths and _is_false(condition):
            return "no length of its paths meets the conditions on size(): change those, or the paths' bounds"
    for clashing in _clashes(conditions):
        return f"{shown(clashing)} cannot hold at once: correct that, or write OR or :A|B where either will do"
    timed = [(condition, bounds) for condition in conditions if (bounds := time_bounds_in(condition))]
    matrix = bound_matrix(len(pattern.edges), pattern.within, (bound for _, bounds in timed for bound in bounds))
    if matrix is None:
        within = "" if pattern.within is None else f" within {format_duration(pattern.within)}"
        return f"no times{within} meet {shown([condition for condition, _ in timed])}: correct their order or bounds"
    if window is not None and -matrix.min() > window:
        return (
            f"{shown([condition for condition, _ in timed])} needs edges that are further apart than the store's "
            f"window of {format_duration(window)}, so the first has expired when the last comes: lengthen the window"
        )
    return None


def _equates_two(condition: Expression) -> bool:
    match condition:
        case Operation("=", (VertexField(one, name), VertexField(other, other_name))):
            return one != other and name == other_name == NUMBER
        case Operation("=", (EdgeField(one, "id"), EdgeField(other, "id"))):
            return one != other
    return False


def _needs_no_match(condition: Expression, pattern: Pattern) -> bool:
    """Whether it asks for a count below 1 of what every match has."""
    subject, test = _as_test(condition) or (None, ("", None))
    if not (isinstance(subject, GroupField) and pattern.grouping and subject.number >= len(pattern.grouping.keys)):
        return False
    aggregate = pattern.grouping.aggregates[subject.number - len(pattern.grouping.keys)]
    value = aggregate.value
    is_built_in = isinstance(value, EdgeField | VertexField) and value.name in value.BUILT_IN and value.name != "label"
    return aggregate.function != "sum" and (value is None or is_built_in) and not _can_hold([test, (">=", 1)])


def _is_false(condition: Expression) -> bool:
    subject, test = _as_test(condition) or (None, ("", None))
    return isinstance(subject, Literal) and subject != _NULL and not _can_hold([test, ("=", subject.value)])


def _clashes(conditions: Sequence[Expression]) -> Iterator[list[Expression]]:
    """Sets of conditions on one value, or on one pair of values, that exclude each other."""
    tests = defaultdict[object, dict[Expression, _Test]](dict)
    needed: dict[Expression, Expression] = {}  # values that must not be missing, and a condition that says so
    for condition in conditions:
        match condition:
            case Operation("not", (Operation("is null", (value,)),)):
                needed[value] = condition
            case Operation(operator, operands) if operator in COMPARISONS:
                needed |= dict.fromkeys(operands, condition)
                # The pair's order stands in as a number: below, at or above zero.
                left, right = operands
                tests[left, right][condition] = operator, 0
                tests[right, left][condition] = MIRRORED.get(operator, operator), 0
                if left == right and "=" not in operator:
                    yield [condition]
        if found := _as_test(condition):
            subject, (name, constant) = found
            kind = kind_of_value(next(iter(constant)) if name == _IN else constant)
            needed[subject], tests[subject, kind][condition] = condition, (name, constant)
    for condition in conditions:
        if isinstance(condition, Operation) and condition.operator == "is null" and condition.operands[0] in needed:
            yield [condition, needed[condition.operands[0]]]
    yield from (list(alike) for alike in tests.values() if len(alike) > 1 and not _can_hold(list(alike.values())))


def _as_test(condition: Expression) -> tuple[Expression, _Test] | None:
    """If the condition compares a value with constants: the value, and the test."""
    match condition:
        case Operation(operator, (subject, Literal() | Seconds() as constant)) if operator in COMPARISONS:
            return None if constant == _NULL else (subject, (operator, _plain(constant)))
        case Operation(operator, (Literal() | Seconds() as constant, subject)) if operator in COMPARISONS:
            return _as_test(Operation(MIRRORED.get(operator, operator), (subject, constant)))
        case Operation("not", (Operation("=", sides),)):
            return _as_test(Operation("<>", sides))
        case OneOf(subject, values) if not isinstance(values, UntypedConstants):
            items = {_plain(item) for item in values.items} - {None}
            return (subject, (_IN, items)) if items else None
    return None


def _plain(constant: Any) -> Any:
    if isinstance(constant, Seconds):
        return constant.micros / SECOND
    return constant.value if isinstance(constant, Literal) else constant


def _can_hold(tests: Sequence[_Test]) -> bool:
    """The constants are all of one kind."""
    choices = [constant if name == _IN else {constant} for name, constant in tests if name in (_IN, "=")]
    lows = [(constant, name == ">") for name, constant in tests if name in (">", ">=")]
    highs = [(constant, name == "<=") for name, constant in tests if name in ("<", "<=")]
    low, high = max(lows, default=None), min(highs, default=None)
    if not choices:
        if not (low and high) or low[0] < high[0]:
            return True
        choices = [{low[0]}]
    left = set.intersection(*choices) - {constant for name, constant in tests if name == "<>"}
    return any((not low or low < (value, True)) and (not high or (value, False) < high) for value in left)
