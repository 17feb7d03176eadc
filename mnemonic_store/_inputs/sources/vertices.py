"""Tables of vertices: a name, perhaps a label, and attributes."""

import mmap
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from mnemonic_store._base.errors import InputError, UsageError
from mnemonic_store._base.warn import warn

from ..formats.columnar import columnar_format, read_columnar
from ..formats.csv_header import Subject
from ..formats.dataframes import is_from, place_in, rows_of
from ..formats.detect import TableReader
from ..formats.text_files import read_blocks
from ..mapping.edge_mapping import name_attributes
from ..model.arrays import as_text, filled, flat, is_text, matches
from ..model.column_names import find_columns, key
from ..model.options import Options
from ..model.rows import Mask, Rows, Unreadable, line_range, show_all
from ..text.compression import expanded
from ..text.encodings import normalised
from ..text.streams import PIECE_BYTES, OpenFile, Stream
from ..values.attributes import Attributes
from ..values.names import read_labels, read_names, refuse_names_saved_as_floats
from ..values.numbers import Numbers, is_number, without_missing
from .concat import joined

_ONLY_FOR_EDGES = ("columns", "format", "year")  # options
_TOTAL = (
    r"(?i: *((grand ?|sub[- ]?)?totals?|sum|average|(zwischen)?summe|gesamt(summe)?|totaal|totale|somme|suma|soma"
    r"|итого|合計|合计)( \(.*\))?:? *)"
)
_MOST_TOTALS = 20  # each takes a pass over the table
_SYNONYMS = {
    "name": ("name", "vertex", "node", "id", "vertexid", "nodeid", "host", "hostname", "ip", "address"),
    "label": ("label", "type", "vertexlabel", "nodelabel", "nodetype"),
}


class _Vertices(Subject):
    narrowest = 1
    remedy = "a header, such as name,label,owner"

    def key_columns(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if key(name) in _SYNONYMS["name"]][:1]

    def implied_columns(self, rows: list[list[str]], comments: list[str]) -> Sequence[str]:
        return ("name", "label")[: len(rows[0])]


def as_vertices(table: Any, options: Options | None = None, stored_types: Mapping[str, str] | None = None) -> pa.Table:
    """From a table in memory, a NetworkX graph, or the path of a file. `stored_types` are those of the vertices."""
    options = replace(options or Options(), stored_types=stored_types or {})
    if isinstance(table, str | os.PathLike):
        path = os.fspath(table)
        try:
            with OpenFile(path) as file:
                return vertices_in(file.stream(), path, options)
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror or error}") from None
    if is_from("networkx", table) and hasattr(table, "is_multigraph"):
        table = [_node(node, data) for node, data in table.nodes(data=True)]
    if (rows := rows_of(table)) is None:
        remedy = "give a table with a column called name, or the path of such a file"
        raise UsageError(f"vertices cannot be of type {type(table).__name__}: {remedy}")
    try:
        return _joined(list(_typed(rows, options))).combine_chunks()
    except Unreadable as error:
        place = place_in("the vertices", error.fault.line)
        raise InputError(error.fault._replace(line=0).describe(place, "row", _ONLY_FOR_EDGES)) from None


def vertices_in(stream: Stream, name: str, options: Options | None = None) -> pa.Table:
    """Of the options for the edges, those that say how values are written hold for their vertices too."""
    options = replace(options or Options(), format=None, column_names=(), column_map={}, on_error="stop", mapping=None)
    try:
        parts = partial(_file_rows, _mapped(filter(None, expanded(stream))), options)
        has_totals = any(_has_word_for_total(rows).any() for rows in parts())
        tables = _typed(_without_totals(list(parts()), name) if has_totals else parts(), options)
        return _joined(_spooled(tables))
    except Unreadable as error:
        raise InputError(error.fault.describe(name, "line", _ONLY_FOR_EDGES)) from None


def _node(node: Any, data: dict[Any, Any]) -> dict[Any, Any]:
    return {"name": node} | {"input_name" if name == "name" else name: value for name, value in data.items()}


def _mapped(pieces: Iterable[bytes | pa.Buffer]) -> pa.Buffer:
    """In a temporary file, since the vertices may be more than the memory holds."""
    with tempfile.TemporaryFile() as file:
        file.writelines(pieces)
        file.flush()
        return pa.py_buffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if file.tell() else b"")


