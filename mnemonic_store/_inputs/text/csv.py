"""Splitting lines into cells.

A block is split whole. If that fails, or gives other than a row a line, the lines are first sorted into
records, lines to pass over and faults, so that every row still knows its line.
"""

import csv
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from mnemonic_store._base import limits
from mnemonic_store._base.errors import StoreWarning

from ..model.arrays import bytes_of, filled, flat, mask, matches, present
from ..model.rows import BadRow, Lines, Mask, Rows
from .dialect import COMMENT, WHITESPACE, Dialect
from .line_blocks import Text

COMPILED_BYTES = 1 << 18  # the least that is worth the compiled splitter
_SPREADSHEET_ERROR = r"#(N/A|[A-Z/0]+[!?]).*"  # in a first cell, it makes the row look like a comment
_QUOTED = r'"(?:[^"]|"")*"'


def split_line(line: str, separator: str) -> list[str]:
    if separator == WHITESPACE:
        line = " ".join(line.split())
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return [cell.strip() for cell in line.split(separator)]


def split(text: Text, dialect: Dialect, types: Mapping[str, pa.DataType]) -> Rows:
    """Cells are strings, but those of the columns in `types` may have that type."""
    text = _without_padding(text, dialect)
    table = _read_whole(text, dialect, types)
    lines, faults = text.numbers, list[BadRow]()
    if table is None or len(table) != text.count:
        data, lines, faults = _find_records(_without_spare_separators(text, dialect), dialect)
        table = _read(data, dialect, types) if len(lines) else pa.table({})
        assert table is not None and len(table) == len(lines), "Arrow splits records as _find_records does"
    columns = {name: flat(table[name]) for name in table.column_names}
    rows = Rows(columns, lines, text.last, faults, dialect.kinds, dialect.separator)
    if columns and all(column.null_count for column in columns.values()):
        return rows.where(np.logical_or.reduce([present(column) for column in columns.values()]))
    return rows


def unfinished_record(data: bytes, separator: str) -> int:
    """The length of the last record, if it stops inside a quoted cell."""
    if b'"' not in data or data.count(b'"') % 2 == 0:
        return 0
    end = len(data)
    while (quote := data.rfind(b'"', max(0, len(data) - limits.LINE_BYTES), end)) >= 0:
        start = data.rfind(b"\n", 0, quote) + 1
        if data.count(b'"', start, end) % 2:
            line = pa.array([data[start:end].decode(errors="replace")])
            opens = matches(line, rf'(?:{_cell(Dialect(separator, ()))}{re.escape(separator)})* *"(?:[^"]|"")*')[0]
            return len(data) - start if opens and data[start] not in b"#%" else 0
        end = start
    return 0


def _cell(dialect: Dialect) -> str:
    separator = re.escape(dialect.separator)
    if not dialect.quoting:
        return rf"[^{separator}\r\n]*"
    padding = "" if dialect.separator == WHITESPACE else " *"
    return rf'(?:{_QUOTED}{padding}|[^"{separator}\r\n][^{separator}\r\n]*|)'


def _without_padding(text: Text, dialect: Dialect) -> Text:
    """Takes out the spaces that would shift cells, or hide an opening quote from Arrow."""
    data, separator = text.data, dialect.separator.encode()
    if dialect.separator != WHITESPACE:
        if dialect.quoting and b'"' in data and any(before + b' "' in data for before in (separator, b" ", b"\n")):
            data = _unpad_quotes(data, separator)
        return text if data is text.data else text.with_data(data)
    codes = np.frombuffer(b"\n" + data.replace(b"\t", b" "), np.uint8)
    spaces = codes == ord(" ")
    spare = spaces[1:] & (spaces | (codes == ord("\n")))[:-1]
    data = (codes[1:][~spare] if spare.any() else codes[1:]).tobytes()
    if data.endswith(b" ") or (spaces[:-1] & (codes[1:] < ord(" "))).any():
        data = data.replace(b" \r", b"\r").replace(b" \n", b"\n").removesuffix(b" ")
    return text.with_data(data)


def _unpad_quotes(data: bytes, separator: bytes) -> bytes:
    # The whole quoted cell is matched, so that nothing inside one is taken for padding.
    cell = rf"(^|[{re.escape(separator.decode())}\n]) *({_QUOTED})"
    return pc.replace_substring_regex(pa.array([data]), cell, r"\1\2")[0].as_py()


def _read_whole(text: Text, dialect: Dialect, types: Mapping[str, pa.DataType]) -> pa.Table | None:
    data = text.data
    has_quotes = dialect.quoting and b'"' in data
    has_comment = any(mark in data and (data.startswith(mark) or b"\n" + mark in data) for mark in (b"#", b"%"))
    if not data or has_comment or (has_quotes and data.count(b'"') % 2):
        return None
    # There are types from an input's second block on, so a small file never waits for the compiler.
    if types and not has_quotes and len(data) >= max(COMPILED_BYTES, text.count * len(dialect.names)):
        from .fast_csv import split_plain

        if table := split_plain(text, dialect, types):
            return table
    return _read(data, dialect, types)


