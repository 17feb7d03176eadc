"""Counts the edges behind one row, and keeps the few matches that best show why the row is there."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_engine.native.structs import Longs
from mnemonic_store._patterns.ast import EdgeField, Expression, Pattern, VertexField

from .lifetime import IdRange
from .rows import Known, match_fields

# The kinds of column in a table of matches. A column is named by its kind and a number.
VERTEX, EDGE, COUNTED, SUMMED = "vertex", "edge", "counted", "summed"
NEWEST, EXPANSION = "newest", "expansion"  # a match's greatest edge id, and the number of the expansion that it fits


def columns_for(expansion: Pattern) -> dict[str, Expression]:
    """What a sample needs to know of each match."""
    aggregates = [aggregate for grouping in expansion.groupings for aggregate in grouping.aggregates]
    kinds: dict[str, Sequence[Expression]] = {
        VERTEX: match_fields(expansion),
        EDGE: [EdgeField(number, "id") for number in range(len(expansion.edges))],
        COUNTED: [item.value for item in aggregates if item.value and item.is_distinct],
        SUMMED: [item.value for item in aggregates if item.value and item.function == "sum"],
    }
    return {f"{kind} {number}": value for kind, values in kinds.items() for number, value in enumerate(values)}


def columns_of(matches: pa.Table, kind: str) -> list[pa.ChunkedArray]:
    return [matches[name] for name in matches.column_names if name.startswith(kind)]


class Sample:
    def __init__(self, ids: IdRange, size: int, vertex: str | None) -> None:
        """Keeps `size` matches, among them one with `vertex` if there is any."""
        self.ids, self._size, self._vertex = ids, size, vertex
        self.is_cut_short = False  # the search stopped before it had seen every match
        self._kept: pa.Table | None = None
        self._own: list[Longs] = []
        self._doubtful: list[Longs] = []
        self._names: list[pa.Array] = []
        self._doubtful_names: list[pa.Array] = []

    def add(self, matches: pa.Table) -> None:
        """Takes matches that have the row's keys, in the order of their newest edges. One may come twice."""
        bounds = [self.ids.first, self.ids.certain + 1, self.ids.possible + 1]
        first, doubtful, end = np.maximum.accumulate(np.searchsorted(matches[NEWEST].to_numpy(), bounds)).tolist()
        for part, edges, names in (
            (matches[first:doubtful], self._own, self._names),
            (matches[doubtful:end], self._doubtful, self._doubtful_names),
        ):
            if len(part):
                edges += [pc.unique(column).to_numpy() for column in columns_of(part, EDGE)]
                names += [pc.unique(column).cast(pa.string()) for column in columns_of(part, VERTEX)]
        if first < doubtful:
            tables = [self._best(matches[first:doubtful], with_repeats=True), *filter(None, [self._kept])]
            self._kept = pa.concat_tables(tables, promote_options="permissive").sort_by(NEWEST)

    @cached_property
    def edges(self) -> Longs:
        """The ids of the edges in all of the row's own matches."""
        return np.unique(np.concatenate([np.zeros(0, np.int64), *self._own]))

    @cached_property
    def doubtful_edges(self) -> Longs:
        """Those in matches that may as well be a later incident's."""
        return np.setdiff1d(np.concatenate([np.zeros(0, np.int64), *self._doubtful]), self.edges)

    @cached_property
    def names(self) -> pa.Array:
        """Of the vertices in the row's matches. The doubtful ones count if they overlap in time with its own."""
        return pc.unique(pa.chunked_array(self._names and self._names + self._doubtful_names, pa.string()))

    def has(self, vertex: str) -> bool:
        return bool(pc.index(self.names, vertex).as_py() >= 0)

    def matches(self) -> Iterator[tuple[int, Known]]:
        """The most telling first, each with the number of its expansion."""
        if not self._kept:
            return
        # More flows to one host say nothing of why "ten hosts" fired, unless there is room for every edge.
        with_repeats = len(self.edges) <= self._size or not columns_of(self._kept, COUNTED)
        for row in self._best(self._kept, with_repeats=with_repeats).to_pylist():
            known: Known = {}
            for name, value in row.items():
                kind, _, number = name.partition(" ")
                if kind in (VERTEX, EDGE):
                    known[VertexField(int(number), "name") if kind == VERTEX else EdgeField(int(number), "id")] = value
            yield row[EXPANSION], known

    def _best(self, matches: pa.Table, *, with_repeats: bool) -> pa.Table:
        """The match that added the row, those that were there by then, and the later ones."""
        early = int(np.searchsorted(matches[NEWEST].to_numpy(), self.ids.fired, "right"))
        ranked = [*self._with_vertex(matches), *([early - 1] if early else [])]
        ranked += self._telling(matches[:early])
        ranked += () if columns_of(matches, COUNTED) else range(min(early, self._size))
        ranked += self._telling(matches)
        ranked += range(min(len(matches), self._size)) if with_repeats else ()
        return matches.take(list(dict.fromkeys(ranked))[: self._size])

    def _telling(self, matches: pa.Table) -> list[int]:
        """The places of the matches that do most for each aggregate, in turns, and of those that bring a vertex."""
        by_aggregate = [
            *map(self._firsts, columns_of(matches, COUNTED)),
            *map(self._largest, columns_of(matches, SUMMED)),
        ]
        in_turns = [place for place in chain(*zip_longest(*by_aggregate)) if place is not None]
        return in_turns + sorted(chain(*map(self._firsts, columns_of(matches, VERTEX))))

    def _firsts(self, column: pa.ChunkedArray) -> list[int]:
        """Where each of the first few values first occurs."""
        values = pc.unique(column).drop_null()[: self._size]
        return pc.index_in(values, column.combine_chunks()).to_pylist() if len(values) else []

    def _largest(self, column: pa.ChunkedArray) -> list[int]:
        if not (pa.types.is_integer(column.type) or pa.types.is_floating(column.type)):
            return []
        return list(pc.array_sort_indices(pc.abs(column), order="descending")[: self._size].to_pylist())

    def _with_vertex(self, matches: pa.Table) -> list[int]:
        columns = () if self._vertex is None else columns_of(matches, VERTEX)
        places = (pc.index(column.cast(pa.string()), self._vertex).as_py() for column in columns)
        return [place for place in places if place >= 0][:1]
