"""Edges that a program already has: tables, streams of them, and NetworkX graphs."""

import os
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa

from mnemonic_store._base.errors import InputError, UsageError
from mnemonic_store._base.source_record import Record

from ..formats.dataframes import has_columns, is_from, is_in_memory, place_in, rows_of
from ..formats.wanted_columns import columns_of
from ..mapping.flow_mapping import mapping_for
from ..model.arrays import as_text, flat
from ..model.chunk import Chunk, Op, Source
from ..model.options import Options, option_name
from ..model.rows import BadRow, ByOption, Unreadable
from .batches import row_of
from .files import FileSource
from .part_source import PartSource
from .provenance import Origin, Part
from .vertices import as_vertices

_ONLY_FOR_FILES = ("follow", "encoding", "hash_lines")


def as_source(edges: Any, deleting: bool = False) -> Source:
    """With `deleting`, every row is a deletion."""
    if isinstance(edges, str | bytes | os.PathLike):
        raise UsageError(f"edges are a table, not a name: for a file, pass ms.read({os.fspath(edges)!r})")
    if isinstance(edges, TableSource):
        return edges.deletions() if deleting else edges
    if hasattr(edges, "all_or_nothing"):
        return _Deletions(edges) if deleting else edges
    if rows_of(edges) is None:
        raise UsageError(
            f"edges cannot be of type {type(edges).__name__}: give an Arrow table or stream, a dataframe, "
            "a DuckDB result, a NetworkX graph, a dict of columns, a list of dicts, or ms.read(path)"
        )
    return TableSource(edges, None, deleting)


def source_of(given: Sequence[Any], options: Options) -> "FileSource | TableSource":
    """For what `read` is given: names of files, or one table."""
    if len(given) > 1 and any(map(has_columns, given)):
        raise UsageError("read takes one table at a time: concatenate them, or ingest each")
    [only] = given if len(given) == 1 else [given]
    if has_columns(only) or _is_graph(only):
        return TableSource(only, options)
    if isinstance(only, str | bytes) or not isinstance(only, Iterable) or hasattr(only, "read"):
        return FileSource(given, options)
    head = list(islice(items := iter(only), 1))
    only = chain(head, items) if items is only else only  # a generator has given up its first item
    return TableSource(only, options) if any(map(has_columns, head)) else FileSource([only], options)


class TableSource(PartSource):
    def __init__(self, table: Any, options: Options | None, deleting: bool = False) -> None:
        """`options` is None for a table that did not come through `read`."""
        super().__init__(options or Options())
        if name := next((name for name in _ONLY_FOR_FILES if getattr(options, name, None)), None):
            raise UsageError(f"{option_name(name)} is for files, and this is a table: leave it out")
        self.all_or_nothing = is_in_memory(table)
        self.is_followed = not self.all_or_nothing and not hasattr(table, "to_arrow_reader")  # a DuckDB result ends
        self._table = table
        self._deleting = deleting
        self._origin = _Table("the table" if self.all_or_nothing else "the stream", has_options=options is not None)

    def deletions(self) -> "TableSource":
        return TableSource(self._table, replace(self._options, sort=False), deleting=True)

    def chunks(self, record: Record, stored_types: Mapping[str, str] | None = None) -> Iterator[Chunk]:
        is_described = _is_graph(self._table) and any(data for _, data in self._table.nodes(data=True))
        vertices = as_vertices(self._table, self._options) if is_described and not self._deleting else None
        for chunk in super().chunks(record, stored_types):
            if vertices is not None and len(chunk):
                chunk, vertices = _declaring(chunk, vertices), None
            yield chunk
        if vertices is not None:
            no_names = flat(vertices["name"])[:0]
            yield Chunk(no_names, no_names, lambda _: self._origin.name, vertices=vertices)

    def _parts(self, record: Record, options: Options) -> Generator[Part | None]:
        table, mapping = self._table, None
        if _is_graph(table):
            table = [{**data, "src": src, "dst": dst} for src, dst, data in table.edges(data=True)]
        try:
            for rows in rows_of(table, options.column_names, columns_of(options.mapping)) or ():
                mapping = mapping or mapping_for(rows.columns, options)
                mapping.is_deleting = self._deleting
                yield Part(self._origin, mapping.edges(replace(rows, from_file=False)), partial(row_of, rows))
        except Unreadable as error:
            raise self._origin.error(error.fault) from error.__cause__


class _Table(Origin):
    def __init__(self, name: str, has_options: bool) -> None:
        super().__init__(name, "row")
        self._hint = "" if has_options else ". Options go in ms.read(table, ...)"

    def locate(self, line: int) -> str:
        return place_in(self.name, line)

    def error(self, fault: BadRow) -> InputError:
        has_option = any(isinstance(remedy, ByOption) for remedy in fault.remedies)
        return InputError(f"{super().error(fault)}{self._hint * bool(has_option or fault.line)}")


def _is_graph(table: Any) -> bool:
    return is_from("networkx", table) and hasattr(table, "is_multigraph")


def _declaring(chunk: Chunk, vertices: pa.Table) -> Chunk:
    if vertices["name"].type == chunk.src.type:
        return replace(chunk, vertices=vertices)
    vertices = vertices.set_column(0, "name", as_text(flat(vertices["name"])))
    return replace(chunk, src=as_text(chunk.src), dst=as_text(chunk.dst), vertices=vertices)


class _Deletions:
    def __init__(self, source: Source) -> None:
        self.all_or_nothing = source.all_or_nothing
        self.is_followed = source.is_followed
        self._source = source

    def chunks(self, record: Record, stored_types: Mapping[str, str] | None = None) -> Iterator[Chunk]:
        # The file may be the very one that brought these edges, so its source offset neither applies nor moves.
        for chunk in self._source.chunks({}, stored_types or {}):
            op = np.full(len(chunk), Op.DELETE, np.int8)
            if chunk.op is not None:
                op = np.where(chunk.op == Op.INSERT, op, chunk.op)
            yield replace(chunk, op=op, attributes={}, vertices=None, offsets_after=None, lacks_time=False)
