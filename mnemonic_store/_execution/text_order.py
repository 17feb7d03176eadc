"""Finds where a query orders numbers or dates that were read as text. Letter by letter, 9 comes after 10."""

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_store._base import arrays
from mnemonic_store._base.attribute_names import resolve
from mnemonic_store._graph.graph import Graph
from mnemonic_store._patterns.ast import EdgeField, Expression, Literal, Operation, Pattern, Untyped, walk
from mnemonic_store._patterns.errors import quoted
from mnemonic_store._patterns.rewrite import Field, alternatives_of, expressions_in
from mnemonic_store._patterns.spelled_out import spelled_out
from mnemonic_store._patterns.unparse import Wording
from mnemonic_store._planner.type_check import HOW_TO_RETYPE

_SAMPLE = 1_000  # values
_ORDERING = ("<", "<=", ">", ">=", "min", "max", "percentileDisc")
_SORTABLE_DATE = r"\d{4}([-/.]\d\d[-/.]\d\d([T ]\d\d:[^APap]*)?|\d{4}.*)"


class TextOrder:
    """A comparison by <, <=, > or >=, or a `min` or the like, of a text attribute."""

    def __init__(self, pattern: Pattern, comparison: Operation, fields: list[Field], others: list[Expression]) -> None:
        self._pattern, self._comparison, self._fields = pattern, comparison, fields
        constants = [other for other in others if isinstance(other, Literal) and other.value is not None]
        self._constants = pa.array([c.text if isinstance(c, Untyped) else str(c.value) for c in constants], pa.string())
        self._is_quoted = not all(isinstance(constant, Untyped) for constant in constants)
        self._known: pa.Array | None = None  # a sample of the values so far

    def problem(self, graph: Graph, owner: type[Field] | None, columns: Mapping[str, pa.Array]) -> str | None:
        """By the store's values, and by the `columns` that are about to join those of its edges or vertices."""
        if self._known is None:
            self._known = _sample(*(_stored(graph, field) for field in self._fields))
        names = (resolve(field.name, columns) for field in self._fields if type(field) is owner)
        values = _sample(self._known, *(_sample(columns[name]) for name in names if name))
        if found := _misordered(pa.concat_arrays([values, self._constants]), is_quoted=self._is_quoted):
            (example, kind), name = found, self._fields[0].name
            return (
                f"{quoted(Wording(self._pattern).of(self._comparison))} would compare values like {example[:40]!r} "
                f"letter by letter, since the attribute {name!r} is text: read it with --types {name}={kind} "
                f"{HOW_TO_RETYPE}"
            )
        self._known = values
        return None


def text_orders(
    pattern: Pattern, edge_types: Mapping[str, str], vertex_types: Mapping[str, str]
) -> Iterator[TextOrder]:
    def is_text(field: Field) -> bool:
        known = edge_types if isinstance(field, EdgeField) else vertex_types
        return field.name not in field.BUILT_IN and known.get(resolve(field.name, known) or "") == arrays.TEXT

    whole = spelled_out(pattern)
    for inner in (inner for expression in expressions_in(whole) for inner in walk(expression)):
        if isinstance(inner, Operation) and inner.operator in _ORDERING:
            sides = [side for operand in alternatives_of(inner) or inner.operands for side in _choices(operand)]
            if fields := [side for side in sides if isinstance(side, Field) and is_text(side)]:
                yield TextOrder(whole, inner, fields, sides)


def _choices(value: Expression) -> list[Expression]:
    return [choice for alternative in alternatives_of(value) for choice in _choices(alternative)] or [value]


def _stored(graph: Graph, field: Field) -> pa.Array:
    catalog, manifest = graph.catalog, graph.manifest
    if isinstance(field, EdgeField) and resolve(field.name, manifest.edge_types):
        samples = (_sample(catalog.edge_values(edges, field.name)) for edges in graph.scan())
        return next(filter(len, samples), pa.nulls(0))
    if not isinstance(field, EdgeField) and resolve(field.name, manifest.vertex_types):
        samples = (_sample(catalog.vertex_values(numbers, field.name)) for numbers in catalog.vertices.numbers())
        return next(filter(len, samples), pa.nulls(0))
    return pa.nulls(0)


def _sample(*parts: pa.Array) -> pa.Array:
    values = pa.concat_arrays([part.drop_null().cast(pa.string()) for part in parts])
    return values.take(np.arange(0, len(values), len(values) // _SAMPLE + 1))


def _misordered(text: pa.Array, *, is_quoted: bool) -> tuple[str, str] | None:
    """One of the values, and the type that would order them. Digits that a pattern puts in quotes are meant as text."""
    from mnemonic_store._inputs.model.arrays import matches
    from mnemonic_store._inputs.values.dates import is_real_date
    from mnemonic_store._inputs.values.numbers import is_number, without_missing

    text = without_missing(text).drop_null()
    numbers = is_number(text)
    if 2 * numbers.sum() > len(text):
        text = text.filter(numbers)
        shapes = pc.replace_substring_regex(text, r"\d", "0").unique()  # such as postal codes, all of five digits
        is_sortable = is_quoted or (len(shapes) == 1 and not matches(shapes, r".*[-(eE].*")[0])
        return None if is_sortable else (text[0].as_py(), "float")
    dates = is_real_date(text) & ~numbers
    others = text.filter(dates & ~matches(text, _SORTABLE_DATE))
    return (others[0].as_py(), "time") if len(others) and 2 * dates.sum() > len(text) else None
