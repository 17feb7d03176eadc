"""Turns found matches into the table that a pattern returns."""

from typing import TYPE_CHECKING, cast

import numpy as np
import pyarrow as pa

from mnemonic_engine import programs, values
from mnemonic_engine.jobs import EVENT_COLUMN, VERTEX_COLUMNS
from mnemonic_engine.programs import Column, Interpreter, evaluate_rows
from mnemonic_engine.structs import Longs

from .. import _arrays
from .._patterns.tree import EdgeField, Expression, Literal, Operation, Pattern, Seconds, VertexField
from .._units import SECOND
from .assembler import Assembler
from .rewriting import NUMBER, Field, with_names_as_text

if TYPE_CHECKING:
    from .._catalog import Catalog
    from .._disk.blocks import Edges
    from .._disk.log import Log

_ARITHMETIC = ("+", "-", "*", "/", "%", "negate", "abs")


class Projection:
    """One piece of a result. `matches` has a row for each column of a found match."""

    def __init__(self, pattern: Pattern, matches: Longs | None, catalog: "Catalog", log: "Log") -> None:
        vertices, edges = len(pattern.vertices), len(pattern.edges)
        self._matches = np.zeros((VERTEX_COLUMNS + vertices + 2 * edges, 0), np.int64) if matches is None else matches
        self._vertices, self._ids, self._times = np.split(self._matches[VERTEX_COLUMNS:], [vertices, vertices + edges])
        self._pattern, self._catalog, self._log = pattern, catalog, log
        self._edges: dict[int, Edges] = {}

    def table(self) -> pa.Table:
        columns = {column.name: column.value for column in self._pattern.columns}
        if self._pattern.all_fields:
            columns = _with_all_fields(self._pattern, self._catalog) | columns
        arrays = {name: self._array(value) for name, value in columns.items()}
        return pa.table(arrays | {"_event": _arrays.from_words(self._matches[EVENT_COLUMN], _arrays.INTEGER)})

    def _array(self, expression: Expression) -> pa.Array:
        match expression:
            case VertexField(vertex, name):
                return self._catalog.vertex_values(self._vertices[vertex], name)
            case EdgeField(edge, "id"):
                return _arrays.from_words(self._ids[edge], _arrays.INTEGER)
            case EdgeField(edge, "time"):
                return self._catalog.time_values(self._times[edge])
            case EdgeField(edge, name):
                if edge not in self._edges:
                    self._edges[edge] = self._log.find(self._ids[edge])[0]
                return self._catalog.edge_values(self._edges[edge], name)
            case Literal(constant):
                return pa.repeat(constant, self._matches.shape[1])
        return self._computed(with_names_as_text(expression))

    def _column(self, field: Field) -> Column:
        match field:
            case EdgeField(edge, "time"):
                return Column(tag=values.TIME, values=np.ascontiguousarray(self._times[edge]))
            case VertexField(vertex, name) if name == NUMBER:
                return Column(tag=values.INTEGER, values=np.ascontiguousarray(self._vertices[vertex]))
        return _arrays.to_column(self._array(field))

    def _computed(self, expression: Expression) -> pa.Array:
        assembler = Assembler(lambda assembler, field: (programs.LOAD, assembler.column_number(field), 0))
        start, count = assembler.add(expression), self._matches.shape[1]
        columns = {field: self._column(field) for field in cast(dict[Field, int], assembler.inputs)}
        interpreter = Interpreter(program=assembler.program(list(columns.values())), subjects=np.zeros(1, np.int64))
        words, tags = np.empty(count, np.int64), np.empty(count, np.int64)
        evaluate_rows(interpreter, start, count, words, tags)
        present, kind = (tags != values.MISSING).view(np.uint8), self._type_of(expression)
        is_float, is_time = tags == values.FLOAT, tags == values.TIME
        if kind == _arrays.BOOLEAN or (kind == _arrays.INTEGER and not is_float.any()):
            return _arrays.from_words(np.where(is_time, words // SECOND, words), kind, present)
        numbers = np.where(is_float, words.view(np.float64), np.where(is_time, words / SECOND, words))
        return _arrays.from_words(numbers.view(np.int64), _arrays.FLOAT, present)

    def _type_of(self, expression: Expression) -> str:
        """Decided by the pattern and the store, not by the values at hand, so that all pieces of a result agree."""
        match expression:
            case Operation(operator, operands) if operator in _ARITHMETIC:
                has_fractions = operator == "/" or _arrays.FLOAT in map(self._type_of, operands)
                return _arrays.FLOAT if has_fractions else _arrays.INTEGER
            case Seconds(micros):
                return _arrays.FLOAT if micros % SECOND else _arrays.INTEGER
            case Literal(constant):
                return _arrays.FLOAT if isinstance(constant, float) else _arrays.INTEGER
            case EdgeField() | VertexField():
                return self._catalog.type_of(expression)
        return _arrays.BOOLEAN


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
    return columns
