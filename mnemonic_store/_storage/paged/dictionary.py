"""A dictionary whose texts are the names of a paged table.

Its hash table has the names of some pages. A name that is not among them is looked up in the name index, which says
what other pages to enter. A writer that keeps running soon has entered them all, and then reads nothing.
"""

import threading
import weakref
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.dictionary import NONE, Dictionary, hashes_of
from mnemonic_engine.primitives.growing import numbers_below
from mnemonic_engine.primitives.text_heap import Texts

from ..column_tables import Table
from ..kv.blobs import Blob, Blobs
from ..overflow import Overflow
from . import table
from .columns import TextValues
from .name_index import NameIndex
from .table import NAME, Page, PagedTable, listed_in_volumes

_READS_FOR_A_PAGE = 16  # reading so many buckets of the index costs as much as to enter a page


class StoredDictionary(Dictionary):
    def __init__(self, blobs: Blobs, overflow: Overflow, saved: Mapping[str, Any], *, is_index: bool = False) -> None:
        super().__init__(overflow.zeros)
        self.pages, self.index = PagedTable(blobs, saved, is_index=is_index), NameIndex(blobs, saved)
        self.count = max(self.pages.rows, 1)
        self.column = TextValues(self.pages, partial(self.pages.read, NAME), overflow.zeros, weakref.proxy(self))
        self.last_added: Longs = np.zeros(0, np.int64)  # the numbers that the last `add` gave out
        self.edits = self.collections = 0
        self._waiting = dict.fromkeys(range(self.pages.saved_pages))  # the pages that are not entered
        self._length = self.count - self.pages.saved_free_rows - (self.pages.rows == 0)
        self._with_free_rows, self._entering = self.pages.pages_with_free_rows(), threading.RLock()

    def __len__(self) -> int:
        return self._length

    @property
    def nbytes(self) -> int:
        """The overflow counts them."""
        return 0

    def find(self, texts: Texts) -> Longs:
        with self._entering:
            numbers = super().find(texts)
            if self._waiting and not numbers.all():
                hashes, waiting = hashes_of(texts), {page // table.VOLUME_PAGES for page in self._waiting}
                for volume in (None, *filter(waiting.__contains__, self.index.volumes())):
                    pages = (
                        self.index.unindexed
                        if volume is None
                        else self.index.pages_with(hashes[numbers == NONE], volume)
                    )
                    if self._enter(pages) and (numbers := super().find(texts)).all():
                        break
                # As much work goes into ending these lookups as goes into them.
                more, self.index.reads = divmod(self.index.reads, _READS_FOR_A_PAGE)
                self._enter(list(islice(reversed(self._waiting), more)))
            return numbers

    def glance(self, texts: Texts) -> tuple[Longs, int]:
        """For any thread. It reads no page, so a known text may get NONE. The numbers last as long as `collections`."""
        with self._entering:
            return super().find(texts), self.collections

    def add(self, texts: Texts) -> Longs:
        if self._waiting and (unknown := np.count_nonzero(self.find(texts) == NONE)):
            self._enter([self.pages.saved_pages - 1])
            while self.free_count < unknown and (page := next(self._with_free_rows, None)) is not None:
                self._enter([page])
        count, free_count = self.count, self.free_count
        with self._entering:
            self.tidy()
            numbers = super().add(texts)
        self.last_added = np.append(self.free[self.free_count : free_count], np.arange(count, self.count))
        if len(self.last_added):
            self.pages.rows, self._length, self.edits = self.count, self._length + len(self.last_added), self.edits + 1
            self.pages.touch(self.last_added)
            self.index.unindexed.update(self.pages.pages_of(self.last_added))
        return numbers

    def keep(self, kept: NDArray[np.bool_]) -> None:
        """The index may go on naming a page for a name that has gone."""
        for numbers in numbers_below(self.count):
            self.pages.touch(numbers[self.has(numbers) & ~kept[numbers]])
        with self._entering:
            super().keep(kept)
            self.collections += 1
        self._waiting, self._length, self.edits = {}, super().__len__(), self.edits + 1

    def blobs(self) -> list[Blob]:
        return self.pages.blobs() + self.index.blobs()

    def save(self, other_columns: Callable[[Longs], Page] = lambda _: {}) -> dict[str, Any]:
        def hashes_in(page: int) -> Longs:
            numbers = self.pages.numbers_in(page)
            return self.hashes(numbers[self.has(numbers)])

        saved = self.pages.save(lambda numbers: {NAME: self.column.get(numbers), **other_columns(numbers)})
        return saved | self.index.save(hashes_in)

    def _enter(self, pages: Iterable[int]) -> bool:
        """Returns whether any of them was waiting."""
        entered = sorted(self._waiting.keys() & pages, reverse=True)
        for page in entered:
            self.enter(self.pages.numbers_in(page))
            del self._waiting[page]
        return bool(entered)


def from_format_1(blobs: Blobs, pages: list[list[int]]) -> dict[str, Any]:
    """It had the same pages, in a plain list."""
    return listed_in_volumes(blobs, [Table(*page) for page in pages]) | {"unindexed": list(range(len(pages)))}
