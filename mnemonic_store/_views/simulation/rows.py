"""A simulation's rows as last reported, in pages that leave memory when they are many.

An entry is two words: its key, centre << 32 | vertex, and a mask whose low half has the vertex's variables. In a dual
simulation a vertex is its own centre. Entries are sorted by key, and those of one centre share a page.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mnemonic_engine.index.records import LOW_HALF
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.growing import places_where
from mnemonic_store._base.errors import DamageError
from mnemonic_store._graph.graph import Graph
from mnemonic_store._storage.column_tables import Table, read_table, write_table
from mnemonic_store._storage.kv import directory
from mnemonic_store._storage.kv.blobs import Blob
from mnemonic_store._storage.manifest import Definition

KEY, MASK = range(2)
NO_ENTRIES: Longs = np.zeros((0, 2), np.int64)
PAGE_ENTRIES = 1 << 14


def centres_of(entries: Longs) -> Longs:
    return entries[:, KEY] >> 32


def vertices_of(entries: Longs) -> Longs:
    return entries[:, KEY] & LOW_HALF


def in_order(entries: Longs) -> Longs:
    return entries.take(np.argsort(entries[:, KEY], kind="stable"), axis=0)


def without(entries: Longs, others: Longs) -> Longs:
    """The rows of `entries` that `others` lack, as entries without marks."""
    masks = entries[:, MASK] & LOW_HALF
    if len(others):
        places = np.searchsorted(others[:, KEY], entries[:, KEY]).clip(max=len(others) - 1)
        masks &= ~np.where(others[places, KEY] == entries[:, KEY], others[places, MASK], 0)
    kept = np.flatnonzero(masks)
    return np.column_stack([entries[kept, KEY], masks[kept]])


@dataclass(eq=False)
class _Page:
    """Has a table, or entries, or both."""

    first: int  # centre
    table: Table | None = None
    entries: Longs | None = None


class KeptRows:
    def __init__(self, graph: Graph, definition: Definition) -> None:
        self._graph, self._definition = graph, definition
        self._pages = [_Page(first, Table(*table)) for first, *table in definition.state.get("pages", [])]
        self._blobs = [Blob(*blob) for blob in definition.blobs]
        self.nbytes = 0

    def __iter__(self) -> Iterator[Longs]:
        return map(self._read, self._pages)

    def exchange(self, centres: Longs, entries: Longs) -> Iterator[tuple[Longs, Longs]]:
        """Gives the sorted centres these entries. Yields their old and their new ones, where those differ."""
        pages = list(self._pages) or [_Page(0, entries=NO_ENTRIES)]
        firsts = [page.first for page in pages[1:]]
        parts = np.split(centres, np.searchsorted(centres, firsts))
        news = np.split(entries, np.searchsorted(centres_of(entries), firsts))
        for page, some, new in zip(pages, parts, news, strict=True):
            if len(some):
                held = self._read(page)
                is_old = np.isin(centres_of(held), some)
                old = held.compress(is_old, axis=0)
                if not np.array_equal(old, new):
                    self._replace(page, in_order(np.concatenate([held.compress(~is_old, axis=0), new])))
                    yield old, new

    def drop_damaged(self) -> Longs:
        """Returns the centres whose entries may have gone with those pages."""
        allocate, pages = self._graph.overflow.zeros, list(self._pages)
        is_lost = allocate((self._graph.catalog.vertices.count,), bool)
        for page, end in zip(pages, [page.first for page in pages[1:]] + [len(is_lost)], strict=False):
            try:
                if page.table:
                    self._graph.blobs.verify(page.table.blob)
            except DamageError:
                if page.entries is None:
                    is_lost[page.first : end] = True
                self._replace(page, NO_ENTRIES if page.entries is None else page.entries)
        return places_where(is_lost.__getitem__, len(is_lost), allocate)

    def save(self, **state: bool) -> None:
        for page in self._pages:
            self._write(page)
        pages = [[page.first, *page.table] for page in self._pages if page.table]
        self._definition.keep({"pages": pages, **state}, self._blobs)

    def _read(self, page: _Page) -> Longs:
        if page.entries is not None:
            return page.entries
        assert page.table
        try:
            columns = read_table(self._graph.blobs, page.table)
        except DamageError:
            what = "the rows kept for a simulation cannot be read"
            raise directory.damage(self._graph.blobs.path, what, is_index=True) from None
        entries = np.column_stack([columns["key"], columns["mask"]])
        if self._has_room(entries):
            page.entries, self.nbytes = entries, self.nbytes + entries.nbytes
        return entries

    def _replace(self, old: _Page, entries: Longs) -> None:
        if old.table:
            self._graph.blobs.free(old.table.blob)
            self._blobs.remove(old.table.blob)
            self._definition.keep(self._definition.state, self._blobs)
        self.nbytes -= 0 if old.entries is None else old.entries.nbytes
        centres, count = centres_of(entries), len(entries) // PAGE_ENTRIES
        cuts = np.searchsorted(centres, centres[np.arange(1, count) * len(entries) // max(count, 1)])
        pages = []
        for part in filter(len, np.split(entries, cuts)):
            pages.append(page := _Page(int(part[0, KEY] >> 32), entries=part.copy()))
            if self._has_room(part):
                self.nbytes += part.nbytes
            else:
                self._write(page)
                page.entries = None
        place = self._pages.index(old) if self._pages else 0
        self._pages[place : place + 1] = pages

    def _has_room(self, entries: Longs) -> bool:
        return self.nbytes + entries.nbytes <= self._graph.budget.states // (2 * len(self._graph.manifest.queries))

    def _write(self, page: _Page) -> None:
        if not page.table and page.entries is not None:
            page.table = write_table(self._graph.blobs, {"key": page.entries[:, KEY], "mask": page.entries[:, MASK]})
            self._blobs.append(page.table.blob)
            self._definition.keep(self._definition.state, self._blobs)  # at once, so that dropping the query frees it
