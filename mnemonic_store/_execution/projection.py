"""Works out a pattern's expressions for many rows at once, and makes the table that it returns."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
import pyarrow as pa

from mnemonic_engine.expressions import programs, values
from mnemonic_engine.expressions.programs import Column, Interpreter, evaluate_rows
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.search.state import EVENT_COLUMN, VERTEX_COLUMNS
from mnemonic_store._base import arrays
from mnemonic_store._base.units import SECOND
from mnemonic_store._patterns.ast import (
    EdgeField,
    Expression,
    GroupField,
    ListOf,
    Literal,
    Operation,
    Pattern,
    Seconds,
    VertexField,
)
from mnemonic_store._patterns.rewrite import NAME_TEXT, NUMBER, AnyField, with_names_as_text
from mnemonic_store._planner.assembler import Assembler

if TYPE_CHECKING:
    from mnemonic_store._graph.catalog import Catalog
    from mnemonic_store._storage.blocks import Edges
    from mnemonic_store._storage.log import Log

EVENT = "_event"
_ARITHMETIC = ("+", "-", "*", "/", "%", "negate", "abs")


class Rows(ABC):
    """Matches or groups, whose fields a subclass supplies."""

    def __init__(self, catalog: "Catalog", count: int) -> None:
        self.catalog, self.count = catalog, count

    @abstractmethod
    def vertices(self, vertex: int) -> Longs: ...

    @abstractmethod
    def times(self, edge: int) -> Longs: ...

    @abstractmethod
    def field(self, field: AnyField) -> pa.Array:
        """Any but a vertex's name and an edge's time."""

    def array(self, expression: Expression) -> pa.Array:
        match expression:
            case VertexField(vertex, name) if name in ("name", NAME_TEXT):
                return self.catalog.vertex_values(self.vertices(vertex), name)
            case EdgeField(edge, "time"):
                return self.catalog.time_values(self.times(edge))
            case EdgeField() | VertexField() | GroupField():
                return self.field(expression)
            case ListOf(items):
                return lists_of([self.array(item) for item in items])
            case Literal(constant):
                return pa.repeat(constant, self.count)
        return typed(*self.evaluate(expression), self.type_of(expression))

    def evaluate(self, expression: Expression) -> tuple[Longs, Longs]:
        """Each row's word and tag."""
        assembler = Assembler(lambda assembler, field: (programs.LOAD, assembler.column_number(field), 0))
        start = assembler.add(with_names_as_text(expression))
        columns = [self._column(field) for field in cast(dict[AnyField, int], assembler.inputs)]
        interpreter = Interpreter(program=assembler.program(columns), subjects=np.zeros(1, np.int64))
        words, tags = np.empty(self.count, np.int64), np.empty(self.count, np.int64)
        evaluate_rows(interpreter, start, self.count, words, tags)
        return words, tags

    def type_of(self, expression: Expression) -> str:
        """As arithmetic sees it. The pattern and the store decide it, so that all parts of a result agree."""
        match expression:
            case Operation(operator, operands) if operator in _ARITHMETIC:
                has_fractions = operator == "/" or arrays.FLOAT in map(self.type_of, operands)
                return arrays.FLOAT if has_fractions else arrays.INTEGER
            case Seconds(micros):
                return arrays.FLOAT if micros % SECOND else arrays.INTEGER
            case Literal(constant):
                return arrays.FLOAT if isinstance(constant, float) else arrays.INTEGER
            case EdgeField() | VertexField():
                return self.catalog.type_of(expression)
        return arrays.BOOLEAN

    def _column(self, field: AnyField) -> Column:
        match field:
            case EdgeField(edge, "time"):
                return Column(tag=values.TIME, values=np.ascontiguousarray(self.times(edge)))
            case VertexField(vertex, name) if name == NUMBER:
                return Column(tag=values.INTEGER, values=np.ascontiguousarray(self.vertices(vertex)))
        return arrays.to_column(self.array(field))