def _spooled(tables: Iterable[pa.Table]) -> list[pa.Table]:
    def serialized(table: pa.Table) -> pa.Buffer:
        with pa.ipc.new_stream(sink := pa.BufferOutputStream(), table.schema) as writer:
            writer.write_table(table)
        return sink.getvalue()

    file, spooled = pa.BufferReader(_mapped(map(serialized, tables))), []
    while file.tell() < file.size():
        spooled.append(pa.ipc.open_stream(file).read_all())
    return spooled


def _file_rows(data: pa.Buffer, options: Options) -> Iterator[Rows]:
    if format := columnar_format(data[:8].to_pybytes(), None):
        yield from (rows for rows, _ in read_columnar(pa.BufferReader(data), format, 0, ()))
        return
    pieces = (data[at : at + PIECE_BYTES].to_pybytes() for at in range(0, len(data), PIECE_BYTES))
    blocks = read_blocks(normalised(pieces, options.encoding), _Vertices(options))
    for _, text, faults, reader, _ in filter(None, blocks):
        yield Rows({}, line_range(0, 0), 0, faults)
        if isinstance(reader, TableReader):
            yield from reader.parser.rows(text, {})
            continue
        for batch in reader.batches(text):
            table = batch.chunk.vertices or pa.table({})
            columns = {name: flat(table[name]) for name in table.column_names}
            yield Rows(columns, line_range(text.first, len(table)), batch.end, batch.faults)


def _without_totals(parts: list[Rows], name: str) -> list[Rows]:
    """A spreadsheet may have rows that add up the others, above, among or below them."""
    marks = [_has_word_for_total(rows) for rows in parts]
    others = [rows.where(~marked) for rows, marked in zip(parts, marks, strict=True)]
    marked_lines = [(rows, line) for rows, marked in zip(parts, marks, strict=True) for line in rows.lines[marked]]
    totals = [line for rows, line in marked_lines[-_MOST_TOTALS:] if _is_total(rows.where(rows.lines == line), others)]
    for line in totals:
        warn(f"{name}, line {line}: is passed over, as a total of other rows")
    return [rows.where(~np.isin(rows.lines, totals)) for rows in parts]


def _has_word_for_total(rows: Rows) -> Mask:
    first_columns = [*filter(is_text, rows.columns.values())][:2]
    return np.logical_or.reduce([np.zeros(len(rows), bool), *(matches(column, _TOTAL) for column in first_columns)])


def _is_total(row: Rows, others: list[Rows]) -> bool:
    """A firm may be called Total too. The row must have a column's sum, or lack the words that the others all have."""
    cells = {column: without_missing(as_text(values)).drop_null() for column, values in row.columns.items()}
    words = [column for column, cell in cells.items() if len(cell) and not is_number(cell).all()]
    for column in row.columns.keys() - words if len(words) == 1 else ():
        rest = without_missing(
            pa.concat_arrays([as_text(rows.columns[column]) for rows in others if column in rows.columns])
        )
        if len(rest) and not rest.null_count and not is_number(rest).any():
            return True
        if len(cells[column]) and _is_sum(pa.concat_arrays([rest, cells[column]])):
            return True
    return False


def _is_sum(cells: pa.Array) -> bool:
    """Whether the last is the sum of the others, with either decimal mark."""
    rows = Rows({}, line_range(0, 0), 0)
    readings = (filled(Numbers(mark).plain(rows, "", cells).cast(pa.float64())) for mark in ".,")
    return any(values[-1] and np.isclose(values[:-1].sum(), values[-1], rtol=1e-3) for values in readings)


def _typed(parts: Iterable[Rows], options: Options) -> Iterator[pa.Table]:
    attributes, is_first = Attributes(options, Numbers(options.decimal)), True
    for rows in parts:
        if len(rows):
            found = find_columns(list(rows.columns), _SYNONYMS, {})
            if "name" not in found:
                raise Unreadable(f"no column is called name; there are {show_all(list(rows.columns))}: rename one")
            if not (kind := options.types.get(found["name"])) and is_first:
                refuse_names_saved_as_floats(rows, found["name"])
            columns = {"name": read_names(rows, found["name"], kind)}
            columns |= {"label": read_labels(rows, found["label"])} if "label" in found else {}
            others = name_attributes([name for name in rows.columns if name not in found.values()], list(_SYNONYMS))
            yield pa.table(columns | attributes.read_all(rows, others))
            is_first = False
        if rows.faults:
            line, cause, where, remedies = min(rows.faults, key=lambda fault: fault.line)
            raise Unreadable(cause, line, where, remedies)


def _joined(tables: list[pa.Table]) -> pa.Table:
    return joined(tables, ["name"]) if tables else pa.table({"name": pa.array([], pa.string())})
