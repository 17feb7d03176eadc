"""Walks an expression, and applies each operator to whole columns."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_engine.native.structs import Longs
from mnemonic_store._base import arrays
from mnemonic_store._base.arrays import BOOLEAN, INTEGER, TEXT
from mnemonic_store._patterns.ast import (
    AnyOf,
    Constants,
    Expression,
    FitsOneOf,
    InRanges,
    Item,
    ListOf,
    Literal,
    OneOf,
    OneOfRows,
    Operation,
    Seconds,
    Untyped,
    operands_of,
)
from mnemonic_store._patterns.signatures import HAS_LABEL, TEXT_TESTS

from . import list_tests, numbers, texts
from .comparisons import COMPARISONS, any_by_row, compare, compare_with, joined, negation
from .values import LIST, Lists, Mask, Values, concatenated, constant_list, truths

Fetch = Callable[[Any], pa.Array | Values]

_ITEMS_AT_ONCE = 1 << 18
# Finding the different texts of a column costs as much as heavy work, unless it comes as a dictionary.
_LIGHT, _HEAVY = 1, 3
_LIGHT_FUNCTIONS = ("toLower", "toUpper", "trim", "ltrim", "rtrim", "left", "right", "substring")
_KEPT_ROWS = 5_000
_FEW_ROWS = 256  # for which finding the different values costs more than it saves


class _Shape(NamedTuple):
    # What varies in it from row to row: leaves, and in place of several that meet in one operand, that operand.
    inputs: dict[object, Expression]
    text_work: int  # what it does with those, beyond comparing them
    constant: Values | None = None  # one row, if it has no inputs
    is_leaf: bool = False


# By id(), as hashing a tree walks it. Holding the expression keeps its id from being reused.
Shapes = dict[int, tuple[Expression, _Shape]]


def shapes_without(leaves: Iterable[Expression]) -> Shapes:
    """For rows that all lack these. What depends on nothing else is then worked out once, as a constant."""
    return {id(leaf): (leaf, _Shape({}, 0, Values(1))) for leaf in leaves}


class Evaluator:
    """The values of expressions in `count` rows. No value is an error: what an operator cannot use gives a missing one.

    `fetch` gives a leaf's column, and is asked once for each. An edge's time is an array of durations. Evaluators
    of the same expressions may share their `shapes`.
    """

    def __init__(self, count: int, fetch: Fetch, shapes: Shapes | None = None) -> None:
        self.count, self._fetch, self._are_distinct = count, fetch, False
        self._columns: dict[Expression, pa.Array | Values] = {}
        self._shapes = {} if shapes is None else shapes
        self._known: dict[object, Values | None] = {}  # of many rows, only what is asked for twice is kept

    def array(self, expression: Expression, kind: str | None = None) -> pa.Array:
        """See `Values.array`."""
        return self.values(expression).array(kind)

    def holds(self, *conditions: Expression) -> Mask:
        """The rows in which all are true."""
        holds = np.ones(self.count, bool)
        for condition in conditions:
            holds &= self.values(condition).holds()
            if not holds.any():
                break
        return holds

    def values(self, expression: Expression) -> Values:
        inputs, text_work, constant, is_leaf = self._shape(expression)
        if constant is not None and not constant.parts:
            return Values(self.count)
        key = expression if is_leaf else id(expression)
        if (values := self._known.get(key)) is not None:
            return values
        has_one_input = len(inputs) == 1 and self.count > _FEW_ROWS and not self._are_distinct
        if is_leaf:
            values = Values.of(self._column(expression))
        elif constant is not None:
            values = constant.repeat(self.count)
        elif has_one_input and text_work and (distinct := self._distinct(next(iter(inputs.values())), text_work)):
            examples = self.take(distinct[0])
            examples._are_distinct = True
            values = examples.values(expression).take(distinct[1])
        else:
            values = self._worked_out(expression)
        self._known[key] = values if is_leaf or key in self._known or self.count <= _KEPT_ROWS else None
        return values

    def take(self, rows: Longs) -> "Evaluator":
        return self._on(len(rows), lambda leaf: self._column(leaf).take(rows))

    def _on(self, count: int, fetch: Fetch) -> "Evaluator":
        return Evaluator(count, fetch, self._shapes)

    def _shape(self, expression: Expression) -> _Shape:
        if id(expression) not in self._shapes:
            inputs: dict[object, Expression] = {expression: expression} if _is_leaf(expression) else {}
            text_work = _HEAVY * isinstance(expression, InRanges | FitsOneOf | AnyOf)
            if isinstance(expression, Operation) and expression.operator in _TEXT_FUNCTIONS:
                text_work = _LIGHT if expression.operator in _LIGHT_FUNCTIONS else _HEAVY
            for operand in operands_of(expression):
                inner = self._shape(operand)
                if len(inner.inputs) > 1 and not any(isinstance(key, Item) for key in inner.inputs):
                    inner = _Shape({id(operand): operand}, 0)
                inputs, text_work = inputs | inner.inputs, text_work + inner.text_work
            inputs.pop(Item(expression.variable) if isinstance(expression, AnyOf) else None, None)
            constant = None if inputs else self._on(1, self._fetch)._worked_out(expression)
            self._shapes[id(expression)] = expression, _Shape(inputs, text_work, constant, _is_leaf(expression))
        return self._shapes[id(expression)][1]

    def _column(self, leaf: Expression) -> pa.Array | Values:
        if (column := self._columns.get(leaf)) is None:
            column = self._fetch(leaf)
            column = self._columns[leaf] = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
        return column

    def _distinct(self, texts: Expression, work: int) -> tuple[Longs, Longs] | None:
        """If it is text: one row for each different value, and for each row the place of its value among those."""
        if _is_leaf(texts) and isinstance(column := self._column(texts), pa.DictionaryArray):
            keys = column.indices
        elif work < _HEAVY:
            return None
        else:
            values = self.values(texts)
            if TEXT not in values.parts or not values.is_all(TEXT):
                return None
            keys = values.parts[TEXT]
        encoded = pc.dictionary_encode(keys, null_encoding="encode")
        places, examples = np.asarray(encoded.indices, np.int64), np.empty(len(encoded.dictionary), np.int64)
        examples[places] = np.arange(self.count)
        return examples, places

    def _worked_out(self, expression: Expression) -> Values:
        match expression:
            case Untyped(value, text):
                return Values(1, Values.of_constants([value]).parts | Values.of_constants([text]).parts)
            case Literal(value):
                return Values.of_constants([value])
            case Seconds():
                return Values.of_constants([expression])
            case Constants():
                return constant_list(expression)
            case OneOf(operand, constants) | Operation("in", (operand, Constants() as constants)):
                return list_tests.is_one_of(self.values(operand), constants)
            case InRanges(operand, constants):
                return list_tests.is_in_ranges(self.values(operand), constants)
            case FitsOneOf(operand, constants, test):
                return list_tests.fits_one_of(self.values(operand), constants, test)
            case OneOfRows(operands):
                return list_tests.is_one_of_rows(list(map(self.values, operands)), expression)
            case Operation("in", (operand, items)):
                wanted = self.values(operand)
                return _any(self.values(items), lambda rows, item: compare("=", wanted.take(rows), item))
            case AnyOf(variable, items, condition):
                return _any(self.values(items), partial(self._verdicts, Item(variable), condition))
            case ListOf(items) | Operation("list", items):
                return _list_of(list(map(self.values, items)), self.count)
            case Operation("coalesce", operands):
                result = Values(self.count)
                for own in filter(lambda own: own.parts, map(self.values, operands)):
                    result = result.or_else(own)
                    if self.count and any(not part.null_count for part in result.parts.values()):
                        break
                return result
            case Operation("and" | "or" as operator, (first, *others)):
                result = _OPERATORS[operator](self.values(first))
                for operand in others:
                    if self.count and _is_settled(operator, result):
                        break
                    result = _OPERATORS[operator](result, self.values(operand))
                return result
            case Operation("case", operands):
                return self._case(*operands)
            case Operation(operator, (left, right)) if operator in COMPARISONS and (one := self._shape(right).constant):
                return compare_with(operator, self.values(left), one)
            case Operation(operator, operands):
                return _OPERATORS[operator](*map(self.values, operands))
        raise AssertionError(expression)

    def _case(self, *operands: Expression) -> Values:
        result, is_open = Values(self.count), np.ones(self.count, bool)
        for condition, value in zip([*operands[:-1:2], None], [*operands[1::2], operands[-1]], strict=True):
            chosen = is_open if condition is None else is_open & self.values(condition).holds()
            if chosen.any() or not self.count:  # without rows, all branches still tell their types
                result, is_open = result.or_else(self.values(value).where(chosen)), is_open & ~chosen
            if self.count and not is_open.any():
                break
        return result

    def _verdicts(self, variable: Item, condition: Expression, rows: Longs, items: Values) -> Values:
        inner = self._on(len(rows), lambda leaf: items if leaf == variable else self._column(leaf).take(rows))
        return inner.values(condition)


def _is_leaf(expression: Expression) -> bool:
    return not (isinstance(expression, Literal | Seconds | Constants | Operation | ListOf) or operands_of(expression))


def _any(lists: Values, judge: Callable[[Longs, Values], Values]) -> Values:
    """`judge` takes items, each with its row. It gets a bounded number at once."""
    batches = np.cumsum(lists.sizes()) // _ITEMS_AT_ONCE
    verdicts = []
    for batch in np.split(np.arange(lists.count), np.flatnonzero(np.diff(batches)) + 1):
        rows, items = lists.take(batch).flattened()
        verdicts.append(any_by_row(judge(batch[rows], items), rows, len(batch)))
    return concatenated(verdicts).where(lists.has(LIST))


def _list_of(items: list[Values], count: int) -> Values:
    by_row = concatenated(items).take(np.arange(len(items) * count).reshape(len(items), count).T.ravel())
    return Values.of_lists(Lists(np.arange(count) * len(items), np.full(count, len(items)), by_row))


def _item_at(lists: Values, place: Values) -> Values:
    places = arrays.to_words(place.part(INTEGER))
    return lists.items_at(np.where(places < 0, places + lists.sizes(), places)).where(place.has(INTEGER))


def _is_settled(operator: str, so_far: Values) -> bool:
    """Whether further operands cannot change it."""
    return getattr(so_far.part(BOOLEAN), "true_count" if operator == "or" else "false_count") == so_far.count


_TEXT_FUNCTIONS: dict[str, Callable[..., Values]] = {
    "=~": texts.fits_regex,
    "contains": partial(texts.test, "contains"),
    "toLower": texts.in_case("lower"),
    "toUpper": texts.in_case("upper"),
    "trim": texts.of_text(pc.utf8_trim_whitespace),
    "ltrim": texts.ltrim,
    "rtrim": texts.rtrim,
    "left": texts.left,
    "right": texts.right,
    "substring": texts.substring,
    "replace": texts.replace,
    "split": texts.split,
    "toAddress": texts.of_text(texts.addresses),
    "toInteger": numbers.to_integer,
    "toFloat": numbers.to_float,
    "toBoolean": numbers.to_boolean,
}
_OPERATORS: dict[str, Callable[..., Values]] = {
    **_TEXT_FUNCTIONS,
    **{name: partial(compare, name) for name in COMPARISONS},
    **{name: partial(joined, name) for name in ("and", "or", "xor")},
    **{name: partial(texts.test, name) for name in TEXT_TESTS},
    **{name: partial(numbers.calculate, name) for name in ("-", "*", "/", "%", "negate", "abs")},
    "+": numbers.add,
    "^": numbers.power,
    "round": numbers.rounded,
    "floor": numbers.of_floats(np.floor),
    "ceil": numbers.of_floats(np.ceil),
    "sqrt": numbers.of_floats(np.sqrt),
    "exp": numbers.of_floats(np.exp),
    "log": numbers.logarithm(np.log),
    "log10": numbers.logarithm(np.log10),
    "sign": numbers.sign,
    "size": texts.size,
    "toString": lambda operand: Values.of(operand.texts()),
    "not": negation,
    "is null": lambda operand: truths(~operand.has()),
    HAS_LABEL: lambda operand: truths(operand.holds()),
    "[]": _item_at,
}