def _read(data: bytes, dialect: Dialect, types: Mapping[str, pa.DataType]) -> pa.Table | None:
    kept = [name for name in dialect.names if name]
    names = [name or f"\0{place}" for place, name in enumerate(dialect.names)]
    for attempt in (types, {}) if types else ({},):
        with suppress(pa.ArrowInvalid):
            return pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
                pyarrow.csv.ParseOptions(
                    delimiter=dialect.separator, quote_char=dialect.quoting and '"', newlines_in_values=True
                ),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False,
                    column_types={name: attempt.get(name, pa.string()) for name in kept},
                    include_columns=kept,
                    null_values=["", *dialect.unset],
                    strings_can_be_null=True,
                ),
            )
    return None


def _without_spare_separators(text: Text, dialect: Dialect) -> Text:
    """A spreadsheet may end some rows with empty cells that belong to no column."""
    separator, lines = dialect.separator, text.lines
    if not (suspects := mask(pc.ends_with(lines, separator))).any():
        return text
    width, bare = len(dialect.names), pc.ascii_rtrim(lines, separator)
    missing = width - _widths(bare, dialect)
    spare = suspects & (_widths(lines, dialect) > width) & (missing >= 0)
    # A line in the middle of a quoted cell may look the same.
    spare &= np.cumsum(filled(pc.count_substring(lines, '"'))) % 2 == 0
    if not spare.any():
        return text
    ends = pc.binary_repeat(separator, pa.array(missing * spare))
    fitted = pc.binary_join_element_wise(pc.if_else(pa.array(spare), bare, lines), ends, "\n", "")
    return text.with_data(bytes_of(fitted))


def _find_records(text: Text, dialect: Dialect) -> tuple[bytes, Lines, list[BadRow]]:
    """The well-formed records, the line on which each starts, and the faults of the others."""
    lines, width = text.lines, len(dialect.names)
    widths = _widths(lines, dialect)
    comments = matches(lines, COMMENT)
    passed = comments | matches(lines, rf'[\s\x1a{re.escape(dialect.separator)}]*|""')
    if dialect.noise:
        passed |= matches(lines, dialect.noise)
    starts = (widths == width) & ~passed
    keep, bad = starts.copy(), ~starts & ~passed
    if dialect.quoting and (bad & (widths == 0)).any():
        for first, last in _spanning_records(text, dialect, bad):
            record = slice(first, last + 1)
            keep[record], starts[record], bad[record], comments[record] = True, False, False, False
            starts[first] = True
    among_rows = np.logical_or.accumulate(starts) | (text.first > 1) | matches(lines, _SPREADSHEET_ERROR)
    if (comments & among_rows & (widths == width) & matches(lines, r".\S.*")).any():
        message = "lines that start with # or % are comments, though some look like rows: quote their first cell"
        warnings.warn(message, StoreWarning, 1)
    found = zip(text.numbers[bad].tolist(), widths[bad].tolist(), strict=True)
    return text.select(keep), text.numbers[starts], [_fault(line, cells, dialect) for line, cells in found]


def _widths(records: pa.Array, dialect: Dialect) -> Lines:
    """The number of cells; 0 if the quotes or the line ending are wrong."""
    separator, cell = re.escape(dialect.separator), _cell(dialect)
    well_formed = matches(records, f"{cell}(?:{separator}{cell})*")
    if dialect.quoting and pc.any(pc.match_substring(records, '"')).as_py():
        records = pc.replace_substring_regex(records, f"(^|{separator}){_QUOTED}", r"\1")
    return (filled(pc.count_substring(records, dialect.separator)) + 1) * well_formed


def _spanning_records(text: Text, dialect: Dialect, bad: Mask) -> list[tuple[int, int]]:
    """The first and last index of each record that has line breaks inside quotes."""
    odd = np.flatnonzero(filled(pc.count_substring(text.lines, '"')) % 2)
    firsts, lasts = odd[:-1][bad[odd[:-1]]], odd[1:][bad[odd[:-1]]]
    bounds = zip(text.starts[firsts].tolist(), text.starts[lasts + 1].tolist(), strict=True)
    records = pa.array([text.data[start:end].rstrip(b"\r\n") for start, end in bounds], pa.string())
    fits = (_widths(records, dialect) == len(dialect.names)) & (filled(pc.binary_length(records)) <= limits.LINE_BYTES)
    spans: list[tuple[int, int]] = []
    for first, last in zip(firsts[fits].tolist(), lasts[fits].tolist(), strict=True):
        if not spans or first > spans[-1][1]:
            spans.append((first, last))
    return spans


def _fault(line: int, cells: int, dialect: Dialect) -> BadRow:
    width = len(dialect.names)
    if cells == 0:
        return BadRow(line, 'has a stray quote or carriage return: put the cell in quotes, and double each " inside it')
    if cells < width:
        return BadRow(line, f"is missing, since the row has {cells} of {width} cells", dialect.names[cells])
    return BadRow(line, f"has {cells} cells where {width} are expected: put quotes round a cell that has the separator")
