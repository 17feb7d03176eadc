"""Edges that a program already has: tables, streams of them, and NetworkX graphs."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from mnemonic_store._base.errors import InputError, UsageError

from ..formats.dataframes import is_from, is_in_memory, place_in, rows_of
from ..mapping.edge_mapping import EdgeMapping
from ..model.arrays import as_text, flat
from ..model.chunk import Chunk, Op, Source, SourceOffsets
from ..model.options import Options
from ..model.rows import BadRow, Lines, Unreadable
from .vertices import as_vertices


def as_source(edges: Any, deleting: bool = False) -> Source:
    """With `deleting`, every row is a deletion."""
    if isinstance(edges, str | bytes | os.PathLike):
        raise UsageError(f"edges are a table, not a name: for a file, pass ms.read({os.fspath(edges)!r})")
    if hasattr(edges, "all_or_nothing"):
        return _Deletions(edges) if deleting else edges
    if is_from("networkx", edges) and hasattr(edges, "is_multigraph"):
        records = [{**data, "src": src, "dst": dst} for src, dst, data in edges.edges(data=True)]
        described = any(data for _, data in edges.nodes(data=True)) and not deleting
        return TableSource(records, deleting, as_vertices(edges) if described else None)
    if rows_of(edges) is None:
        raise UsageError(
            f"edges cannot be of type {type(edges).__name__}: give an Arrow table or stream, a dataframe, "
            "a DuckDB result, a NetworkX graph, a dict of columns, a list of dicts, or ms.read(path)"
        )
    return TableSource(edges, deleting)


class TableSource:
    def __init__(self, table: Any, deleting: bool, vertices: pa.Table | None = None) -> None:
        self.all_or_nothing = is_in_memory(table)
        self.is_followed = not self.all_or_nothing and not hasattr(table, "to_arrow_reader")  # a DuckDB result ends
        self._table = table
        self._deleting = deleting
        self._vertices = vertices
        self._name = "the table" if self.all_or_nothing else "the stream"

    def chunks(self, source_offsets: SourceOffsets, stored_types: Mapping[str, str] | None = None) -> Iterator[Chunk]:
        mapping, vertices = EdgeMapping(Options(stored_types=stored_types or {})), self._vertices
        mapping.is_deleting = self._deleting
        try:
            for rows in rows_of(self._table) or ():
                batch = mapping.edges(replace(rows, from_file=False))
                good = batch.between(0, batch.faults[0].line - 1) if batch.faults else batch
                yield _declaring(replace(good.chunk, locate=partial(self._locate, good.lines)), vertices)
                vertices = None
                if batch.faults:
                    raise InputError(self._describe(batch.faults[0]))
        except Unreadable as error:
            raise InputError(self._describe(error.fault)) from error.__cause__
        if vertices is not None:
            no_names = flat(vertices["name"])[:0]
            yield Chunk(no_names, no_names, lambda _: self._name, vertices=vertices)

    def _describe(self, fault: BadRow) -> str:
        return fault._replace(line=0).describe(place_in(self._name, fault.line), "row")

    def _locate(self, lines: Lines, row: int) -> str:
        return place_in(self._name, int(lines[row]) if row < len(lines) else 0)


def _declaring(chunk: Chunk, vertices: pa.Table | None) -> Chunk:
    if vertices is None or vertices["name"].type == chunk.src.type:
        return replace(chunk, vertices=vertices)
    vertices = vertices.set_column(0, "name", as_text(flat(vertices["name"])))
    return replace(chunk, src=as_text(chunk.src), dst=as_text(chunk.dst), vertices=vertices)


class _Deletions:
    def __init__(self, source: Source) -> None:
        self.all_or_nothing = source.all_or_nothing
        self._source = source

    def chunks(self, source_offsets: SourceOffsets) -> Iterator[Chunk]:
        # The file may be the very one that brought these edges, so its source offset neither applies nor moves.
        for chunk in self._source.chunks({}):
            op = np.full(len(chunk), Op.DELETE, np.int8)
            if chunk.op is not None:
                op = np.where(chunk.op == Op.INSERT, op, chunk.op)
            yield replace(chunk, op=op, attributes={}, vertices=None, offsets_after=None, lacks_time=False)
