"""Between the values of expressions and the words that groups hold. Equal values have equal words.

A value is a word and a tag. A key that is a vertex needs no tag, and a list is its items and then its length.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mnemonic_engine.aggregates import groups
from mnemonic_engine.expressions import values
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.dictionary import Dictionary
from mnemonic_store._base import arrays
from mnemonic_store._base.units import SECOND
from mnemonic_store._execution.projection import Projection, Rows, lists_of, typed
from mnemonic_store._patterns.ast import (
    Aggregate,
    EdgeField,
    Expression,
    GroupField,
    Grouping,
    ListOf,
    Literal,
    Operation,
    VertexField,
    operands_of,
    with_operands,
)
from mnemonic_store._patterns.rewrite import AnyField

Interner = Callable[[pa.Array], Longs]
_KINDS = {kind: name for name, kind in arrays.TYPES.items()}
_FUNCTIONS = {("count", False): groups.COUNT, ("count", True): groups.COUNT_DISTINCT, ("sum", False): groups.SUM}


class GroupEncoding:
    """Of the longest expansion's grouping. The shorter ones' lists leave words unused."""

    def __init__(self, grouping: Grouping) -> None:
        self.grouping = grouping
        self.key_starts = np.cumsum([0, *(_width(key, is_key=True) for key in grouping.keys)]).tolist()
        self.aggregates = [(_FUNCTIONS[a.function, a.is_distinct], _width(_term(a))) for a in grouping.aggregates]

    @property
    def key_width(self) -> int:
        return int(self.key_starts[-1])

    def vertex_words(self) -> list[int]:
        """The words of a key that are vertices' numbers."""
        found = []
        for key, start in zip(self.grouping.keys, self.key_starts, strict=False):
            if isinstance(key, ListOf):
                found += [start + 2 * place for place, item in enumerate(key.items) if _is_vertex(item)]
            elif _is_vertex(key):
                found.append(start)
        return found

    def tag_words(self, aggregate: int | None = None) -> list[int]:
        """The words of a key, or of an aggregate's value, that are tags."""
        if aggregate is not None:
            return list(range(1, self.aggregates[aggregate][1], 2))
        return [tag for start, end in pairwise(self.key_starts) for tag in range(start + 1, end, 2)]

    def encode(self, grouping: Grouping, matches: Projection, intern: Interner) -> list[Longs | int]:
        """The words of the matches' keys and aggregated values, for one expansion."""
        widths = [*np.diff(self.key_starts).tolist(), *(width for _, width in self.aggregates)]
        words: list[Longs | int] = []
        for expression, width in zip([*grouping.keys, *map(_term, grouping.aggregates)], widths, strict=True):
            if isinstance(expression, ListOf):
                items = [word for item in expression.items for word in _encode(item, matches, intern)]
                words += [*items, *[0] * (width - 1 - len(items)), len(expression.items)]
            elif expression:
                words += _encode(expression, matches, intern)[:width]
        return words


