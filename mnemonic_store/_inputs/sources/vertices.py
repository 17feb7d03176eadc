"""Tables of vertices: a name, perhaps a label, and attributes."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from io import BytesIO
from typing import Any

import pyarrow as pa

from mnemonic_store._base.errors import InputError, UsageError

from ..formats.columnar import columnar_format, read_columnar
from ..formats.csv_header import Subject
from ..formats.dataframes import describe, is_from, rows_of
from ..formats.detect import TableReader
from ..formats.text_files import read_blocks
from ..mapping.edge_mapping import name_attributes
from ..model.arrays import flat
from ..model.column_names import find_columns, key
from ..model.options import Options
from ..model.rows import Rows, Unreadable, line_range, show_all
from ..text.compression import expanded
from ..text.encodings import normalised
from ..text.streams import PIECE_BYTES, OpenFile, Stream
from ..values.attributes import Attributes
from ..values.names import read_labels, read_names
from ..values.numbers import Numbers
from .concat import joined

_ONLY_FOR_EDGES = ("columns", "format", "types")  # options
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


def as_vertices(table: Any, options: Options | None = None) -> pa.Table:
    """From anything that `as_source` takes, or from the name of a file."""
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
        raise UsageError(f"vertices cannot be of type {type(table).__name__}: give a table with a column called name")
    try:
        return _typed(rows)
    except Unreadable as error:
        raise InputError(describe(error.fault, "the vertices")) from None


def vertices_in(stream: Stream, name: str, options: Options | None = None) -> pa.Table:
    """Of the options for the edges, only the encoding and the decimal mark hold for their vertices too."""
    encoding, decimal = (options.encoding, options.decimal) if options else (None, None)
    try:
        return _typed(_file_rows(stream, encoding), decimal)
    except Unreadable as error:
        raise InputError(error.fault.describe(name, "line", lacking=_ONLY_FOR_EDGES)) from None


def _node(node: Any, data: dict[Any, Any]) -> dict[Any, Any]:
    return {"name": node} | {"input_name" if name == "name" else name: value for name, value in data.items()}


def _file_rows(stream: Stream, encoding: str | None) -> Iterator[Rows]:
    # Declared vertices all stay in memory, so their file may as well.
    data = b"".join(filter(None, expanded(stream)))
    if format := columnar_format(data, None):
        yield from (rows for rows, _ in read_columnar(BytesIO(data), format, 0, ()))
        return
    pieces = (data[at : at + PIECE_BYTES] for at in range(0, len(data), PIECE_BYTES))
    blocks = read_blocks(normalised(pieces, encoding), _Vertices(Options(encoding=encoding)))
    for _, text, faults, reader, _ in filter(None, blocks):
        yield Rows({}, line_range(0, 0), 0, faults)
        if isinstance(reader, TableReader):
            yield from reader.parser.rows(text, {})
            continue
        for batch in reader.batches(text):
            table = batch.chunk.vertices or pa.table({})
            columns = {name: flat(table[name]) for name in table.column_names}
            yield Rows(columns, line_range(text.first, len(table)), batch.end, batch.faults)


def _typed(parts: Iterator[Rows], decimal: str | None = None) -> pa.Table:
    tables, attributes = [], Attributes(Numbers(decimal))
    for rows in parts:
        rows = replace(rows, from_file=False)
        if len(rows):
            found = find_columns(list(rows.columns), _SYNONYMS, {})
            if "name" not in found:
                raise Unreadable(f"no column is called name; there are {show_all(list(rows.columns))}: rename one")
            columns = {"name": read_names(rows, found["name"])}
            columns |= {"label": read_labels(rows, found["label"])} if "label" in found else {}
            others = name_attributes([name for name in rows.columns if name not in found.values()], list(_SYNONYMS))
            tables.append(pa.table(columns | {name: attributes.read(rows, column) for name, column in others.items()}))
        if rows.faults:
            line, cause, where, remedies = min(rows.faults, key=lambda fault: fault.line)
            raise Unreadable(cause, line, where, remedies)
    return joined(tables, ["name"]).combine_chunks() if tables else pa.table({"name": pa.array([], pa.string())})
