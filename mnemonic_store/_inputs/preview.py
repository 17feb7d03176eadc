"""How the start of an input is read, for a person to check before a store takes it."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from typing import IO, Any

import numpy as np
import pyarrow as pa

from mnemonic_store._base import arrays
from mnemonic_store._base.errors import InputError

from .formats.columnar import columnar_format, read_columnar
from .formats.csv_header import Subject
from .formats.delimited import Delimited
from .formats.detect import TableReader
from .formats.json_objects import JsonObjects
from .formats.jsonl import JsonLines
from .formats.text_files import read_blocks
from .formats.wanted_columns import columns_of
from .formats.zeek import Zeek
from .mapping.edge_mapping import EdgeMapping
from .mapping.flow_mapping import FlowMapping, mapping_for
from .mapping.row_mapping import RowMapping
from .model.options import Options
from .model.rows import ParsedRows, Rows, Unreadable
from .sources.batches import batches_of, line_of, row_of
from .sources.content import unit_of
from .sources.provenance import Origin
from .text.compression import codec_of, expanded
from .text.encodings import normalised
from .text.paths import STANDARD_INPUT, for_file
from .text.streams import OpenFile, peek

_SHOWN_ROWS = 3
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}

_Batch = tuple[ParsedRows, Callable[[int], Any]]  # and a line as the input has it


@dataclass
class Preview:
    origin: Origin
    format: str = "empty"
    is_whole: bool = True  # no row comes after these
    rows: int = 0
    edge_count: int = 0
    ignored_count: int = 0
    bad_count: int = 0
    columns: dict[str, dict[str, None]] = field(default_factory=dict)  # for each part of an edge, where it is from
    types: dict[str, str] = field(default_factory=dict)  # of the time and the attributes
    statements: Counter[tuple[int, str]] = field(default_factory=Counter)  # edges, by a map's line and label
    edges: list[dict[str, Any]] = field(default_factory=list)
    ignored: list[tuple[int, Any]] = field(default_factory=list)  # the first, by line
    bad: list[str] = field(default_factory=list)
    error: InputError | None = None  # at which a run would stop


def preview(path: str, options: Options, rows: int, edges: int) -> Preview:
    """Of so many rows, with so many of their edges."""
    found = Preview(Origin("standard input" if path == STANDARD_INPUT else path))
    try:
        with OpenFile(path) as file:
            for batch, row_at in filter(None, _batches(file, for_file(options, path), found, rows)):
                if batch.faults and options.on_error != "skip":
                    found.error, found.is_whole = found.origin.error(batch.faults[0]), False
                    batch = batch.between(0, batch.faults[0].line - 1)
                _note_rows(found, batch, row_at)
                _note_edges(found, batch, edges, options.sort)
                if not found.is_whole:
                    break
    except Unreadable as error:
        found.error = found.origin.error(error.fault)
    except OSError as error:
        found.error = InputError(f"{path} cannot be read: {error.strerror or error}")
    return found


def _batches(file: OpenFile, options: Options, found: Preview, most: int) -> Iterator[_Batch | None]:
    def limited(rows: Rows) -> Rows:
        if len(rows) > (room := max(most - found.rows, 0)):
            found.is_whole, rows = False, rows.through(int(rows.lines[room]) - 1)
        return rows

    packed_head, stream = yield from peek(file.stream())
    head, stream = yield from peek(expanded(stream))
    format, packing = columnar_format(head, options.format), f", in {codec}" if (codec := codec_of(packed_head)) else ""
    found.origin.unit = unit_of(head, format)
    if format and head:
        with ExitStack() as stack:
            opened: IO[bytes] = file.file
            if codec or not file.can_reread:  # Parquet is read from its end
                (opened := stack.enter_context(tempfile.TemporaryFile())).writelines(filter(None, stream))
            mapping = None
            for rows, _ in read_columnar(opened, format, 0, options.column_names, columns_of(options.mapping)):
                mapping = mapping or mapping_for(rows.columns, options)
                found.format = _as_log(mapping, format) + packing
                batch = mapping.edges(rows := limited(rows))
                _note_columns(found, mapping, rows, batch)
                yield batch, partial(row_of, rows)
        return
    for block in filter(None, read_blocks(normalised(stream, options.encoding), Subject(options)) if head else ()):
        if not isinstance(reader := block.reader, TableReader):
            found.format, found.is_whole = type(reader).__name__.lower() + packing, found.rows < most
            yield from ((batch, partial(line_of, block)) for batch in batches_of(block))
            continue
        done = 0
        for rows in map(limited, reader.parser.rows(block.text, {})):
            batch = reader.edges(rows).with_faults([fault for fault in block.faults if done < fault.line <= rows.end])
            found.format, done = _as_log(reader.mapping, _text_format(reader)) + packing, rows.end
            if reader.mapping:
                _note_columns(found, reader.mapping, rows, batch)
            yield batch, partial(line_of, block)


def _text_format(reader: TableReader) -> str:
    if isinstance(reader.parser, Delimited):
        header = reader.parser.header
        where = f"a header in line {header.line}" if header.cells else "no header"
        return f"csv, with {_SEPARATORS[header.separator]} and {where}"
    is_json = isinstance(reader.parser, JsonLines | JsonObjects)
    return "jsonl" if is_json else "zeek" if isinstance(reader.parser, Zeek) else "csv"


def _as_log(mapping: EdgeMapping | RowMapping | None, format: str) -> str:
    is_log = isinstance(mapping, FlowMapping) and mapping.log.name != format
    return f"{mapping.log.name}, as {format}" if isinstance(mapping, FlowMapping) and is_log else format


def _note_columns(found: Preview, mapping: EdgeMapping | RowMapping, rows: Rows, batch: ParsedRows) -> None:
    if isinstance(mapping, RowMapping):
        columns, statements = mapping.describe(rows)
        found.statements += statements
    else:
        columns = mapping.describe(batch.chunk.attributes)
    for name, sources in columns.items():
        found.columns.setdefault(name, {}).update(dict.fromkeys(sources))


def _note_rows(found: Preview, batch: ParsedRows, row_at: Callable[[int], Any]) -> None:
    found.rows += batch.row_count(batch.end)
    found.ignored_count += len(batch.ignored)
    found.bad_count += len(batch.faults)
    found.ignored += [(line, row_at(line)) for line in batch.ignored[: _SHOWN_ROWS - len(found.ignored)].tolist()]
    found.bad += [str(found.origin.error(fault)) for fault in batch.faults[: _SHOWN_ROWS - len(found.bad)]]


def _note_edges(found: Preview, batch: ParsedRows, most: int, by_time: bool) -> None:
    if not len(chunk := batch.chunk):
        return
    found.edge_count += len(chunk)
    found.types["time"] = "the edge's id" if chunk.time is None else "date" if chunk.time_is_date else "seconds"
    for name, values in chunk.attributes.items():
        kind = arrays.type_name(values)
        found.types[name] = arrays.common_type(found.types.get(name, kind), kind) or found.types[name]
    by_time &= chunk.time is not None
    first = np.argsort(chunk.time, kind="stable")[:most] if by_time else np.arange(min(most, len(chunk)))  # type: ignore[arg-type]
    columns = {name: getattr(chunk, name) for name in ("src", "src_label", "label", "dst", "dst_label")}
    if chunk.label_of_name:
        columns |= {f"{end}_label": chunk.label_of_name(columns[end]) for end in ("src", "dst")}
    if chunk.time is not None:
        columns["time"] = pa.array(chunk.time)
    if chunk.op is not None:
        columns["is_deletion"] = pa.array(chunk.op != 0)
    edges = pa.table({name: values for name, values in columns.items() if values is not None}).take(first).to_pylist()
    for row, edge in zip(first.tolist(), edges, strict=True):
        values = {name: values[row].as_py() for name, values in chunk.attributes.items()}
        edge["attributes"] = {name: value for name, value in values.items() if value is not None}
    found.edges = sorted(found.edges + edges, key=lambda edge: edge["time"] if by_time else 0)[:most]