class GroupRows(Rows):
    """Readings of groups, with their keys."""

    def __init__(
        self, layout: GroupEncoding, keys: Longs, readings: Longs, texts: Dictionary, no_matches: Projection
    ) -> None:
        super().__init__(no_matches.catalog, len(keys))
        self._layout, self._keys, self._readings, self._texts = layout, keys, readings, texts
        self._grouping, self._no_matches = layout.grouping, no_matches

    def column(self, expression: Expression) -> pa.Array:
        return self.array(self._resolved(expression))

    def holds(self, conditions: tuple[Expression, ...]) -> NDArray[np.bool_]:
        words, tags = self.evaluate(self._resolved(Operation("and", (Literal(True), *conditions))))
        return (tags == values.BOOLEAN) & (words == 1)

    def vertices(self, vertex: int) -> Longs:
        return self._key(VertexField(vertex, "name"))[0]

    def times(self, edge: int) -> Longs:
        return self._key(EdgeField(edge, "time"))[0]

    def field(self, field: AnyField) -> pa.Array:
        keys = self._grouping.keys
        if isinstance(field, GroupField) and field.number >= len(keys):
            words, tags = self._readings.T[groups.AGGREGATES_READ + 2 * (field.number - len(keys)) :][:2]
            return typed(np.ascontiguousarray(words), tags, self.type_of(field))
        key = keys[field.number] if isinstance(field, GroupField) else field
        words = self._key(key)
        if isinstance(key, ListOf):
            items = [self._decoded(item, words[2 * place :]) for place, item in enumerate(key.items)]
            return lists_of(items, words[2 * len(items)])
        return self._decoded(key, words)

    def type_of(self, expression: Expression) -> str:
        if not isinstance(expression, GroupField):
            return super().type_of(expression)
        keys = self._grouping.keys
        if expression.number < len(keys):
            return super().type_of(keys[expression.number])
        aggregate = self._grouping.aggregates[expression.number - len(keys)]
        summed = aggregate.value if aggregate.function == "sum" else None
        return arrays.FLOAT if summed and self.type_of(summed) == arrays.FLOAT else arrays.INTEGER

    @cached_property
    def _key_words(self) -> Longs:
        return np.ascontiguousarray(self._keys.T)

    def _key(self, key: Expression) -> Longs:
        return self._key_words[self._layout.key_starts[self._grouping.keys.index(key)] :]

    def _resolved(self, expression: Expression) -> Expression:
        """Keys that are fields stand for themselves, so that names, labels and times compare as they do in a match."""
        if isinstance(expression, GroupField):
            key = (*self._grouping.keys, *self._grouping.aggregates)[expression.number]
            return key if isinstance(key, EdgeField | VertexField) else expression
        return with_operands(expression, [self._resolved(operand) for operand in operands_of(expression)])

    def _decoded(self, expression: Expression, words: Longs) -> pa.Array:
        if _is_vertex(expression):
            return self.catalog.vertex_values(words[0], "name")
        if _is_time(expression):
            return self.catalog.time_values(words[0])
        kind = _KINDS[self._no_matches.array(expression).type]
        if kind == arrays.TEXT:
            return arrays.look_up(self._texts, words[0])
        return pa.nulls(self.count) if kind == arrays.UNKNOWN else typed(words[0], words[1], kind)


def _is_vertex(expression: Expression | None) -> bool:
    return isinstance(expression, VertexField) and expression.name == "name"


def _is_time(expression: Expression) -> bool:
    return isinstance(expression, EdgeField) and expression.name == "time"


def _term(aggregate: Aggregate) -> Expression | None:
    """Adding zero makes a time or a vertex's name a number, and what is no number missing."""
    value = aggregate.value
    return Operation("+", (value, Literal(0))) if value and aggregate.function == "sum" else value


def _width(expression: Expression | None, *, is_key: bool = False) -> int:
    if isinstance(expression, ListOf):
        return 2 * len(expression.items) + 1
    return 0 if expression is None else 1 if is_key and _is_vertex(expression) else 2


def _encode(expression: Expression, matches: Projection, intern: Interner) -> list[Longs | int]:
    if isinstance(expression, VertexField) and _is_vertex(expression):
        return [matches.vertices(expression.vertex), values.INTEGER]
    if isinstance(expression, EdgeField) and _is_time(expression):
        return [matches.times(expression.edge), values.TIME]
    if isinstance(expression, EdgeField | VertexField | Literal):
        array = matches.array(expression)
        kind = arrays.type_name(array)
        words = intern(array) if kind == arrays.TEXT else arrays.to_words(array)
        tags = arrays.presence(array).astype(np.int64) * arrays.TAGS[kind]
    else:  # row by row, since one that overflows must not make floats of its neighbours
        words, tags = matches.evaluate(expression)
        words[tags == values.MISSING] = 0
    return [*_canonical(words, tags)]


def _canonical(words: Longs, tags: Longs) -> tuple[Longs, Longs]:
    """Whole numbers become integers: an attribute's may have turned into floats since the match was added."""
    is_time = tags == values.TIME
    if not (is_time | (tags == values.FLOAT)).any():
        return words, tags
    numbers = np.where(is_time, words / SECOND, np.where(tags == values.FLOAT, words, 0).view(np.float64))
    is_real, is_whole = is_time | (tags == values.FLOAT), (np.abs(numbers) < 2.0**63) & (numbers == np.floor(numbers))
    reals = np.where(is_whole, np.where(is_whole, numbers, 0).astype(np.int64), numbers.view(np.int64))
    return np.where(is_real, reals, words), np.where(is_real, np.where(is_whole, values.INTEGER, values.FLOAT), tags)
