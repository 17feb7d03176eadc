"""Refuses a new standing query that no edges could ever match: its silence would look like all being well.

Only what is certain is refused. A list that is empty, or a constant that switches a rule off, is taken as meant.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from types import NoneType
from typing import Any

from mnemonic_store._base.errors import PatternError
from mnemonic_store._base.units import SECOND, format_duration
from mnemonic_store._patterns.ast import (
    Aggregate,
    EdgeField,
    Expression,
    FitsOneOf,
    GroupField,
    Literal,
    OneOf,
    Operation,
    Pattern,
    Seconds,
    Subquery,
    SubqueryField,
    UntypedConstants,
    VertexField,
    operands_of,
    walk,
    with_operands,
)
from mnemonic_store._patterns.errors import quoted
from mnemonic_store._patterns.rewrite import MIRRORED, NUMBER, edges_of, kind_of_value, with_names_as_text
from mnemonic_store._patterns.signatures import COMPARISONS, TEXT_TESTS
from mnemonic_store._patterns.unparse import Wording

from .spec import CYPHER, ISOMORPHISM, QuerySpec
from .time_bounds import TimeBound, bound_matrix, time_bounds_in

_NULL = Literal(None)
_IN = "in"
_OTHER_CASE = {"toLower": re.compile("[A-Z]"), "toUpper": re.compile("[a-z]")}
_OPPOSITES = {"=": "<>", "<>": "=", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_MOST_ITEMS = 10_000  # a longer list is data that changes, and each change would pay for the check
_MOST_SHOWN = 4  # conditions
_Test = tuple[str, Any]  # an operator, and a constant or, for IN, a set of them


def check_can_fire(spec: QuerySpec, window: int | None = None) -> None:
    """A query that a store already has goes on without this. `window` is the store's, in microseconds."""
    pattern = spec.pattern
    _check(pattern, Wording(pattern), "the pattern", spec, window)
    for subquery in pattern.subqueries:
        _check(subquery.pattern, Wording(pattern).inside(subquery), "a subquery", spec, window)
        if condition := _against_anchor(subquery):
            side = "AFTER" if subquery.anchor and subquery.anchor.is_after else "BEFORE"
            raise PatternError(
                f"a subquery can never match: {quoted(Wording(pattern).inside(subquery).of(condition))} cannot hold "
                f"within its span {side} that edge: leave the condition out, or correct the span or its side"
            )


def _check(pattern: Pattern, words: Wording, what: str, spec: QuerySpec, window: int | None) -> None:
    for condition in _conditions_of(pattern):
        if _is_optional(condition, spec.pattern):
            continue
        for found in _tests_of_null(condition, is_negated=False):
            raise PatternError(
                f"{quoted(words.of(found))} is never true, since nothing equals null or differs from it: "
                "leave the null out, and write IS NULL or IS NOT NULL"
            )
    if all(_why_never(expansion, words, spec.semantics, window) for expansion in reversed(pattern.expansions)):
        raise PatternError(f"{what} can never match: {_why_never(pattern, words, spec.semantics, window)}")


def _against_anchor(subquery: Subquery) -> Expression | None:
    """A condition that puts an edge outside the anchor's span."""
    if not (anchor := subquery.anchor) or subquery.pattern.shorter:
        return None
    outer, ahead = len(subquery.pattern.edges), anchor.span * anchor.is_after  # the anchor counts as one more edge
    spans = [TimeBound(outer, edge, ahead) for edge in range(outer)]
    spans += [TimeBound(edge, outer, anchor.span - ahead) for edge in range(outer)]

    def with_anchor(part: Expression) -> Expression:
        if part == anchor.time:
            return EdgeField(outer, "time")
        return with_operands(part, list(map(with_anchor, operands_of(part))))

    for condition in _conditions_of(subquery.pattern):
        bounds = time_bounds_in(with_anchor(condition))
        if bounds and bound_matrix(outer + 1, None, spans + bounds) is None:
            return condition
    return None


def _conditions_of(pattern: Pattern) -> tuple[Expression, ...]:
    later = (condition for stage in pattern.stages for condition in getattr(stage, "conditions", ()))
    return (*pattern.conditions, *(_by_keys(condition, pattern) for condition in later))


def _by_keys(expression: Expression, pattern: Pattern) -> Expression:
    """A group's key is the expression that it is made of."""
    if isinstance(expression, GroupField) and not isinstance(key := pattern.meaning_of(expression), Aggregate):
        return _by_keys(key, pattern)
    return with_operands(expression, [_by_keys(operand, pattern) for operand in operands_of(expression)])


def _is_optional(condition: Expression, pattern: Pattern) -> bool:
    """As in `$port IS NULL OR x.port = $port`, where no port is given."""
    has_choice = any(getattr(inner, "operator", "") == "or" for inner in walk(condition))
    return has_choice and _NULL in pattern.params.values()