class Projection(Rows):
    """One part of a result. `matches` has a row for each column of a found match."""

    def __init__(self, pattern: Pattern, matches: Longs | None, catalog: "Catalog", log: "Log") -> None:
        vertices, edges = len(pattern.vertices), len(pattern.edges)
        self._matches = np.zeros((VERTEX_COLUMNS + vertices + 2 * edges, 0), np.int64) if matches is None else matches
        super().__init__(catalog, self._matches.shape[1])
        self._vertices, self._ids = self._matches[VERTEX_COLUMNS:], self._matches[VERTEX_COLUMNS + vertices :]
        self._pattern, self._log = pattern, log
        self._edges: dict[int, Edges] = {}

    def table(self) -> pa.Table:
        columns = {column.name: column.value for column in self._pattern.columns}
        if self._pattern.all_fields:
            columns = _with_all_fields(self._pattern, self.catalog) | columns
        values = {name: self.array(value) for name, value in columns.items()}
        return pa.table(values | {EVENT: arrays.from_words(self._matches[EVENT_COLUMN], arrays.INTEGER)})

    def vertices(self, vertex: int) -> Longs:
        return self._vertices[vertex]

    def times(self, edge: int) -> Longs:
        return self._ids[len(self._pattern.edges) + edge]

    def field(self, field: AnyField) -> pa.Array:
        if isinstance(field, VertexField):
            return self.catalog.vertex_values(self.vertices(field.vertex), field.name)
        assert isinstance(field, EdgeField)
        if field.name == "id":
            return arrays.from_words(self._ids[field.edge], arrays.INTEGER)
        if field.edge not in self._edges:
            self._edges[field.edge] = self._log.find(self._ids[field.edge])[0]
        return self.catalog.edge_values(self._edges[field.edge], field.name)


def typed(words: Longs, tags: Longs, kind: str) -> pa.Array:
    """Numbers or truth values. Integers come as floats if one of them has overflowed."""
    present, is_float, is_time = (tags != values.MISSING).view(np.uint8), tags == values.FLOAT, tags == values.TIME
    if kind == arrays.BOOLEAN or (kind == arrays.INTEGER and not is_float.any()):
        return arrays.from_words(np.where(is_time, words // SECOND, words), kind, present)
    numbers = np.where(is_float, words.view(np.float64), np.where(is_time, words / SECOND, words))
    return arrays.from_words(numbers.view(np.int64), arrays.FLOAT, present)


def lists_of(items: Sequence[pa.Array], lengths: Longs | None = None) -> pa.Array:
    """For each row, a list of its value in each of the arrays, or in the first `lengths` of them."""
    count = len(items[0])
    lengths = np.full(count, len(items)) if lengths is None else lengths
    places = np.arange(len(items) * count).reshape(len(items), count).T[np.arange(len(items)) < lengths[:, None]]
    offsets = arrays.from_words(np.concatenate([[0], np.cumsum(lengths)]), arrays.INTEGER).cast(pa.int32())
    return pa.ListArray.from_arrays(offsets, pa.concat_arrays(items).take(arrays.from_words(places, arrays.INTEGER)))


def _with_all_fields(pattern: Pattern, catalog: "Catalog") -> dict[str, Expression]:
    columns: dict[str, Expression] = {}
    for number, vertex in enumerate(pattern.vertices):
        if vertex:
            columns[vertex] = VertexField(number, "name")
            columns |= {f"{vertex}.{name}": VertexField(number, name) for name in ("label", *catalog.vertex_types)}
    for number, edge in enumerate(pattern.edges):
        if edge.name:
            names = ("id", "time", "label", *catalog.edge_types)
            columns |= {f"{edge.name}.{name}": EdgeField(number, name) for name in names}
    for path in pattern.paths:
        for name in ("label", *catalog.edge_types) if path.name else ():
            columns[f"{path.name}.{name}"] = ListOf(tuple(EdgeField(edge, name) for edge in path.edges))
    return columns
