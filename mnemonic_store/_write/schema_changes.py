"""How input changes the attributes that a store has, and the changes that it must not make.

An attribute turns from integers into floats with its first fraction, and its old values turn with it, so none of them
may be too large for a float. A new attribute may not change what a name in a standing query means, nor
have a type that the query cannot use.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_store._base import arrays
from mnemonic_store._base.attribute_names import case_variants, resolve
from mnemonic_store._base.errors import InputError
from mnemonic_store._base.units import format_duration
from mnemonic_store._execution.text_order import TextOrder, text_orders
from mnemonic_store._graph.graph import Graph
from mnemonic_store._inputs.model.chunk import Chunk
from mnemonic_store._patterns.ast import EdgeField, VertexField
from mnemonic_store._patterns.rewrite import Field, fields_in, has_span_with_unit
from mnemonic_store._planner.type_check import type_errors
from mnemonic_store._views.registry import ViewRegistry

_PAST_INTEGERS = 2.0**63


def widened(types: Mapping[str, str], columns: Mapping[str, pa.Array]) -> dict[str, str]:
    """The types that attributes have once they have taken these columns."""
    common = {
        name: arrays.common_type(types.get(name, arrays.UNKNOWN), arrays.type_name(array))
        for name, array in columns.items()
    }
    return {name: kind or types[name] for name, kind in common.items()}


class SchemaRules:
    """What a loaded store and its standing queries ask of the input's columns."""

    def __init__(self, graph: Graph, views: ViewRegistry) -> None:
        self._graph, self._manifest, self._views = graph, graph.manifest, views
        self._last_sound: object = None  # the types and views that `_mistyped` last found no fault in
        self._text_orders: list[tuple[str, TextOrder]] = []  # in those views, with their names

    def unfit(self, owner: type[Field], columns: Mapping[str, pa.Array]) -> dict[str, str]:
        """The columns that the store cannot take, and why."""
        types = self._manifest.edge_types if owner is EdgeField else self._manifest.vertex_types
        causes = dict(self._contested(owner, types, columns))
        for name, array in columns.items():
            if (types.get(name), arrays.type_name(array)) == (arrays.INTEGER, arrays.FLOAT):
                for value in islice(self._too_large(owner, name), 1):
                    causes[name] = (
                        f"the attribute {name!r} is float here, and the store holds the integer {value} in it, which "
                        "a float would round: give the column as integers, or rename it"
                    )
        return causes

    def require_usable_edges(self, chunk: Chunk, first_row: int, *, stride_has_unit: bool) -> None:
        """Refuses input that would make a query give wrong rows. No row of it is to blame, so none may be skipped."""
        manifest, are_integers = self._manifest, self._manifest.names_are_integers
        are_integers = pa.types.is_integer(chunk.src.type) if are_integers is None else are_integers
        cause = self._mistyped(widened(manifest.edge_types, chunk.attributes), {}, are_integers)
        cause = cause or self._misordered(EdgeField, chunk.attributes)
        if not cause and chunk.lacks_time and (span := next(self._spans(stride_has_unit), None)):
            cause = _describe_lack_of_time(span, chunk.attributes)
        if cause:
            raise InputError(f"{chunk.locate(first_row)}: {cause}")

    def require_usable_vertices(self, columns: Mapping[str, pa.Array]) -> None:
        types = widened(self._manifest.vertex_types, columns)
        cause = self._mistyped({}, types, self._manifest.names_are_integers) or self._misordered(VertexField, columns)
        if cause:
            raise InputError(f"the vertices: {cause}")

    def _mistyped(self, of_edges: dict[str, str], of_vertices: dict[str, str], are_integers: bool | None) -> str | None:
        schema = self._manifest.edge_types | of_edges, self._manifest.vertex_types | of_vertices, are_integers
        if (checked := (schema, [view for _, _, view in self._views])) != self._last_sound:
            for name, _, view in self._views:
                for problem in type_errors(view.spec, *schema)[:1]:
                    if cause := self._blame(name, problem.message):
                        return cause
            self._last_sound = checked
            self._text_orders = [
                (name, order) for name, _, view in self._views for order in text_orders(view.spec.pattern, *schema[:2])
            ]
        return None

    def _misordered(self, owner: type[Field], columns: Mapping[str, pa.Array]) -> str | None:
        for name, order in self._text_orders:
            if (message := order.problem(self._graph, owner, columns)) and (cause := self._blame(name, message)):
                return cause
        return None

    def _blame(self, query: str, message: str) -> str | None:
        """Why the input is refused, unless the query gives way instead."""
        if not self._views.is_unattended:
            return f"the query {query!r}: {message}"
        if not self._manifest.queries[query].suspension:
            self._views.suspend(query, self._manifest.events, message)
        return None

    def _spans(self, stride_has_unit: bool) -> Iterator[str]:
        if self._manifest.settings.window_has_unit:
            yield f"the window of {format_duration(self._manifest.settings.window or 0)}"
        if stride_has_unit:
            yield "the stride"
        yield from (
            f"the span in the query {n!r}" for n, _, view in self._views if has_span_with_unit(view.spec.pattern)
        )

    def _too_large(self, owner: type[Field], name: str) -> Iterator[int]:
        catalog = self._graph.catalog
        if owner is EdgeField:
            held: Iterable[pa.Array] = (catalog.edge_values(edges, name) for edges in self._graph.scan())
        else:
            held = (catalog.vertex_values(numbers, name) for numbers in catalog.vertices.numbers())
        for array in held:
            integers = arrays.to_words(array.drop_null())
            floats = integers.astype(np.float64)
            yield from integers[np.where(floats < _PAST_INTEGERS, floats, 0).astype(np.int64) != integers][:1].tolist()

    def _contested(
        self, owner: type[Field], known: Collection[str], names: Collection[str]
    ) -> Iterator[tuple[str, str]]:
        """Those of `names` that would change what a standing query reads from edges or vertices, and why."""
        variants = [name for name in names if name not in known and resolve(name, known)]
        for query, _, view in self._views if variants else ():
            fields = fields_in(view.spec.with_function_fields)
            for written in {f.name for f in fields if isinstance(f, owner)} - {*known, *owner.BUILT_IN}:
                meant = resolve(written, known)
                for name in case_variants(written, variants):
                    cause = f"the query {query!r} reads {written!r} as the attribute {meant!r}, and a second attribute"
                    remedy = f"rename the column, or write {meant!r} in the pattern"
                    yield name, f"{cause} {name!r} would change that: {remedy}"


def _describe_lack_of_time(span: str, columns: Mapping[str, pa.Array]) -> str:
    def is_rising(name: str) -> bool:
        column = columns[name]
        return column.null_count == 0 and bool(pc.all(pc.less_equal(column[:-1], column[1:])).as_py())

    likeliest = max(
        columns, key=lambda name: (is_rising(name), arrays.type_name(columns[name]) != arrays.TEXT), default="COLUMN"
    )
    return (
        f"the input has no time column, so {span} would count edges and not time. Name the column, adding --columns "
        f'time={likeliest} or ms.read(..., columns="time={likeliest}"), or say with --columns time= that the '
        "id is the time"
    )
