"""How the live rows of two queries differ, in bounded memory. It lists all rows of both."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.growing import grown
from mnemonic_engine.search.workers import Quota
from mnemonic_store._base import arrays
from mnemonic_store._base.snapshot import UNSHOWN
from mnemonic_store._execution.rows import Flags
from mnemonic_store._graph.graph import Graph
from mnemonic_store._planner.identity import HIDDEN, are_identified_alike, shared_identity, with_identity
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._storage.manifest import Definition

from . import view_of
from .staged import Staged
from .view import EVENT, ResultPart


class Difference:
    def __init__(self, graph: Graph, old: QuerySpec, new: QuerySpec, identity: Sequence[str]) -> None:
        """`identity` names the columns that make two rows the same. Several rows may agree in them."""
        self._graph, self._old, self._new, self._identity = graph, old, new, identity
        self._empty = view_of(graph, new).empty_table()

    @classmethod
    def of_edit(cls, graph: Graph, old: QuerySpec, new: QuerySpec) -> "Difference | None":
        """None if their rows are identified by different columns, or the old one's function is gone."""
        if not all(function.is_met for function in old.options.function_refs):
            return None
        if old.is_search and new.is_search:
            if are_identified_alike(old.pattern, new.pattern):
                return cls.of_parameters(graph, old, new)
            identity = shared_identity(old.pattern, new.pattern)
        else:
            identity = _columns(graph, new) if old.semantics == new.semantics else None
        return None if identity is None else cls(graph, old, new, identity)

    @classmethod
    def of_parameters(cls, graph: Graph, old: QuerySpec, new: QuerySpec) -> "Difference":
        if not new.is_search:
            return cls(graph, old, new, _columns(graph, new))
        old, new = (replace(spec, pattern=with_identity(spec.pattern)) for spec in (old, new))
        return cls(graph, old, new, [name for name in _columns(graph, new) if name.startswith(HIDDEN)])

    def parts(self, quota: Quota, event: int, definition: Definition, *, added: bool) -> Iterator[ResultPart]:
        """`definition` is the new query's."""
        removed = definition.report == "all"
        if not (removed or added) or _searched(self._old) == _searched(self._new):
            return
        if quota.rows == 0 and (both := _intersection(self._old, self._new)):
            shared = self._count(both)
            for reason, spec, is_wanted in (("changed", self._old, removed), (None, self._new, added)):
                if is_wanted and (rows := self._count(spec) - shared):
                    yield ResultPart(reason, rows, None)
            return
        surplus = _Tally(self._graph, self._identity)
        for rows in self._rows(self._new):
            surplus.add(rows)
        for rows in self._rows(self._old):
            gone = rows.filter(~surplus.take(rows))
            if removed and len(gone):
                fields = [*self._empty.schema, *(field for field in gone.schema if field.name.startswith(UNSHOWN))]
                yield _part("changed", pa.table({field.name: _like(gone, field) for field in fields}), quota, event)
        for rows in (
            self._rows(self._new, definition if definition.evidence else None) if added and surplus.total else ()
        ):
            if len(gained := rows.filter(surplus.take(rows))):
                yield _part(None, gained, quota, event)

    def _count(self, spec: QuerySpec) -> int:
        return sum(part.rows for part in view_of(self._graph, spec).live_rows(Quota(0)))

    def _rows(self, spec: QuerySpec, cited: Definition | None = None) -> Iterator[pa.Table]:
        view = view_of(self._graph, spec)
        view.cited = cited
        if isinstance(view, Staged):
            view.is_for_feed = True
        return (part.table for part in view.live_rows(Quota(None)) if part.table)


def _part(reason: str | None, rows: pa.Table, quota: Quota, event: int) -> ResultPart:
    shown = [name for name in rows.column_names if name != EVENT and not name.startswith(HIDDEN)]
    listed = quota.take(len(rows))
    table = pa.table({name: rows[name][:listed] for name in shown} | {EVENT: pa.repeat(event, listed)})
    return ResultPart(reason, len(rows), table if listed else None)


class _Tally:
    """A multiset of rows."""

    def __init__(self, graph: Graph, identity: Sequence[str]) -> None:
        self._identity, self._allocate = identity, graph.overflow.zeros
        self._keys, self._counts = graph.catalog.new_texts(), np.zeros(1, np.int64)
        self.total = 0

    def add(self, rows: pa.Table) -> None:
        numbers = self._keys.add(arrays.to_texts(self._key(rows)))
        self._counts = grown(self._counts, self._keys.count, self._allocate)
        np.add.at(self._counts, numbers, 1)
        self.total += len(rows)

    def take(self, rows: pa.Table) -> Flags:
        """Removes the rows that it has, and tells which those are."""
        numbers = self._keys.find(arrays.to_texts(self._key(rows)))
        is_there = _repeats(numbers) < self._counts[numbers]
        np.subtract.at(self._counts, numbers[is_there], 1)
        self.total -= int(is_there.sum())
        return is_there

    def _key(self, rows: pa.Table) -> pa.Array:
        texts = (_spelled(rows[name].combine_chunks()) for name in self._identity if name in rows.column_names)
        return pc.binary_join_element_wise(pa.repeat("", len(rows)), *texts, ",")


def _searched(spec: QuerySpec) -> object:
    """All that decides which rows it has."""
    pattern = spec.pattern
    bare = [replace(one, columns=(), all_fields=False, has_return=False, shorter=()) for one in pattern.expansions]
    clauses = [
        [edge.clause for edge in one.edges] for one in (pattern, *(inner.pattern for inner in pattern.subqueries))
    ]
    return bare, clauses, spec.semantics, spec.options.record()


def _intersection(old: QuerySpec, new: QuerySpec) -> QuerySpec | None:
    """A query for the matches that both have, if they differ only in their conditions. It is for counting."""
    one, other = old.pattern, new.pattern
    bare = [replace(spec, pattern=replace(spec.pattern, conditions=(), within=None)) for spec in (old, new)]
    if not new.is_search or new.options.unique or one.stages or one.shorter or _searched(bare[0]) != _searched(bare[1]):
        return None
    within = min((span for span in (one.within, other.within) if span is not None), default=None)
    return replace(new, pattern=replace(other, conditions=(*one.conditions, *other.conditions), within=within))


def _spelled(values: pa.Array) -> pa.Array:
    """A text that only equal values share, and that shows where it ends."""
    if pa.types.is_list(values.type):
        items = pa.ListArray.from_arrays(values.offsets, _spelled(values.values), mask=values.is_null())
        texts = pc.binary_join(items, ",")
    else:
        texts = values.cast(pa.string())
    return pc.binary_join_element_wise(pc.binary_length(texts).cast(pa.string()), texts, ":").fill_null("-")


def _repeats(numbers: Longs) -> Longs:
    """For each number, how often it has come before."""
    order, repeats = np.argsort(numbers, kind="stable"), np.empty(len(numbers), np.int64)
    repeats[order] = np.arange(len(numbers)) - np.searchsorted(numbers[order], numbers[order])
    return repeats


def _like(rows: pa.Table, wanted: pa.Field) -> pa.Array | pa.ChunkedArray:
    """A removed row gets the new query's columns, which are missing where the old one had none like them."""
    try:
        pa.unify_schemas([pa.schema([rows.field(wanted.name)]), pa.schema([wanted])], promote_options="permissive")
    except (KeyError, pa.ArrowException):
        return pa.nulls(len(rows), wanted.type)
    return rows[wanted.name]


def _columns(graph: Graph, spec: QuerySpec) -> list[str]:
    return [name for name in view_of(graph, spec).empty_table().column_names if name != EVENT]
