"""Splitting lines into cells.

Arrow splits a block whole. If that fails, or gives other than a row a line, it is given only the well-formed records,
and reports those of the wrong width, so that every row and every fault still knows its line.
"""

import csv
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from mnemonic_store._base import limits

from ..model.arrays import bytes_of, filled, flat, is_text, mask, matches, only, per_distinct, present
from ..model.rows import BadRow, ByOption, Lines, Rows
from .dialect import COMMENT, SPREADSHEET_ERROR, WHITESPACE, Dialect, comment_pattern
from .line_blocks import Text

COMPILED_BYTES = 1 << 18  # the least that is worth the compiled splitter
_QUOTED = r'"(?:[^"]|"")*"'
_MALFORMED = BadRow(
    0, "has a stray quote or carriage return", None, ['put the cell in quotes, and double each " inside it']
)
_ROW_OR_COMMENT = BadRow(
    0,
    "starts like a comment, but has the cells of a row",
    None,
    ["quote its first cell", ByOption("say what such lines are, {} or --hash-lines comments", "hash_lines", "rows")],
)
_ERROR_CELL = BadRow(0, "starts with a spreadsheet's error value", None, ["correct the cell"])
_TOO_MANY = "put quotes round a cell that has the separator", ByOption("name all the columns with {}", "columns")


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
        table, lines, faults = _read_records(text, dialect, types)
    columns = {name: flat(table[name]) for name in table.column_names}
    if dialect.escapes and b"\\" in text.data:
        columns = {name: _unescaped(column) for name, column in columns.items()}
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


def _unescaped(column: pa.Array) -> pa.Array:
    """Bytes that are not UTF-8 stay escaped."""

    def unescape(cell: str) -> str:
        data = re.sub(rb"\\(?:\\|x([0-9a-fA-F]{2}))", lambda m: bytes([int(m[1] or b"5c", 16)]), cell.encode())
        return data.decode(errors="backslashreplace")

    if not is_text(column) or not (escaped := mask(pc.match_substring(column, "\\"))).any():
        return column
    return pc.coalesce(per_distinct(only(column, escaped), unescape, pa.string()), column)


def _without_padding(text: Text, dialect: Dialect) -> Text:
    """Takes out the spaces that would shift cells, or hide an opening quote from Arrow."""
    data, separator = text.data, dialect.separator.encode()
    if dialect.separator != WHITESPACE:
        if dialect.quoting and b'"' in data and any(before + b' "' in data for before in (separator, b" ", b"\n")):
            data = _unpad_quotes(data, separator)
        elif (
            not dialect.quoting and b" " in data and re.search(rb" [\r\n]", data + b"\n")
        ):  # an unset last cell must still be seen as one
            data = pc.replace_substring_regex(pa.array([data]), r" +(\r?\n|$)", r"\1")[0].as_py()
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
    has_blank_cell = len(dialect.names) == 1 and re.search(rb"(?m)^[ \t]+\r?$", data)
    if not data or has_comment or has_blank_cell or (has_quotes and data.count(b'"') % 2):
        return None
    # There are types from an input's second block on, so a small file never waits for the compiler.
    if types and not has_quotes and len(data) >= max(COMPILED_BYTES, text.count * len(dialect.names)):
        from .fast_csv import split_plain

        if table := split_plain(text, dialect, types):
            return table
    return _read(data, dialect, types)


