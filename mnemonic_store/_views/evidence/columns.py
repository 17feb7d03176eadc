"""Chooses among the edges behind some rows, and makes the columns that show them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.segments import sorted_order
from mnemonic_store._base.snapshot import EVIDENCE, RULE, TIME
from mnemonic_store._graph.graph import Graph
from mnemonic_store._storage.manifest import Definition

SHOWN = 20
_SEVERAL = np.iinfo(np.int64).max
_RULE = pa.struct({"title": pa.string(), "severity": pa.string()})


class Behind(NamedTuple):
    """How many edges each row has, and some of them. They come of lists, which may overlap and may be cut short."""

    totals: Longs
    floors: Longs  # by row: the lowest id of its list that is cut short. It is -1 for none, and _SEVERAL for more.
    rows: Longs
    ids: Longs
    ranks: Longs  # the lowest are shown

    @classmethod
    def whole(cls, count: int, rows: Longs, ids: Longs, ranks: Longs) -> "Behind":
        return cls(np.bincount(rows, minlength=count), np.full(count, -1), rows, ids, ranks)

    @classmethod
    def newest(cls, totals: Longs, sizes: Longs, ids: Longs) -> "Behind":
        """The ids are those of one row after the other, and rise within each."""
        floors, is_cut = np.full(len(sizes), -1), sizes < totals
        floors[is_cut] = ids[(np.cumsum(sizes) - sizes)[is_cut]]
        return cls(totals, floors, np.repeat(np.arange(len(sizes)), sizes), ids, -ids)

    def of_rows(self, rows: Longs, count: int) -> "Behind":
        """As edges of `count` other rows: each of its own belongs to one of those."""
        totals, floors = np.zeros(count, np.int64), np.full(count, -1)
        np.add.at(totals, rows, self.totals)
        cut = np.flatnonzero(self.floors >= 0)
        floors[rows[cut]] = self.floors[cut]
        floors[np.bincount(rows[cut], minlength=count) > 1] = _SEVERAL
        return Behind(totals, floors, rows[self.rows], self.ids, self.ranks)

    def taking_turns(self) -> "Behind":
        """Each edge once, and ranked from the newest of its row."""
        own = self.distinct()
        return own._replace(ranks=np.searchsorted(own.rows, own.rows, "right") - np.arange(len(own.rows)))

    def distinct(self) -> "Behind":
        """By row and id. An edge that is listed twice counts once."""
        order = sorted_order(self.rows, self.ids, self.ranks)
        is_repeat = (np.diff(self.rows[order], prepend=-1) == 0) & (np.diff(self.ids[order], prepend=-1) == 0)
        totals = self.totals - np.bincount(self.rows[order[is_repeat]], minlength=len(self.totals))
        return Behind(totals, self.floors, *(column[order[~is_repeat]] for column in self[2:]))

    def in_doubt(self) -> Longs:
        """The rows with an edge that may also be in the unlisted part of a list."""
        return np.unique(self.rows[self.ids < self.floors[self.rows]])

    def shown(self) -> "Behind":
        """Of distinct edges."""
        rows = self.rows
        if len(rows) <= SHOWN or not (rows[SHOWN:] == rows[:-SHOWN]).any():
            return self
        order = sorted_order(rows, self.ranks, -self.ids)
        kept = np.sort(order[np.arange(len(rows)) - np.searchsorted(rows, rows) < SHOWN])
        return Behind(self.totals, self.floors, *(column[kept] for column in self[2:]))


_NONE = np.zeros(0, np.int64)
_NOTHING = Behind(_NONE, _NONE, _NONE, _NONE, _NONE)


def together(parts: Sequence[Behind]) -> Behind:
    """Of the same rows."""
    count = len(parts[0].totals)
    return joined(parts).of_rows(np.tile(np.arange(count), len(parts)), count) if parts[1:] else parts[0]


def joined(pieces: Sequence[Behind]) -> Behind:
    """Of successive rows."""
    firsts = np.cumsum([0, *(len(piece.totals) for piece in pieces)])
    moved = (piece._replace(rows=piece.rows + first) for piece, first in zip(pieces, firsts, strict=False))
    return Behind(*map(np.concatenate, zip(*moved, strict=True)))


def with_evidence(
    graph: Graph, rule: Definition, table: pa.Table, clocks: Longs = _NONE, behind: Behind = _NOTHING
) -> pa.Table:
    """`behind` has just the edges to show. The new columns come before the last."""
    edges = graph.catalog.edge_table(graph.log.find(behind.ids)[0])
    starts = np.searchsorted(behind.rows, np.arange(len(table) + 1)).astype(np.int32)
    records = pa.StructArray.from_arrays([column.combine_chunks() for column in edges.columns], edges.column_names)
    evidence = [pa.ListArray.from_arrays(starts, records), pa.array(behind.totals)]
    columns = {
        TIME: graph.catalog.time_values(clocks),
        RULE: pa.repeat(pa.scalar({"title": rule.title, "severity": rule.severity}, _RULE), len(table)),
        EVIDENCE: pa.StructArray.from_arrays(evidence, ["edges", "total"]),
    }
    for name, column in columns.items():
        table = table.add_column(table.num_columns - 1, name, column)
    return table
