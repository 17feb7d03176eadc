"""A compiled splitter for the plainest lines, which large logs consist of: no quotes, no padding, no comments.

It takes less than half of Arrow's time. It gives up at anything else, and never decides what is wrong.
"""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_engine.native.jit import inline, kernel
from mnemonic_engine.native.structs import Bytes, Ints, Longs, Struct

from ..model.arrays import mask, only
from .dialect import Dialect
from .line_blocks import Text

_LINE_FEED, _CARRIAGE_RETURN, _DASH, _ZERO, _NINE = b"\n\r-09"
_P, _O, _R, _T = b"Port"
_HIDDEN_PORT_LENGTH = len("Port01234")
_TEXT, _INTEGER, _LANL_PORT = range(3)
_SAFE_DIGITS = 18  # that always fit 64 bits


class _Cells(Struct):
    """A block's cells. The arrays that have an item per cell hold one column after another."""

    data: Bytes  # ends with a line feed, at which every scan stops
    separator: int
    dash_is_unset: int
    rows: int
    width: int
    kinds: Bytes  # per column
    values: Longs  # an integer; or where a text starts in `data`
    lengths: Ints  # 0 for a missing value


@inline
def _starts_with_port(data: Bytes, at: int) -> bool:
    return data[at] == _P and data[at + 1] == _O and data[at + 2] == _R and data[at + 3] == _T


@kernel
def _scan(cells: _Cells) -> int:
    """1 if every line has the right number of cells, and the integers are plain."""
    data, separator, rows, width = cells.data, cells.separator, cells.rows, cells.width
    kinds, values, lengths = cells.kinds, cells.values, cells.lengths
    at = 0
    for row in range(rows):
        for column in range(width):
            start = value = at
            dashed = data[at] == _DASH
            if kinds[column] != _TEXT:
                hidden = kinds[column] == _LANL_PORT and _starts_with_port(data, at)
                at, value = (at + len("Port"), 1) if hidden else (at + dashed, 0)
                while _ZERO <= data[at] <= _NINE:
                    at, value = at + 1, value * 10 + data[at] - _ZERO
                if at - start > _SAFE_DIGITS or (dashed and at - start == 1 and not cells.dash_is_unset):
                    return 0
                if hidden and at - start != _HIDDEN_PORT_LENGTH:
                    return 0
                value = -value if dashed else value
            else:
                while data[at] != separator and data[at] > _CARRIAGE_RETURN:
                    at += 1
            unset = dashed and at - start == 1 and cells.dash_is_unset != 0
            values[column * rows + row] = value
            lengths[column * rows + row] = 0 if unset else at - start
            if column == width - 1 and data[at] == _CARRIAGE_RETURN:
                at += 1
            if data[at] != (_LINE_FEED if column == width - 1 else separator):
                return 0
            at += 1
    return 1


@kernel
def _gather(data: Bytes, starts: Longs, lengths: Ints, rows: int, offsets: Ints, text: Bytes) -> None:
    at = offsets[0] = 0
    for row in range(rows):
        start = starts[row]
        for step in range(lengths[row]):
            text[at + step] = data[start + step]
        at += lengths[row]
        offsets[row + 1] = at


def split_plain(text: Text, dialect: Dialect, types: Mapping[str, pa.DataType]) -> pa.Table | None:
    """Columns that are integers by `types` or by the dialect come as such, and all others as strings."""
    if not text.data.endswith(b"\n"):
        return None
    names, rows = dialect.names, text.count
    kinds = dict.fromkeys(names, _TEXT)
    kinds |= {name: _INTEGER for name in names if types.get(name) == pa.int64()}
    kinds |= dict.fromkeys(dialect.lanl_ports, _LANL_PORT)
    cells = _Cells(
        data=np.frombuffer(text.data, np.uint8),
        separator=ord(dialect.separator),
        dash_is_unset="-" in dialect.unset,
        rows=rows,
        width=len(names),
        kinds=np.array([kinds[name] for name in names], np.uint8),
        values=np.empty(rows * len(names), np.int64),
        lengths=np.empty(rows * len(names), np.int32),
    )
    if not _scan(cells):
        return None
    other_unset = [mark for mark in dialect.unset if mark != "-"]
    columns = {
        name: _texts(cells.data, values, lengths, other_unset) if kinds[name] == _TEXT else _integers(values, lengths)
        for name, values, lengths in zip(
            names, cells.values.reshape(-1, rows), cells.lengths.reshape(-1, rows), strict=True
        )
        if name
    }
    return pa.table(columns)


def _validity(lengths: Ints) -> pa.Buffer | None:
    return None if lengths.all() else pa.py_buffer(np.packbits(lengths > 0, bitorder="little"))


def _integers(values: Longs, lengths: Ints) -> pa.Array:
    return pa.Array.from_buffers(pa.int64(), len(values), [_validity(lengths), pa.py_buffer(values)])


def _texts(data: Bytes, starts: Longs, lengths: Ints, unset: list[str]) -> pa.Array:
    offsets, text = np.empty(len(starts) + 1, np.int32), np.empty(lengths.sum(), np.uint8)
    _gather(data, starts, lengths, len(starts), offsets, text)
    buffers = [_validity(lengths), pa.py_buffer(offsets), pa.py_buffer(text)]
    texts = pa.Array.from_buffers(pa.string(), len(starts), buffers)
    for mark in unset:
        if (lengths == len(mark.encode())).any():
            texts = only(texts, ~mask(pc.equal(texts, mark)))
    return texts