def _tests_of_null(expression: Expression, *, is_negated: bool) -> Iterator[Expression]:
    match expression:
        case Operation("is null"):
            return
        case Operation("case" | "coalesce" | "list"):
            pass
        case Operation(operator, operands) if operator not in ("and", "or") and _NULL in operands:
            yield expression
        case OneOf(_, values) if NoneType in values.types and (is_negated or len(values.types) == 1):
            yield Operation("not", (expression,)) if is_negated else expression
    for operand in operands_of(expression):
        yield from _tests_of_null(operand, is_negated=is_negated != (getattr(expression, "operator", "") == "not"))


def _why_never(pattern: Pattern, words: Wording, semantics: str, window: int | None) -> str | None:
    conditions = list(map(with_names_as_text, _conditions_of(pattern)))

    def shown(some: Sequence[Expression]) -> str:
        texts = [quoted(words.of(condition)) for condition in some[:_MOST_SHOWN]]
        return " and ".join(texts + ["others"] * (len(some) > _MOST_SHOWN))

    for condition in conditions:
        if semantics == ISOMORPHISM and _equates_two(condition):
            return (
                f"{shown([condition])} cannot hold under isomorphism, where all vertices and all edges differ: "
                "write one variable in both places, or choose the semantics homomorphism"
            )
        if semantics == CYPHER and _equates_two(condition) and _are_of_one_clause(edges_of(condition), pattern):
            return (
                f"{shown([condition])} cannot hold, since the edges of one MATCH differ: give each a MATCH of its own"
            )
        if cause := _beyond_count(condition, pattern) or _unlike_its_text(condition):
            return f"{shown([condition])} cannot hold, since {cause}"
        if pattern.paths and _is_false(condition):
            return "no length of its paths meets the conditions on size(): change those, or the paths' bounds"
    for clashing in _clashes(conditions):
        return f"{shown(clashing)} cannot hold at once: correct that, or write OR or :A|B where either will do"
    timed = [(condition, bounds) for condition in conditions if (bounds := time_bounds_in(condition))]
    matrix = bound_matrix(len(pattern.edges), pattern.within, (bound for _, bounds in timed for bound in bounds))
    if matrix is None:
        within = "" if pattern.within is None else f" within {format_duration(pattern.within)}"
        return f"no times{within} meet {shown([condition for condition, _ in timed])}: correct their order or bounds"
    owner, window = ("store's", window) if pattern.window is None else ("query's", pattern.window)
    if window is not None and -matrix.min() > window:
        return (
            f"{shown([condition for condition, _ in timed])} needs edges that are further apart than the {owner} "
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


def _are_of_one_clause(edges: frozenset[int], pattern: Pattern) -> bool:
    return len({pattern.edges[edge].clause for edge in edges}) == 1


def _beyond_count(condition: Expression, pattern: Pattern) -> str | None:
    """The cause, if it asks for a count below 0, or below 1 of what every match of a group has."""
    subject, test = _as_test(condition) or (None, ("", None))
    aggregate = pattern.meaning_of(subject) if isinstance(subject, GroupField | SubqueryField) else None
    if not isinstance(aggregate, Aggregate) or aggregate.function != "count":
        return None
    value = aggregate.value
    is_built_in = isinstance(value, EdgeField | VertexField) and value.name in value.BUILT_IN and value.name != "label"
    if isinstance(subject, GroupField) and (value is None or is_built_in) and not _can_hold([test, (">=", 1)]):
        return "a group exists only while it has a match: for what is absent, write NOT EXISTS { MATCH ... }"
    return None if _can_hold([test, (">=", 0)]) else "a count is never below 0"


def _unlike_its_text(condition: Expression) -> str | None:
    """The cause, if it looks in what a function gives for texts that cannot be there, as `toLower(a.name) = 'Ann'`."""
    match condition:
        case Operation(test, (Operation(name, operands), Literal(str(text)))) if test in ("=", *TEXT_TESTS):
            texts: Sequence[Any] = [text]
        case Operation("=", (Literal() as constant, Operation() as call)):
            return _unlike_its_text(Operation("=", (call, constant)))
        case OneOf(Operation(name, operands), values) | FitsOneOf(Operation(name, operands), values):
            texts = values.items
        case _:
            return None
    if not texts or not all(isinstance(text, str) for text in texts):
        return None
    if name in _OTHER_CASE and all(_OTHER_CASE[name].search(text) for text in texts):
        return f"{name}() gives no letter of the other case: write the text as {name}() would"
    most = operands[-1].value if name in ("left", "right") and isinstance(operands[-1], Literal) else None
    if isinstance(most, int) and min(map(len, texts)) > most:
        return f"{name}() gives at most {most} characters there: take more of them"
    return None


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
        case Operation("not", (Operation(operator, sides),)) if operator in _OPPOSITES:
            return _as_test(Operation(_OPPOSITES[operator], sides))
        case OneOf(subject, values) if not isinstance(values, UntypedConstants) and len(values.items) <= _MOST_ITEMS:
            items = set(map(_plain, values.items) if Seconds in values.types else values.items) - {None}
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
