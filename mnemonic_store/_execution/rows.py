"""Rows on their way from the search to the output, and what says that they come or go."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mnemonic_engine.native.structs import Longs
from mnemonic_store._base import arrays
from mnemonic_store._base.units import SECOND
from mnemonic_store._expressions import Evaluator, Values
from mnemonic_store._expressions.values import TIME, is_valid, only
from mnemonic_store._patterns.ast import (
    Aggregate,
    EdgeField,
    Expression,
    GroupField,
    Leaf,
    ListOf,
    Pattern,
    Seconds,
    SubqueryField,
    VertexField,
    walk,
)
from mnemonic_store._patterns.rewrite import with_names_as_text

if TYPE_CHECKING:
    from mnemonic_store._graph.catalog import Catalog

Flags = NDArray[np.bool_]
# Why a row comes or goes. Where one event gives several causes, the greatest counts.
CHANGED, EXPIRED, DELETED = range(3)


class Rows(ABC):
    """Matches or groups. A value's raw form is what users see, but a vertex is its number and a time microseconds."""

    def __init__(self, pattern: Pattern, catalog: "Catalog", count: int) -> None:
        self.pattern, self.catalog, self.count = pattern, catalog, count
        self._operands: dict[Leaf, Values] = {}

    @abstractmethod
    def leaf(self, leaf: Leaf) -> pa.Array:
        """In raw form."""

    @abstractmethod
    def take(self, places: Longs) -> Self: ...

    def where(self, is_kept: Flags) -> Self:
        return self if is_kept.all() else self.take(np.flatnonzero(is_kept))

    def raw(self, expression: Expression) -> pa.Array:
        return self.leaf(expression) if isinstance(expression, Leaf) else self.array(expression)

    def words(self, expression: Expression) -> Longs:
        """Of a vertex, a time or an id."""
        return arrays.to_words(self.raw(expression))

    def array(self, expression: Expression) -> pa.Array:
        """As users see it. The pattern and the store decide its type, so that all parts of a result agree."""
        if is_vertex(self.pattern, expression):
            return self.catalog.vertex_values(self.words(expression), "name")
        if is_time(self.pattern, expression):
            micros = self.raw(expression)
            times = self.catalog.time_values(arrays.to_words(micros))
            return only(times, is_valid(micros))
        if isinstance(expression, Leaf):
            return self.leaf(expression)
        if isinstance(expression, ListOf):
            return _lists_of([self.array(item) for item in expression.items])
        values = self.values(expression)
        kinds = (values.lists.items if values.lists else values).parts
        has_fractions = arrays.FLOAT in kinds or (TIME in kinds and not self._are_seconds_whole(expression))
        return values.array(arrays.FLOAT if has_fractions else None)

    def values(self, expression: Expression) -> Values:
        return Evaluator(self.count, self._cached_operand).values(with_names_as_text(expression))

    def holds(self, conditions: Sequence[Expression]) -> Flags:
        return Evaluator(self.count, self._cached_operand).holds(*map(with_names_as_text, conditions))

    def operand(self, leaf: Leaf) -> Values:
        """The leaf as expressions take it."""
        return Values.of(self.leaf(leaf).view(pa.duration("us")) if is_time(self.pattern, leaf) else self.array(leaf))

    def _cached_operand(self, leaf: Leaf) -> Values:
        if leaf not in self._operands:
            self._operands[leaf] = self.operand(leaf)
        return self._operands[leaf]

    def _are_seconds_whole(self, expression: Expression) -> bool:
        is_fractional = any(isinstance(part, Seconds) and part.micros % SECOND for part in walk(expression))
        return not is_fractional and self.catalog.type_of(EdgeField(0, "time")) == arrays.INTEGER


class ColumnRows(Rows):
    def __init__(
        self,
        pattern: Pattern,
        catalog: "Catalog",
        columns: Mapping[Leaf, pa.Array],
        count: int,
        beneath: Rows | None = None,
    ) -> None:
        """The rows `beneath` give the fields that are not among the columns."""
        super().__init__(pattern, catalog, count)
        self._columns, self._beneath = columns, beneath

    def leaf(self, leaf: Leaf) -> pa.Array:
        return self._columns[leaf] if leaf in self._columns or not self._beneath else self._beneath.leaf(leaf)

    def take(self, places: Longs) -> "ColumnRows":
        columns = {leaf: column.take(places) for leaf, column in self._columns.items()}
        beneath = self._beneath and self._beneath.take(places)
        return ColumnRows(self.pattern, self.catalog, columns, len(places), beneath)


class SignedRows(NamedTuple):
    """Each row is gained so many times at its event or, below zero, lost."""

    events: Longs
    counts: Longs
    causes: Longs
    rows: Rows

    @classmethod
    def gained(cls, rows: Rows, event: int) -> "SignedRows":
        """Each once."""
        return cls(np.full(rows.count, event), np.full(rows.count, 1), np.full(rows.count, CHANGED), rows)

    def where(self, is_kept: Flags) -> "SignedRows":
        if is_kept.all():
            return self
        places = np.flatnonzero(is_kept)
        return SignedRows(self.events[places], self.counts[places], self.causes[places], self.rows.take(places))


class Transitions(NamedTuple):
    """Rows that an event may have changed: each as it was before the event, and as it is after it."""

    events: Longs
    causes: Longs
    before: Rows
    after: Rows
    was: Flags  # it was a row before
    is_: Flags


def extended(rows: Rows, columns: Mapping[Leaf, pa.Array]) -> Rows:
    return ColumnRows(rows.pattern, rows.catalog, columns, rows.count, rows) if columns else rows


def is_vertex(pattern: Pattern, value: Expression | Aggregate | None) -> bool:
    if isinstance(value, GroupField):
        return is_vertex(pattern, pattern.meaning_of(value))
    return isinstance(value, VertexField) and value.name == "name"


def is_time(pattern: Pattern, value: Expression | Aggregate | None) -> bool:
    match value:
        case GroupField():
            return is_time(pattern, pattern.meaning_of(value))
        case SubqueryField(subquery):
            return is_time(pattern.subqueries[subquery].pattern, pattern.meaning_of(value))
        case Aggregate("min" | "max" | "percentileDisc", inner):
            return is_time(pattern, inner)
    return isinstance(value, EdgeField) and value.name == "time"


def _lists_of(items: Sequence[pa.Array]) -> pa.Array:
    """For each row, a list of its value in each of the arrays."""
    count = len(items[0])
    by_row = np.arange(len(items) * count).reshape(len(items), count).T.ravel()
    offsets = np.arange(count + 1, dtype=np.int32) * len(items)
    return pa.ListArray.from_arrays(offsets, pa.concat_arrays(items).take(by_row))
