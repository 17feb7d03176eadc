"""Tests against a list of constants. Each list is indexed once, so that a test costs the same however long it is."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_engine.primitives.dictionary import NONE, Dictionary, Texts
from mnemonic_store._base import arrays
from mnemonic_store._base.arrays import BOOLEAN, FLOAT, INTEGER, TEXT
from mnemonic_store._patterns.ast import Constants, InRanges, OneOf, OneOfRows
from mnemonic_store._patterns.literals import once_per_list

from .kernels import FIRST, interpret
from .numbers import to_integer
from .tries import Trie
from .values import NUMBERS, Mask, Values, constant_list, is_true, is_valid, only, truths

_NUMBER, _MISSING = "number", "missing"
_FEW_ITEMS = 16  # which Arrow indexes anew in less time than it takes to start the interpreter
_row_keys = WeakKeyDictionary[OneOfRows, dict[tuple[str, ...], Dictionary]]()


def is_one_of(operand: Values, constants: Constants) -> Values:
    found = np.zeros(operand.count, bool)
    for kind in operand.parts.keys() & {BOOLEAN, TEXT, *NUMBERS}:
        if kind in (INTEGER, TEXT) and len(constants.items) <= _FEW_ITEMS and _items(constants).parts.keys() == {kind}:
            found |= is_true(pc.is_in(operand.parts[kind], _items(constants).parts[kind], skip_nulls=True))
        else:
            found |= interpret(OneOf(FIRST, constants), BOOLEAN, (operand, kind)).holds()
    return _verdicts(found, operand.has(), constants, _item_types(constants) & {type(None)})


def is_in_ranges(operand: Values, ranges: Constants) -> Values:
    return interpret(InRanges(FIRST, ranges), BOOLEAN, (operand, TEXT))


def fits_one_of(operand: Values, constants: Constants, test: str) -> Values:
    found = _TRIES[test](constants).finds(arrays.to_texts(_facing(test, operand.part(TEXT)))).view(bool)
    return _verdicts(found & operand.has(TEXT), operand.has(TEXT), constants, _item_types(constants) - {str})


def is_one_of_rows(operands: Sequence[Values], test: OneOfRows) -> Values:
    """A missing operand leaves the verdict open, if all the others are those of some row of the list."""
    found, is_open = np.zeros((2, operands[0].count), bool)
    indexes = _row_keys.setdefault(test, {})
    for kinds in product(*map(_kinds_in, operands)):
        if kinds not in indexes:
            indexes[kinds] = Dictionary()
            indexes[kinds].add(arrays.to_texts(_keys([_items(column) for column in test.columns], kinds).drop_null()))
        keys = _keys(operands, kinds)
        is_listed = is_valid(keys) & (indexes[kinds].find(arrays.to_texts(keys)) != NONE)
        if _MISSING in kinds:
            is_open |= is_listed & np.all([~o.has() for o, k in zip(operands, kinds, strict=True) if k == _MISSING], 0)
        else:
            found |= is_listed
    return truths(found, found | ~is_open)


def _verdicts(found: Mask, is_testable: Mask, constants: Constants, untestable_items: set[type]) -> Values:
    return truths(found, found | (not constants.items) | (is_testable & (not untestable_items)))


@once_per_list
def _item_types(constants: Constants) -> set[type]:
    return set(map(type, constants.items))


def _items(constants: Constants) -> Values:
    lists = constant_list(constants).lists
    assert lists is not None
    return lists.items


def _facing(test: str, texts: pa.Array) -> pa.Array:
    """Backwards, a suffix is a prefix."""
    return pc.binary_reverse(texts.view(pa.binary())) if test == "ends with" else texts


def _trie(test: str, constants: Constants) -> Trie:
    words: Texts = arrays.to_texts(_facing(test, _items(constants).part(TEXT)).drop_null().unique().sort())
    return Trie(words, is_anchored=test != "contains")


_TRIES = {test: once_per_list(partial(_trie, test)) for test in ("starts with", "ends with", "contains")}


def _kinds_in(operand: Values) -> Iterator[str]:
    yield from (kind for kind in (TEXT, BOOLEAN) if operand.has(kind).any())
    if operand.has(*NUMBERS).any():
        yield _NUMBER
    if not operand.has().all():
        yield _MISSING


def _keys(columns: Sequence[Values], kinds: Sequence[str]) -> pa.Array:
    """For each row whose values have these types, a text that only rows with equal values share."""
    pieces = [pa.repeat("", columns[0].count)]
    for column, kind in zip(columns, kinds, strict=True):
        if kind != _MISSING:
            texts = _number_keys(column) if kind == _NUMBER else column.part(kind).cast(pa.string())
            pieces += [pc.binary_length(texts).cast(pa.string()), texts]
    return pc.binary_join_element_wise(*pieces, ":")


def _number_keys(column: Values) -> pa.Array:
    floats = column.floats()
    whole = to_integer(Values(column.count, {FLOAT: only(floats, is_true(pc.equal(floats, pc.floor(floats))))}))
    return pc.coalesce(*(part.cast(pa.string()) for part in (column.part(INTEGER), whole.part(INTEGER), floats)))
