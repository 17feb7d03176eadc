"""Where a table's pages are. The manifest lists volumes, and a volume's directory lists its pages."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_store._base.errors import DamageError

from ..column_tables import Table, read_column, read_head, write_table
from ..kv import directory
from ..kv.blobs import Blob, Blobs

PAGE_BITS = 13
VOLUME_PAGES = 128
NAME = "name"  # every table has this column; a row without a name is free
_FREE = len(Table._fields)  # a row of a directory is a page's table, and its number of free rows
Page = Mapping[str, Longs | pa.Array]


class _Volume(NamedTuple):
    first: int
    size: int
    free: int  # rows


class PagedTable:
    def __init__(self, blobs: Blobs, saved: Mapping[str, Any], *, is_index: bool = False) -> None:
        """`is_index` says that `reset` makes it anew."""
        self._blobs, self._is_index, self.page_bits = blobs, is_index, PAGE_BITS
        self.rows = self._saved_rows = saved.get("rows", 0)
        self._volumes = [_Volume(*volume) for volume in saved.get("volumes", [])]
        self._directories: dict[int, Longs] = {}
        self._changed: set[int] = set()
        self._head = lru_cache(16)(partial(read_head, blobs))

    @property
    def pages(self) -> int:
        return -(-self.rows >> self.page_bits)

    @property
    def saved_pages(self) -> int:
        return -(-self._saved_rows >> self.page_bits)

    @property
    def saved_free_rows(self) -> int:
        return sum(volume.free for volume in self._volumes)

    def numbers_in(self, page: int) -> Longs:
        return np.arange(page << self.page_bits, min(page + 1 << self.page_bits, self.rows))

    def pages_of(self, numbers: Longs) -> list[int]:
        return [*np.flatnonzero(np.bincount(numbers >> self.page_bits)).tolist()]

    def pages_with_free_rows(self) -> Iterator[int]:
        """As last saved."""
        for number, volume in enumerate(self._volumes):
            if volume.free:
                yield from (number * VOLUME_PAGES + np.flatnonzero(self._directory(number)[:, _FREE])).tolist()

    def read(self, name: str, page: int) -> Longs | pa.Array | None:
        """A column of a saved page, if it has that."""
        table = Table(*self._directory(page // VOLUME_PAGES)[page % VOLUME_PAGES, :_FREE].tolist())
        with self._named_damage(table.first):
            place = self._head(table).get(name)
            return read_column(self._blobs, table, place) if place else None

    def touch(self, numbers: Longs) -> None:
        self._changed.update(self.pages_of(numbers))

    def blobs(self) -> list[Blob]:
        pages = [page for number in range(len(self._volumes)) for page in self._directory(number).tolist()]
        return [Blob(first, size) for first, size, *_ in [*self._volumes, *pages]]

    def save(self, columns_of: Callable[[Longs], Page]) -> dict[str, Any]:
        """Writes the pages that have changed."""
        for number in sorted({page // VOLUME_PAGES for page in self._changed}):
            first = number * VOLUME_PAGES
            old = self._directory(number) if number < len(self._volumes) else np.zeros((0, _FREE + 1), np.int64)
            new = np.zeros((min(self.pages - first, VOLUME_PAGES), _FREE + 1), np.int64)
            new[: len(old)] = old
            for place in sorted(page - first for page in self._changed if 0 <= page - first < VOLUME_PAGES):
                columns = columns_of(self.numbers_in(first + place))
                self._blobs.free(Blob(*new[place, :2].tolist()))
                new[place] = *write_table(self._blobs, columns), _free_rows(columns[NAME])
            for volume in self._volumes[number : number + 1]:
                self._blobs.free(Blob(volume.first, volume.size))
            self._volumes[number : number + 1], self._directories[number] = [_write_volume(self._blobs, new)], new
        self._changed, self._saved_rows = set(), self.rows
        return {"rows": self.rows, "volumes": list(self._volumes)}

    def _directory(self, volume: int) -> Longs:
        if volume not in self._directories:
            with self._named_damage(self._volumes[volume].first):
                words = np.frombuffer(self._blobs.read(Blob(*self._volumes[volume][:2])), "<i8")
            self._directories[volume] = words.reshape(-1, _FREE + 1)
        return self._directories[volume]

    @contextmanager
    def _named_damage(self, first: int) -> Iterator[None]:
        try:
            yield
        except DamageError as error:
            if not self._is_index:
                raise
            what = f"the texts of its index from value {first} on cannot be read"
            raise directory.damage(self._blobs.path, what, is_index=True) from error


def listed_in_volumes(blobs: Blobs, pages: list[Table]) -> dict[str, Any]:
    """What `save` gives, for pages that are written already."""
    rows = [(*page, _free_rows(read_column(blobs, page, read_head(blobs, page)[NAME]))) for page in pages]
    starts = range(0, len(rows), VOLUME_PAGES)
    volumes = [_write_volume(blobs, np.array(rows[start : start + VOLUME_PAGES], np.int64)) for start in starts]
    return {"rows": sum(page.rows for page in pages), "volumes": volumes}


def _free_rows(names: pa.Array) -> int:
    return int(names.null_count)


def _write_volume(blobs: Blobs, pages: Longs) -> _Volume:
    return _Volume(*blobs.write([pages.astype("<i8").tobytes()]), int(pages[:, _FREE].sum()))
