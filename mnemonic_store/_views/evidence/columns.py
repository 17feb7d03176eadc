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
_RULE = pa.struct({"title": pa.string(), "severity": pa.string()})


class Behind(NamedTuple):
    """How many edges each row has, and some of them."""

    totals: Longs
    rows: Longs
    ids: Longs
    ranks: Longs  # the lowest are shown

    @classmethod
    def newest_first(cls, totals: Longs, sizes: Longs, ids: Longs) -> "Behind":
        """The ids are those of one row after the other, and rise within each."""
        ends = np.repeat(np.cumsum(sizes), sizes)
        return cls(totals, np.repeat(np.arange(len(sizes)), sizes), ids, ends - np.arange(len(ids)))

    def of_rows(self, rows: Longs, count: int) -> "Behind":
        """As edges of `count` other rows: each of its own belongs to one of those."""
        totals = np.zeros(count, np.int64)
        np.add.at(totals, rows, self.totals)
        return self._replace(totals=totals, rows=rows[self.rows])


_NONE = np.zeros(0, np.int64)
_NOTHING = Behind(_NONE, _NONE, _NONE, _NONE)


def union(parts: Sequence[Behind], most: int = SHOWN) -> Behind:
    """With at most so many edges of each row, in the order of their ids. An edge that is listed twice counts once."""
    totals = np.sum([part.totals for part in parts], axis=0)
    rows, ids, ranks = (np.concatenate(columns) for columns in list(zip(*parts, strict=True))[1:])
    order = sorted_order(rows, ids, ranks)
    is_repeat = (np.diff(rows[order], prepend=-1) == 0) & (np.diff(ids[order], prepend=-1) == 0)
    totals -= np.bincount(rows[order[is_repeat]], minlength=len(totals))
    rows, ids, ranks = (column[order[~is_repeat]] for column in (rows, ids, ranks))
    if len(rows) > most and (rows[most:] == rows[:-most]).any():
        order = sorted_order(rows, ranks, -ids)
        kept = np.sort(order[np.arange(len(rows)) - np.searchsorted(rows, rows) < most])
        rows, ids, ranks = rows[kept], ids[kept], ranks[kept]
    return Behind(totals, rows, ids, ranks)


def joined(pieces: Sequence[Behind]) -> Behind:
    """Of successive rows."""
    firsts = np.cumsum([0, *(len(piece.totals) for piece in pieces)])
    moved = (piece._replace(rows=piece.rows + first) for piece, first in zip(pieces, firsts, strict=False))
    return Behind(*map(np.concatenate, zip(*moved, strict=True)))


def with_evidence(
    graph: Graph, rule: Definition, table: pa.Table, clocks: Longs = _NONE, behind: Behind = _NOTHING
) -> pa.Table:
    """`behind` is a union. The new columns come before the last."""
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
