"""Takes a table of vertices: `name`, perhaps `label`, and attributes. It may be larger than memory.

A declaration may not change a vertex that has live edges, since their filter masks were computed from it. An update
may, and has those edges filtered anew.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.growing import grown, pieces, places_where
from mnemonic_store._base import arrays
from mnemonic_store._base.errors import InputError
from mnemonic_store._graph.graph import Graph
from mnemonic_store._graph.incident_edges import edges_at
from mnemonic_store._patterns.ast import VertexField

from .schema_changes import SchemaRules, widened
from .validate import (
    Fault,
    OnRefused,
    Refusal,
    drop_refused,
    refusals_of_length,
    refusals_of_names,
    validate_attributes,
)
from .vertex_labels import has_edges

LABEL = "label"
_REMEDY = "use update_vertices or `run --vertices`"
_BYTES_AT_ONCE = 1 << 22


class _Piece(NamedTuple):
    names: pa.Array
    fields: dict[str, pa.Array]  # the label, if the table has that column, and attributes

    def where(self, rows: Longs) -> "_Piece":
        some = arrays.compact(rows)
        return _Piece(arrays.take(self.names, some), {name: arrays.take(a, some) for name, a in self.fields.items()})


def declare(
    graph: Graph, rules: SchemaRules, table: pa.Table, on_refused: OnRefused = None, *, is_input: bool = False
) -> Fault | None:
    """With a fault, it declares the vertices before it. A label from the input gives way to one from an update."""
    vertices = graph.catalog.vertices
    for first, piece, refusals in _checked(graph, rules, table):
        numbers = vertices.find(piece.names)
        if is_input and LABEL in piece.fields:
            piece.fields[LABEL] = pc.if_else(vertices.have_fixed_labels(numbers), None, piece.fields[LABEL])
        for name, given in piece.fields.items():
            changes = _differ(graph, numbers, name, given) & (arrays.presence(given) > 0)
            changes[changes] = has_edges(graph, numbers[changes])
            what = name if name == LABEL else f"attribute {name!r}"
            refusals.append(Refusal(changes, f"the vertex has live edges, so its {what} cannot change: {_REMEDY}"))
        kept, fault = _drop_refused(first, piece, refusals, on_refused)
        _note_types(graph, piece := piece.where(kept))
        _write(graph, piece, removes=False)
        if fault:
            return fault
    return None


def error_of(fault: Fault) -> InputError:
    return InputError(f"the vertices, row {fault.row} (counting from 0), {fault.cause}")


class Update:
    """Making one only checks the table and compares it with the store."""

    def __init__(self, graph: Graph, rules: SchemaRules, table: pa.Table, *, only_adds: bool) -> None:
        """If it `only_adds`, empty cells are ignored, and it is a declaration for the vertices without live edges."""
        self._graph, self._rules, self._table, self._removes = graph, rules, table, not only_adds
        self._has_news, self._with_edges = False, np.zeros(0, np.int64)
        self.fields = set[str]()  # that it changes
        vertices, allocate = graph.catalog.vertices, graph.overflow.zeros
        changed, count = np.zeros(0, np.int64), 0
        for first, piece, refusals in _checked(graph, rules, table):
            if fault := _drop_refused(first, piece, refusals, None)[1]:
                raise error_of(fault)
            numbers = vertices.find(piece.names)
            found = {name: numbers[rows] for name, rows in _changes(graph, piece, numbers, removes=self._removes)}
            self.fields.update(name for name, some in found.items() if len(some))
            some = np.unique(np.concatenate([changed[:0], *found.values()]))
            self._has_news |= self._removes and len(some) > 0
            some = some[vertices.may_have_edges(some)]
            changed = grown(changed, count + len(some), allocate)
            changed[count : count + len(some)], count = some, count + len(some)
        self._changed = _sorted_once(graph, changed[:count])  # those that may have edges
        self.may_be_event = self._has_news or count > 0

    def refuse_removals_by_omission(self, dicts: Sequence[Mapping[str, object]]) -> None:
        """The table was made of these. A key that only some have is an empty cell in the others, perhaps unmeant."""
        keys = set[str]().union(*dicts)
        for first, piece, _ in _checked(self._graph, self._rules, self._table):
            for name, rows in _changes(
                self._graph, piece, self._graph.catalog.vertices.find(piece.names), removes=True
            ):
                for row in (first + rows[arrays.presence(piece.fields[name])[rows] == 0]).tolist():
                    if name not in dicts[row] and len(dicts[row]) < len(keys):
                        remedy = "give it None to remove the value, or make a call for each set of keys to keep it"
                        raise error_of(Fault(row, f"lacks {name!r}, which other dicts have: {remedy}"))

    def note_types(self) -> None:
        """Before the edges are filtered under the old values, which turn into floats if the new ones are."""
        for _, piece, _ in _checked(self._graph, self._rules, self._table):
            _note_types(self._graph, piece)

    def find_edges(self) -> Longs | None:
        """The ids of those that must be filtered anew. None if the update is no event."""
        if not len(self._changed):
            return self._changed if self._has_news else None
        ids, has_any = edges_at(self._graph, self._changed)
        self._with_edges = _where(self._graph, self._changed, has_any)
        return ids if len(ids) or self._has_news else None

    def write(self) -> None:
        vertices = self._graph.catalog.vertices
        for _, piece, _ in _checked(self._graph, self._rules, self._table):
            numbers, relabelled = _write(self._graph, piece, removes=self._removes)
            if self._removes and LABEL in piece.fields:
                vertices.fix_labels(numbers)
            elif len(busy := self._with_edges):
                places = np.searchsorted(busy, relabelled).clip(max=len(busy) - 1)
                vertices.fix_labels(relabelled[busy[places] == relabelled])


def _checked(graph: Graph, rules: SchemaRules, table: pa.Table) -> Iterator[tuple[int, _Piece, list[Refusal]]]:
    """Each piece with its first row, and with the rows that are refused whatever vertices the store has."""
    manifest = graph.manifest
    columns = {name: table[name] for name in table.column_names if name not in ("name", LABEL)}
    attributes, unfit = validate_attributes(manifest, VertexField, columns, rules)
    for some in pieces(max(len(table), 1), max(1, _BYTES_AT_ONCE * len(table) // (table.nbytes + 32 * len(table) + 1))):
        fields = {name: column[some].combine_chunks() for name, column in attributes.items()}
        rules.require_usable_vertices(fields)
        names = table["name"][some].combine_chunks()
        refusals = [Refusal(rows[some], cause) for rows, cause in unfit]
        refusals += refusals_of_names(manifest, "the name", names)
        if LABEL in table.column_names:
            fields = {LABEL: table[LABEL][some].combine_chunks().cast(pa.string())} | fields
            refusals += refusals_of_length("the label", fields[LABEL])
        yield some.start, _Piece(names.cast(pa.string()), fields), refusals


def _drop_refused(
    first: int, piece: _Piece, refusals: list[Refusal], on_refused: OnRefused
) -> tuple[Longs, Fault | None]:
    skip = on_refused and (lambda row, cause: on_refused(first + row, cause))
    kept, fault = drop_refused(len(piece.names), refusals, skip)
    return kept, fault and Fault(first + fault.row, f"{piece.names[fault.row].as_py()[:60]!r}: {fault.cause}")


def _differ(graph: Graph, numbers: Longs, name: str, given: pa.Array) -> NDArray[np.bool_]:
    is_known = name == LABEL or name in graph.manifest.vertex_types
    held = graph.catalog.vertex_values(numbers, name) if is_known else pa.nulls(len(given))
    differs = arrays.presence(given) != arrays.presence(held)
    if (kind := arrays.common_type(arrays.type_name(held), arrays.type_name(given))) and kind != arrays.UNKNOWN:
        differs |= np.asarray(pc.not_equal(arrays.as_type(given, kind), arrays.as_type(held, kind)).fill_null(False))
    return differs


def _changes(graph: Graph, piece: _Piece, numbers: Longs, *, removes: bool) -> Iterator[tuple[str, Longs]]:
    """For each field, the rows that change it. Of several rows for one vertex, the last counts."""
    has_repeats = pc.count_distinct(piece.names).as_py() < len(piece.names)
    for name, given in piece.fields.items():
        rows = np.arange(len(given)) if removes else np.flatnonzero(arrays.presence(given))
        if has_repeats:
            codes = piece.names.dictionary_encode().indices.to_numpy()
            rows = rows[::-1][np.unique(codes[rows[::-1]], return_index=True)[1]]
        yield name, rows[_differ(graph, numbers, name, given)[rows]]


def _note_types(graph: Graph, piece: _Piece) -> None:
    types = graph.manifest.vertex_types
    new = widened(types, {name: array for name, array in piece.fields.items() if name != LABEL})
    for name in [name for name, kind in new.items() if types.get(name) == arrays.INTEGER != kind]:
        graph.catalog.vertices.widen(name)
    if not new.items() <= types.items():
        graph.manifest.note_vertex_types(new)


def _write(graph: Graph, piece: _Piece, *, removes: bool) -> tuple[Longs, Longs]:
    """Returns the vertices, and those of them that got another label."""
    catalog, vertices = graph.catalog, graph.catalog.vertices
    numbers = vertices.intern(piece.names)
    vertices.declare(numbers)
    relabelled = numbers[:0]
    for name, rows in _changes(graph, piece, numbers, removes=removes):
        if name == LABEL:
            relabelled = numbers[rows]
            vertices.set_labels(relabelled, arrays.intern(catalog.labels, piece.fields[name].take(rows)))
        else:
            vertices.set_attribute(numbers[rows], name, piece.fields[name].take(rows))
    return numbers, relabelled


def _sorted_once(graph: Graph, numbers: Longs) -> Longs:
    numbers.sort()
    is_first = graph.overflow.zeros((len(numbers),), bool)
    is_first[:1] = True
    np.not_equal(numbers[1:], numbers[:-1], out=is_first[1:])
    return _where(graph, numbers, is_first)


def _where(graph: Graph, numbers: Longs, mask: NDArray[np.generic]) -> Longs:
    chosen = places_where(mask.__getitem__, len(mask), graph.overflow.zeros)
    for some in pieces(len(chosen)):
        chosen[some] = numbers[chosen[some]]
    return chosen
