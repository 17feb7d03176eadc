"""Tables that are held in memory by number, and saved a page at a time so that a commit writes only what changed."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.dictionary import Dictionary
from mnemonic_store._base import arrays

from .column_tables import Table, read_table, write_table
from .kv.blobs import Blob, Blobs

PAGE_ROWS = 1 << 13


class PagedTable:
    def __init__(self, blobs: Blobs, saved: list[list[int]]) -> None:
        self._blobs, self._tables, self._changed = blobs, [Table(*table) for table in saved], set[int]()

    def blobs(self) -> list[Blob]:
        return [table.blob for table in self._tables]

    def read(self) -> list[dict[str, Any]]:
        return [read_table(self._blobs, table) for table in self._tables]

    def touch(self, numbers: Longs) -> None:
        self._changed.update(np.unique(numbers // PAGE_ROWS).tolist())

    def clear(self) -> None:
        """Frees the pages without reading them."""
        self.save(0, lambda _: {})

    def save(self, count: int, columns_of: Callable[[Longs], Mapping[str, Any]]) -> list[Table]:
        """Makes the pages hold rows 0 to before `count`. Rows added since the last time need no `touch`."""
        tables = []
        for page, start in enumerate(range(0, count, PAGE_ROWS)):
            numbers = np.arange(start, min(start + PAGE_ROWS, count))
            is_whole = page < len(self._tables) and self._tables[page].rows == len(numbers)
            is_saved = is_whole and page not in self._changed
            tables.append(self._tables[page] if is_saved else write_table(self._blobs, columns_of(numbers)))
        for table in set(self._tables).difference(tables):
            self._blobs.free(table.blob)
        self._tables, self._changed = tables, set()
        return tables


def names_from(pages: list[dict[str, Any]]) -> Dictionary:
    """The dictionary in the pages' `name` column, where a free number's name is missing."""
    names = Dictionary()
    if pages:
        texts = pa.concat_arrays([page["name"].cast(pa.large_string()) for page in pages])
        names.restore(arrays.to_texts(texts), arrays.presence(texts) > 0)
    return names


def name_column(names: Dictionary, numbers: Longs) -> dict[str, pa.Array]:
    return {"name": arrays.look_up(names, numbers * names.has(numbers))}
