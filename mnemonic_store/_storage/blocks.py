"""A block of the log, and a choice of edges from blocks. Their columns are read when asked for."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from operator import attrgetter
from typing import Any

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_store._base import arrays
from mnemonic_store._base.arrays import Rows

from .block_reader import BlockReader, Selection, count_rows
from .column_tables import Encoded, Table
from .manifest import SavedBlock

CORE = ("id", "time", "src", "dst", "label")
ATTRIBUTE = "."  # before an attribute's name, among a block's columns
_KEPT_BYTES = 1 << 16  # an attribute of a few edges is read only once
_SAVED_FIELDS = attrgetter(*(f"table.{name}" if name in Table._fields else name for name in SavedBlock._fields))


@dataclass(eq=False)
class Block:
    first_id: int
    last_id: int
    rows: int
    min_time: int
    max_time: int
    live: int
    deleted: int
    oldest: int  # no live edge is older
    raw_bytes: int
    table: Table | None = None
    fresh: Mapping[str, Any] | None = None  # its columns, until it is written; a tiny block keeps them a while
    encoded: Future[Encoded] | None = None
    histogram: Longs | None = None  # of its times, made when first needed: how many are before each bin
    marks: Longs | None = None  # likewise, the first id of each stripe

    @classmethod
    def of(cls, columns: Mapping[str, Any]) -> "Block":
        ids, times = columns["id"], columns["time"]
        low, high, size = int(times.min()), int(times.max()), sum(column.nbytes for column in columns.values())
        return cls(int(ids[0]), int(ids[-1]), len(ids), low, high, len(ids), 0, low, size, fresh=columns)

    @classmethod
    def restored(cls, saved: SavedBlock) -> "Block":
        fields = saved._asdict()
        table = Table(fields.pop("first"), fields.pop("size"), fields.pop("head_size"), saved.rows)
        return cls(**fields, table=table)

    @property
    def has_every_id(self) -> bool:
        return self.last_id - self.first_id + 1 == self.rows

    def saved(self) -> SavedBlock:
        assert self.table
        return SavedBlock._make(_SAVED_FIELDS(self))


class Edges:
    """Some rows of some blocks, put in `order` if that is given."""

    def __init__(
        self,
        reader: BlockReader,
        parts: Sequence[tuple[Block, Rows]],
        order: Longs | None = None,
        ids: Longs | None = None,
    ) -> None:
        """`ids` are theirs, if they are known."""
        self.parts = [(block, rows) for block, rows in parts if count_rows(rows)]
        self._reader, self._order = reader, order
        self._count = sum(count_rows(rows) for _, rows in self.parts) if order is None else len(order)
        self._core: dict[str, Longs] = {} if ids is None else {"id": ids}
        self._attributes: dict[tuple[str, str], pa.Array] = {}

    def __len__(self) -> int:
        return self._count

    def by_block(self) -> Iterator["Edges"]:
        """The same edges, which must not have an order, in pieces for a scan to look at once."""
        return (Edges(self._reader, [part]) for part in self.parts)

    def some(self, places: Longs) -> "Edges":
        """Those at these rising places, among edges that have no order."""
        if len(places) == len(self):
            return self
        parts, start = [], 0
        for block, rows in self.parts:
            first, end = np.searchsorted(places, (start, start + count_rows(rows))).tolist()
            own = places[first:end] - start
            parts.append((block, arrays.compact(own + rows.start if isinstance(rows, slice) else rows[own])))
            start += count_rows(rows)
        return Edges(self._reader, parts)

    def core(self, name: str) -> Longs:
        if name not in self._core:
            pieces = list(self._ids() if name == "id" else self._pieces(name)) or [np.zeros(0, np.int64)]
            column = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
            self._core[name] = column if self._order is None else column[self._order]
        return self._core[name]

    def attribute(self, name: str, type_name: str) -> pa.Array:
        if (name, type_name) in self._attributes:
            return self._attributes[name, type_name]
        pieces = [arrays.as_type(piece, type_name) for piece in self._pieces(ATTRIBUTE + name)]
        if len(pieces) != 1:
            pieces = [pa.concat_arrays(pieces) if pieces else pa.array([], arrays.TYPES[type_name])]
        column = pieces[0] if self._order is None else pieces[0].take(self._order)
        if column.get_total_buffer_size() <= _KEPT_BYTES:
            self._attributes[name, type_name] = column
        return column

    def columns(self, types: Mapping[str, str]) -> dict[str, Any]:
        """All that a block of these edges would hold."""
        held = {name for block, _ in self.parts for name in self._columns_of(block)}
        attributes = {ATTRIBUTE + name: self.attribute(name, types[name]) for name in types if ATTRIBUTE + name in held}
        return {name: self.core(name) for name in CORE} | attributes

    def _columns_of(self, block: Block) -> Mapping[str, Any]:
        return block.fresh or (self._reader.head(block.table) if block.table else {})

    @cached_property
    def _sources(self) -> list[Selection | tuple[Mapping[str, Any], Rows]]:
        """Written blocks that follow each other are read together."""
        sources: list[Selection | tuple[Mapping[str, Any], Rows]] = []
        for is_written, run in groupby(self.parts, lambda part: part[0].fresh is None):
            if is_written:
                sources.append(Selection([(block.table, rows) for block, rows in run if block.table]))
            else:
                sources += [(block.fresh, rows) for block, rows in run if block.fresh]
        return sources

    def _pieces(self, name: str) -> Iterator[Any]:
        for source in self._sources:
            if isinstance(source, Selection):
                yield from self._reader.read(source, name)
            else:
                columns, rows = source
                yield arrays.take(columns[name], rows) if name in columns else pa.nulls(count_rows(rows))

    def _ids(self) -> Iterator[Longs]:
        for block, rows in self.parts:
            if block.fresh or not block.has_every_id:
                yield from Edges(self._reader, [(block, rows)])._pieces("id")
            else:
                yield block.first_id + (np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows)
