"""Makes one chunk of several. Much of a batch's cost does not depend on its size: each reads the same lists anew."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np
import pyarrow as pa

from ..model.chunk import Chunk

_COLUMNS = ("src", "dst", "time", "op", "label", "src_label", "dst_label")
_MOST_ROW_BYTES = 200


def can_join(one: Chunk, other: Chunk) -> bool:
    return _is_plain(one) and _is_plain(other) and _form(one) == _form(other)


def joined(chunks: Sequence[Chunk]) -> Chunk:
    if len(chunks) == 1:
        return chunks[0]
    starts, locators = [0, *accumulate(map(len, chunks[:-1]))], [chunk.locate for chunk in chunks]

    def locate(row: int) -> str:
        number = bisect_right(starts, row) - 1
        return locators[number](row - starts[number])

    columns = {name: _concatenated([getattr(chunk, name) for chunk in chunks]) for name in _COLUMNS}
    attributes = {name: _concatenated([chunk.attributes[name] for chunk in chunks]) for name in chunks[0].attributes}
    return replace(chunks[0], **columns, attributes=attributes, locate=locate)


def _columns(chunk: Chunk) -> list[Any]:
    return [*(getattr(chunk, name) for name in _COLUMNS), *chunk.attributes.values()]


def _is_plain(chunk: Chunk) -> bool:
    """It has rows of modest size, and no reader that must hear of them one chunk at a time."""
    if chunk.vertices is not None or chunk.offsets_after or chunk.on_late or chunk.on_refused:
        return False
    columns = [column for column in _columns(chunk) if column is not None]
    # The indices of a joined dictionary must have room for all its texts.
    codes = [c.type.index_type for c in columns if isinstance(c, pa.DictionaryArray)]
    size = sum((column.indices if isinstance(column, pa.DictionaryArray) else column).nbytes for column in columns)
    return all(code.bit_width >= 32 for code in codes) and 0 < size <= _MOST_ROW_BYTES * len(chunk)


def _form(chunk: Chunk) -> tuple[object, ...]:
    types = [column.type if isinstance(column, pa.Array) else column is None for column in _columns(chunk)]
    return list(map(str, types)), list(chunk.attributes), chunk.time_is_date, chunk.label_of_name


def _concatenated(columns: list[Any]) -> Any:
    if columns[0] is None:
        return None
    return np.concatenate(columns) if isinstance(columns[0], np.ndarray) else pa.concat_arrays(columns)
