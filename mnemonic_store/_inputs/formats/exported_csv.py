"""The CSV that `export` writes. A cell in quotes is text to the last space, and one without is a number or a time."""

import csv
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_store._base import exports

from ..model.arrays import mask, matches, try_cast
from ..model.options import Kind
from ..model.rows import Rows
from ..text.csv import split
from ..text.dialect import Dialect
from ..text.line_blocks import Text

SIGNATURE = ",".join(f'"{name}"' for name in exports.COLUMNS).encode()
_QUOTED = "\x01"  # put at the start of each quoted cell, since Arrow does not tell which were


class ExportedCsv:
    stateless = False
    csv_separator = ","
    _dialect = Dialect(",", ())

    def rows(self, text: Text, types: Mapping[str, pa.DataType]) -> Iterator[Rows]:
        done = text.first - 1
        for line in text.numbers[mask(pc.starts_with(text.raw_lines, SIGNATURE))].tolist():  # of joined exports too
            if line > done + 1:
                yield self._split(text.between(done, line - 1))
            header = csv.reader(text.raw_lines[at].as_py().decode() for at in range(line - text.first, text.count))
            self._dialect = Dialect(",", tuple(_restored(pa.array(next(header))).to_pylist()))
            done = line - 1 + header.line_num
        yield self._split(text.between(done, text.last))

    def _split(self, text: Text) -> Rows:
        codes = np.frombuffer(b"\n" + text.data, np.uint8)
        opening = np.flatnonzero(codes == ord('"'))[::2]
        opening = opening[np.isin(codes[opening - 1], list(b",\n"))]
        rows = split(text.with_data(np.insert(codes, opening + 1, ord(_QUOTED))[1:].tobytes()), self._dialect, {})
        columns = {name: _typed(cells) for name, cells in rows.columns.items()}
        # Where a cell has been spoilt by hand, its row is a bad one, and its column does not turn into text.
        spoilt = [
            name for name, cells in rows.columns.items() if columns[name] is cells and name not in exports.COLUMNS
        ]
        return replace(rows, columns=columns, separator=None, kinds=dict.fromkeys(spoilt, Kind.NUMBER))


def _typed(cells: pa.Array) -> pa.Array:
    if cells.null_count == len(cells):
        return pa.nulls(len(cells))
    if (is_quoted := pc.starts_with(cells, _QUOTED)).true_count:
        return _restored(pc.if_else(is_quoted, pc.utf8_slice_codeunits(cells, 1), cells))
    typed = (try_cast(cells, kind) for kind in (pa.int64(), pa.float64(), pa.bool_()))
    return next((values for values in typed if values is not None), cells)


def _restored(texts: pa.Array) -> pa.Array:
    """Without the apostrophe that kept a spreadsheet from running them."""
    if not pc.starts_with(texts, "'").true_count:
        return texts
    return pc.if_else(matches(texts, f"(?s)'+{exports.FORMULA}.*"), pc.utf8_slice_codeunits(texts, 1), texts)
