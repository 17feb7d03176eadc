"""Format 1 could commit between the expiry and the insertion of one event, with the groups' changes not yet reported.

Groups are made anew from the live edges, which do not tell what was last reported of those that the expiry touched.
So such a query keeps its old groups in the store until the next event, whose changes are reckoned from them.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.search.workers import Quota
from mnemonic_store._base.errors import DamageError
from mnemonic_store._execution.history import History
from mnemonic_store._execution.rows import EXPIRED, Flags, Rows, SignedRows, Transitions, is_time, is_vertex
from mnemonic_store._expressions import Values
from mnemonic_store._graph.graph import Graph
from mnemonic_store._patterns.ast import Expression, Leaf, ListOf, Pattern, VertexField
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._storage.column_tables import Table, read_table
from mnemonic_store._storage.kv.blobs import Blob
from mnemonic_store._storage.manifest import Definition

from .chain import Chain, Outcome
from .groups import sortable
from .groups.encoding import decode
from .groups.fields import NoRows
from .staged import Staged
from .view import ResultPart

_TOUCHED, _SHOWN = 4, 16  # a group's flags


class Touched(NamedTuple):
    words: Longs  # a row for each word of a group, of which the keys come first
    are_shown: Flags
    texts: pa.Array


def touched_groups(graph: Graph, definition: Definition) -> Touched | None:
    if "journals" not in definition.state or graph.blobs.is_readonly:
        return None
    state = definition.state
    with suppress(DamageError):  # making them anew mends that
        flags, words = (graph.overflow.zeros((rows, state["counts"][0]), np.int64) for rows in (1, state["width"]))
        for table in state["journals"][0]:
            numbers, own, *columns = read_table(graph.blobs, Table(*table)).values()
            flags[0, numbers], words[:, numbers] = own, columns
        if len(touched := np.flatnonzero(flags[0] & _TOUCHED)):
            pages = (read_table(graph.blobs, Table(*page))["name"] for page in state["texts"])
            texts = pa.concat_arrays([pa.nulls(0, pa.string()), *(pa.array(page).cast(pa.string()) for page in pages)])
            return Touched(words.take(touched, axis=1), flags[0, touched] & _SHOWN > 0, texts)
    return None


class Interrupted(Staged):
    def __init__(self, graph: Graph, spec: QuerySpec, definition: Definition, touched: Touched) -> None:
        super().__init__(graph, spec, definition)
        self._touched: Touched | None = touched

    def begin(self) -> None:
        super().begin()
        if self._touched:
            assert isinstance(self._chain, _ResumingChain)
            self._chain.resume(_OldKeys(self.graph, self.spec.pattern, self._touched), self._touched.are_shown)

    def settle(self, history: History, quota: Quota) -> Iterator[ResultPart]:
        yield from super().settle(history, quota)
        if self._touched and self.definition:
            for blob in self.definition.blobs:
                self.graph.blobs.free(Blob(*blob))
            self.definition.keep({}, [])
            self.definition.note_reworked()
            self._touched = None

    def end_event(self, quota: Quota) -> Iterator[ResultPart]:
        """For an edit, which starts from the live rows and cannot wait for an event."""
        if self._touched:
            self.begin()
            yield from self.settle(History.at_rest(self.graph), quota)

    def needed_vertices(self) -> Iterator[Longs]:
        for key, words in _key_words(self.spec.pattern, self._touched.words) if self._touched else ():
            items = key.items if isinstance(key, ListOf) else (key,)
            yield from (words[2 * place] for place, item in enumerate(items) if is_vertex(self.spec.pattern, item))

    def save(self) -> None:
        if not self._touched:
            super().save()

    def rebuild(self) -> None:
        if self._touched:
            self.begin()
        else:
            super().rebuild()

    def _new_chain(self) -> Chain:
        return _ResumingChain(self.graph, self.spec)


class _ResumingChain(Chain):
    """At the event that was cut off, a touched group was a row before if it was last reported as one."""

    _event, _touched, _shown = -1, np.zeros(0, np.int64), np.zeros(0, np.int64)

    def resume(self, rows: "_OldKeys", are_shown: Flags) -> None:
        (groups,), keys, self._event = self.groupings, rows.raw_keys(), self._graph.manifest.events
        # A match that comes and goes makes a group that has none, with the values that it carries.
        gone = SignedRows.gained(rows, self._event).where(groups.find(keys) < 0)
        if gone.rows.count:
            groups.add(gone)
            groups.add(gone._replace(counts=-gone.counts))
            groups.apply()
        self._touched = groups.find(keys)
        self._shown = self._touched[are_shown]
        groups.probe(np.full(rows.count, self._event), keys)

    def succeed(self, old: Chain) -> None:
        super().succeed(old)
        assert isinstance(old, _ResumingChain)
        self._event, self._touched, self._shown = old._event, old._touched, old._shown

    def settle(self, history: History) -> Iterator[Outcome]:
        yield from super().settle(history)
        self._event = -1

    def _net(self, identities: Longs, changed: Transitions, were: Longs, are: Longs, rows: Rows) -> Outcome:
        if (is_cut_off := changed.events == self._event).any():
            is_cut_off &= np.isin(identities[0], self._touched)
            were = np.union1d(were[~is_cut_off[were]], np.flatnonzero(is_cut_off & np.isin(identities[0], self._shown)))
            changed = changed._replace(causes=np.maximum(changed.causes, EXPIRED * is_cut_off))
        return super()._net(identities, changed, were, are, rows)


class _OldKeys(Rows):
    """Matches of which only the keys of their groups are known, and the attributes of the vertices among those."""

    def __init__(self, graph: Graph, pattern: Pattern, touched: Touched) -> None:
        super().__init__(pattern, graph.catalog, len(touched.are_shown))
        self._graph, self._touched, self._kinds = graph, touched, NoRows(pattern, graph.catalog)
        self._keys = {key: self._decoded(key, words) for key, words in _key_words(pattern, touched.words)}

    def raw_keys(self) -> list[pa.Array]:
        return [
            sortable.as_binary(own).view(pa.string()) if isinstance(key, ListOf) else own
            for key, own in self._keys.items()
        ]

    def take(self, places: Longs) -> "_OldKeys":
        words, are_shown, texts = self._touched
        return _OldKeys(self._graph, self.pattern, Touched(words[:, places], are_shown[places], texts))

    def leaf(self, leaf: Leaf) -> pa.Array:
        if leaf in self._keys:
            return self._keys[leaf]
        if isinstance(leaf, VertexField) and (vertex := VertexField(leaf.vertex, "name")) in self._keys:
            return self.catalog.vertex_values(self.words(vertex), leaf.name)
        return pa.nulls(self.count, self._kinds.raw_type(leaf))

    def array(self, expression: Expression) -> pa.Array:
        return self._keys[expression] if self._is_computed_key(expression) else super().array(expression)

    def values(self, expression: Expression) -> Values:
        return Values.of(self._keys[expression]) if self._is_computed_key(expression) else super().values(expression)

    def _is_computed_key(self, expression: Expression) -> bool:
        return expression in self._keys and not isinstance(expression, Leaf)

    def _decoded(self, key: Expression, words: Longs) -> pa.Array:
        """In raw form."""
        if isinstance(key, ListOf):
            places = np.arange(len(key.items)) < words[-1][:, None]
            items, first = words[:-1:2].T[places], key.items[0]
            if is_vertex(self.pattern, first):
                shown = self.catalog.vertex_values(items, "name")
            else:
                shown = self.catalog.time_values(items) if is_time(self.pattern, first) else pa.array(items)
            return pa.ListArray.from_arrays(np.append(0, np.cumsum(words[-1])), shown)
        if is_vertex(self.pattern, key) or is_time(self.pattern, key):
            return pa.array(words[0])
        if (kind := self._kinds.raw_type(key)) == pa.string():
            return self._touched.texts.take(pa.array(words[0], mask=words[1] == 0))
        return decode(words[0], words[1], kind, self.catalog.texts)


def _key_words(pattern: Pattern, words: Longs) -> Iterator[tuple[Expression, Longs]]:
    """A vertex is one word, any other value a word and a tag, and a list its items and then its length."""
    (grouping,), start = pattern.groupings, 0
    for key in (key for number, key in enumerate(grouping.keys) if number not in grouping.carried):
        end = start + (2 * len(key.items) + 1 if isinstance(key, ListOf) else 2 - is_vertex(pattern, key))
        yield key, words[start:end]
        start = end
