"""A block of the log, and a choice of edges from blocks. Columns are decoded when asked for, behind a bounded cache."""

import threading
from collections import OrderedDict
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import lru_cache, partial
from operator import attrgetter
from typing import Any

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_store._base import arrays
from mnemonic_store._base.arrays import Rows

from .column_tables import Encoded, Packed, Table, read_head
from .kv.blobs import Blobs
from .manifest import SavedBlock
from .mapped_columns import MappedColumns

CORE = ("id", "time", "src", "dst", "label")
ATTRIBUTE = "."  # before an attribute's name, among a block's columns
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
    fresh: Mapping[str, Any] | None = None  # its columns, until it is written
    encoded: Future[Encoded] | None = None
    histogram: Longs | None = None  # of its times, made when first needed: how many are before each bin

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


class ColumnCache:
    def __init__(self, blobs: Blobs, size: int, mapped: MappedColumns) -> None:
        self._blobs, self._room, self.mapped, self._lock = blobs, size, mapped, threading.Lock()
        self._columns: OrderedDict[tuple[int, str], Any] = OrderedDict()
        self._head = lru_cache(256)(partial(read_head, blobs))

    def names(self, block: Block) -> Sequence[str]:
        return list(self._head(block.table) if block.table else block.fresh or ())

    def column(self, block: Block, name: str) -> Any:
        """None if the block's edges lack it."""
        if block.fresh:
            return block.fresh.get(name)
        if name == "id" and block.has_every_id:
            return np.arange(block.first_id, block.last_id + 1)
        assert block.table
        with self._lock:
            if (key := (block.table.first, name)) in self._columns:
                self._columns.move_to_end(key)
                return self._columns[key]
        if (column := self.mapped.get(block, name)) is not None:
            return column
        if not (packed := self.packed(block.table, name)):
            return None
        if not self.mapped.offer(block, name, column := packed.whole()):
            self.keep(block.table, name, column)
        return column

    def values(self, block: Block, name: str, rows: Rows) -> Any:
        if name == "id" and block.has_every_id and not block.fresh and not isinstance(rows, slice):
            return rows + block.first_id
        return None if (column := self.column(block, name)) is None else arrays.take(column, rows)

    def is_at_hand(self, block: Block, name: str) -> bool:
        return not block.table or (name == "id" and block.has_every_id) or (block.table.first, name) in self._columns

    def packed(self, table: Table, name: str) -> Packed | None:
        head = self._head(table)
        return Packed(self._blobs, table, head[name]) if name in head else None

    def keep(self, table: Table, name: str, column: Any) -> None:
        with self._lock:
            if self._columns.setdefault((table.first, name), column) is column:
                self._room -= column.nbytes
            while self._room < 0 and self._columns:
                self._room += self._columns.popitem(last=False)[1].nbytes

    def clear(self) -> None:
        with self._lock:
            while self._columns:
                self._room += self._columns.popitem()[1].nbytes


class _Glance:
    """Reads a block for a scan. It unpacks only the rows that are asked for, and leaves nothing in the cache."""

    def __init__(self, cache: ColumnCache) -> None:
        self._cache, self.names = cache, cache.names
        self._packed: dict[str, Packed | None] = {}

    def values(self, block: Block, name: str, rows: Rows) -> Any:
        if self._cache.is_at_hand(block, name):
            return self._cache.values(block, name, rows)
        assert block.table
        if name not in self._packed:
            self._packed[name] = self._cache.packed(block.table, name)
        return packed.at(rows) if (packed := self._packed[name]) else None


def count_rows(rows: Rows) -> int:
    return int(rows.stop - rows.start) if isinstance(rows, slice) else len(rows)


class Edges:
    """Some rows of some blocks, put in `order` if that is given."""

    def __init__(
        self, cache: ColumnCache | _Glance, parts: Sequence[tuple[Block, Rows]], order: Longs | None = None
    ) -> None:
        self.parts = [(block, rows) for block, rows in parts if count_rows(rows)]
        self._cache, self._order = cache, order
        self._count = sum(count_rows(rows) for _, rows in self.parts) if order is None else len(order)
        self._core: dict[str, Longs] = {}

    def __len__(self) -> int:
        return self._count

    def by_block(self) -> Iterator["Edges"]:
        """The same edges, which must not have an order, in pieces for a scan to look at once."""
        assert isinstance(self._cache, ColumnCache)
        return (Edges(_Glance(self._cache), [part]) for part in self.parts)

    def some(self, places: Longs) -> "Edges":
        """Those at these rising places, among edges of one block."""
        if len(places) == len(self):
            return self
        ((block, rows),) = self.parts
        chosen = places + rows.start if isinstance(rows, slice) else rows[places]
        return Edges(self._cache, [(block, arrays.compact(chosen))])

    def core(self, name: str) -> Longs:
        if name not in self._core:
            pieces = [self._cache.values(block, name, rows) for block, rows in self.parts] or [np.zeros(0, np.int64)]
            column = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
            self._core[name] = column if self._order is None else column[self._order]
        return self._core[name]

    def attribute(self, name: str, type_name: str) -> pa.Array:
        pieces = []
        for block, rows in self.parts:
            piece = self._cache.values(block, ATTRIBUTE + name, rows)
            pieces.append(arrays.as_type(pa.nulls(count_rows(rows)) if piece is None else piece, type_name))
        if len(pieces) != 1:
            pieces = [pa.concat_arrays(pieces) if pieces else pa.array([], arrays.TYPES[type_name])]
        return pieces[0] if self._order is None else pieces[0].take(self._order)

    def columns(self, types: Mapping[str, str]) -> dict[str, Any]:
        """All that a block of these edges would hold."""
        held = {name for block, _ in self.parts for name in self._cache.names(block)}
        attributes = {ATTRIBUTE + name: self.attribute(name, types[name]) for name in types if ATTRIBUTE + name in held}
        return {name: self.core(name) for name in CORE} | attributes
