"""Makes one chunk of several. Much of a batch's cost does not depend on its size: each reads the same lists anew."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from ..model.chunk import Chunk, SourceOffsets
from ..model.rows import ARROW_FIELDS, LONG_ROW, NUMPY_FIELDS, Lines

_COLUMNS = (*ARROW_FIELDS, *NUMPY_FIELDS, "goes_on")
_HOOKS = ("locate", "on_refused", "skip", "on_late", "offsets_after")  # by which a chunk's reader hears of its rows


def can_join(one: Chunk, other: Chunk) -> bool:
    return _is_plain(one) and _is_plain(other) and _form(one) == _form(other)


def joined(chunks: Sequence[Chunk]) -> Chunk:
    if len(chunks) == 1:
        return chunks[0]
    starts = [0, *accumulate(map(len, chunks))]

    def by_row(hooks: list[Any], row: int, *more: str) -> Any:
        number = bisect_right(starts, row) - 1
        return hooks[number](row - starts[number], *more)

    def on_late(hooks: list[Any], rows: Lines) -> None:
        for hook, start, own in zip(hooks, starts, np.split(rows, np.searchsorted(rows, starts[1:-1])), strict=False):
            hook(own - start)

    def offsets_after(hooks: list[Any], taken: int) -> SourceOffsets:
        begun = [(hook, min(taken, end) - start) for hook, (start, end) in zip(hooks, pairwise(starts), strict=True)]
        return {key: offset for hook, rows in begun if rows >= 0 for key, offset in hook(rows).items()}

    routes: list[Callable[..., Any]] = [by_row, by_row, by_row, on_late, offsets_after]
    fields: dict[str, Any] = {name: _concatenated([getattr(chunk, name) for chunk in chunks]) for name in _COLUMNS}
    for name, route in zip(_HOOKS, routes, strict=True):
        fields[name] = getattr(chunks[0], name) and partial(route, [getattr(chunk, name) for chunk in chunks])
    attributes = {name: _concatenated([chunk.attributes[name] for chunk in chunks]) for name in chunks[0].attributes}
    return replace(chunks[0], **fields, attributes=attributes)


def _columns(chunk: Chunk) -> list[Any]:
    return [*(getattr(chunk, name) for name in _COLUMNS), *chunk.attributes.values()]


def _is_plain(chunk: Chunk) -> bool:
    """It has rows of modest size, and they are all that it brings."""
    columns = [column for column in _columns(chunk) if column is not None]
    # The indices of a joined dictionary must have room for all its texts.
    codes = [c.type.index_type for c in columns if isinstance(c, pa.DictionaryArray)]
    size = sum((column.indices if isinstance(column, pa.DictionaryArray) else column).nbytes for column in columns)
    is_modest = 0 < size <= LONG_ROW * len(chunk) and all(code.bit_width >= 32 for code in codes)
    return is_modest and chunk.vertices is None


def _form(chunk: Chunk) -> tuple[object, ...]:
    types = [column.type if isinstance(column, pa.Array) else column is None for column in _columns(chunk)]
    hooks = [getattr(chunk, name) is None for name in _HOOKS]
    flags = chunk.time_is_date, chunk.lacks_time, chunk.is_flow, chunk.is_one_way
    return list(map(str, types)), hooks, list(chunk.attributes), flags, chunk.label_of_name


def _concatenated(columns: list[Any]) -> Any:
    if columns[0] is None:
        return None
    return np.concatenate(columns) if isinstance(columns[0], np.ndarray) else pa.concat_arrays(columns)