def _read(
    data: bytes, dialect: Dialect, types: Mapping[str, pa.DataType], on_misfit: Callable[[Any], str] | None = None
) -> pa.Table | None:
    kept = [name for name in dialect.names if name]
    names = [name or f"\0{place}" for place, name in enumerate(dialect.names)]
    for attempt in (types, {}) if types else ({},):
        with suppress(pa.ArrowInvalid):
            return pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
                pyarrow.csv.ParseOptions(
                    delimiter=dialect.separator,
                    quote_char=dialect.quoting and '"',
                    newlines_in_values=True,
                    invalid_row_handler=on_misfit,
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


def _read_records(
    text: Text, dialect: Dialect, types: Mapping[str, pa.DataType]
) -> tuple[pa.Table, Lines, list[BadRow]]:
    """The rows, the line on which each starts, and the faults of the other records."""
    separator, cell = re.escape(dialect.separator), _cell(dialect)
    any_row, whole_row = f"{cell}(?:{separator}{cell})*", separator.join([cell] * len(dialect.names))
    padded_row = f"{whole_row}{separator}*"
    records, lines = _records(text, any_row, padded_row) if dialect.quoting else (text.lines, text.numbers)
    comments = matches(records, comment_pattern(dialect.hash_lines))
    doubtful = comments & (dialect.hash_lines is None) & matches(records, dialect.row_like())
    doubtful[doubtful] = matches(records.filter(doubtful), padded_row)
    wanted = ~comments & ~matches(records, rf'[\s\x1a{separator}]*|""|{dialect.noise or ""}')
    good = wanted & matches(records, any_row)
    faults = [_MALFORMED._replace(line=line) for line in lines[wanted & ~good].tolist()]
    erred = doubtful & matches(records, SPREADSHEET_ERROR)
    faults += [_ERROR_CELL._replace(line=line) for line in lines[erred].tolist()]
    faults += [_ROW_OR_COMMENT._replace(line=line) for line in lines[doubtful & ~erred].tolist()]
    records, lines = records.filter(good), lines[good]
    if matches(records, f"(?s).*{separator}").any():  # a spreadsheet may end a row with cells that belong to no column
        records = pc.replace_substring_regex(records, f"^({whole_row}){separator}+$", r"\1")
    widths: dict[int, int] = {}

    def skip(row: Any) -> str:
        widths[row.number - 1] = row.actual_columns
        return "skip"

    data = bytes_of(pc.binary_join_element_wise(records, "", "\n"))
    table = _read(data, dialect, types, skip) if data else pa.table({})
    assert table is not None and len(table) + len(widths) == len(lines), "Arrow finds the same records"
    faults += [_misfit(int(lines[row]), cells, dialect) for row, cells in widths.items()]
    return table, np.delete(lines, list(widths)), faults


def _records(text: Text, any_row: str, whole_row: str) -> tuple[pa.Array, Lines]:
    """The lines, joined where quotes span them, and the first line of each. A stray quote spoils only its own line."""
    odd = np.flatnonzero(filled(pc.count_substring(text.lines, '"')) % 2)
    opens = ~matches(text.lines.take(odd[:-1]), f"{any_row}|{COMMENT}")
    firsts, lasts = odd[:-1][opens], odd[1:][opens]
    bounds = zip(text.starts[firsts].tolist(), text.starts[lasts + 1].tolist(), strict=True)
    spans = pa.array([text.data[start:end].rstrip(b"\r\n") for start, end in bounds], pa.string())
    fits = matches(spans, whole_row) & (filled(pc.binary_length(spans)) <= limits.LINE_BYTES)
    is_first = np.ones(text.count, bool)
    for first, last in zip(firsts[fits].tolist(), lasts[fits].tolist(), strict=True):
        if is_first[first]:
            is_first[first + 1 : last + 1] = False
    offsets = text.starts[np.append(is_first, True)]
    records = pa.Array.from_buffers(pa.string(), len(offsets) - 1, [None, *map(pa.py_buffer, (offsets, text.data))])
    return pc.ascii_rtrim(records, "\r\n"), text.numbers[is_first]


def _misfit(line: int, cells: int, dialect: Dialect) -> BadRow:
    if cells < (width := len(dialect.names)):
        return BadRow(line, f"is missing, since the row has {cells} of {width} cells", dialect.names[cells])
    return BadRow(line, f"has {cells} cells where {width} are expected", None, _TOO_MANY if dialect.quoting else ())
