"""How a text table is written: its separator, and its header or the columns that its shape implies."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mnemonic_store._base.errors import StoreWarning

from ..mapping.flow_logs import AWS_VPC, FLOW_LOGS, LANL, flow_log_of
from ..model.arrays import matches
from ..model.column_names import edge_synonyms, find_columns, key
from ..model.options import Options, option_name
from ..model.rows import ByOption, Mask, Unreadable, show_all
from ..text.csv import split_line
from ..text.dialect import COMMENT, SEPARATORS, WHITESPACE
from ..text.line_blocks import Text
from ..values.dates import is_date
from ..values.numbers import is_number, without_missing

_SAMPLE_LINES = 100
_SAMPLE_BYTES = 1 << 18
_TITLE_LINES = 30
_MOST_COLUMNS = 2_000
_NUMBER = r"(\d[\d.\s']*([eE][-+]?\d+)?)"  # however a spreadsheet has saved it, with points for its commas
_LANL_ROW = re.compile(rf"{_NUMBER},{_NUMBER}?(,\d*[^\d,][^,]*){{2}},\d+(\.0+)?(,(Port)?{_NUMBER}?){{2}}(,[^,]*){{4}}")
_AWS_ROW = re.compile(r"2,\w+,eni-\w+(,[^,]+){11}")
_LOG_WIDTHS = (len(LANL.default_columns), len(AWS_VPC.default_columns))
_KONECT = re.compile(r"% *(?:sym|asym|bip) +(\w+)")
_NO_FORMAT = ByOption("leave out {}", "format")


class CsvHeader(NamedTuple):
    separator: str
    names: list[str]  # as written
    line: int = 0  # the rows start after it
    cells: Sequence[str] = ()  # of that line, if the file has one


@dataclass(frozen=True)
class Subject:
    """What a table is about: edges, unless a subclass says otherwise."""

    options: Options
    narrowest = 2
    remedy = f"{option_name('columns')}, by name as in src=payer,dst=payee or in order as in src,dst,rating,time"

    def key_columns(self, names: Sequence[str]) -> list[str]:
        """The names that make a line a header; none if it is not."""
        log = flow_log_of(names, self.options.format)
        chosen = {end: name for end, name in self.options.column_map.items() if end in ("src", "dst")}
        synonyms = log.synonyms if log else edge_synonyms(names)
        wanted = [{key(name)} if (name := chosen.get(end)) else synonyms[end] for end in ("src", "dst")]
        found = [next((name for name in names if key(name) in keys), "") for keys in map(set, wanted)]
        return found if all(found) else []

    def implied_columns(self, rows: list[list[str]], comments: list[str]) -> Sequence[str]:
        """The columns of a table that has no header; none if its shape does not tell."""
        width, joined = len(rows[0]), [",".join(cell.replace(",", ".") for cell in row) for row in rows]
        if log := FLOW_LOGS.get(self.options.format or ""):
            if width != len(log.default_columns):
                raise Unreadable(f"{show_all(rows[0])} does not start a {log.name} log", remedies=[_NO_FORMAT])
            return log.default_columns
        for log, shape in ((LANL, _LANL_ROW), (AWS_VPC, _AWS_ROW)):
            if self.options.format is None and any(map(shape.fullmatch, joined)):
                return log.default_columns
        konect = _KONECT.match(comments[0]) if comments else None
        if konect and (width == 4 or (width == 3 and konect[1] != "unweighted")):
            return ("src", "dst", "weight", "time")[:width]
        if width == 2 or (width == 3 and _are_values([row[2] for row in rows]).any()):
            return ("src", "dst", "time")[:width]
        return ()


def sniff(text: Text, subject: Subject) -> CsvHeader | None:
    """None if there are only titles and comments so far."""
    comments, content = matches(text.lines, COMMENT), ~matches(text.lines, r'[\s,;|"\x1a]*')
    numbers = text.numbers[content & ~comments][:_SAMPLE_LINES]
    sizes = np.diff(text.starts)[numbers - text.first]
    lines = {number: text.line(number) for number in numbers[sizes.cumsum() - sizes < _SAMPLE_BYTES].tolist()}
    hint = int(bool(re.fullmatch(r'"?sep=."?', lines.get(1, ""))))  # Excel's line that names the separator
    lines.pop(hint, None)
    if not lines:
        return None
    tables = {separator: {n: split_line(line, separator) for n, line in lines.items()} for separator in SEPARATORS}
    above = [text.line(number) for number in text.numbers[comments & (text.numbers < numbers[0])][-_SAMPLE_LINES:]]
    header = None if subject.options.column_names else _find_header(tables, subject)
    if header is None and (sample := _sample(tables, subject)):
        by_user = subject.options.column_names
        header = _named_by_user(sample, subject) if by_user else _named_by_shape(sample, above, subject)
    if header and len(header.names) > _MOST_COLUMNS:
        raise Unreadable(f"it has {len(header.names):,} columns, far over the limit on attributes: keep fewer")
    return header and header._replace(line=max(header.line, hint))


_Table = dict[int, list[str]]  # cells by line


def _find_header(tables: dict[str, _Table], subject: Subject) -> CsvHeader | None:
    for separator, table in tables.items():
        numbers, rows = list(table), list(table.values())
        for place, cells in enumerate(rows[:_TITLE_LINES]):
            if not (keys := subject.key_columns(cells)) or _are_values(cells).sum() * 3 >= len(cells):
                continue
            above, below = rows[:place], rows[place + 1 :]
            names = _fitted(cells, below)
            # A title such as "Payments from Ann to Bob" has the words of a header, but not the width of the rows.
            is_first = place == 0 and (separator != WHITESPACE or cells[: len(keys)] == keys)
            if below and not is_first and not any(len(row) >= len(names) >= _reach(row) for row in below):
                continue
            if not above or not all(_filled(row) == _filled(cells) for row in above):
                return CsvHeader(separator, names, numbers[place], cells)
            if min(map(len, keys)) > 1:
                remedies = "delete the lines above", ByOption("give {}", "columns")
                raise Unreadable("looks like a header, but so far down", numbers[place], None, remedies)
    return None


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _reach(cells: Sequence[object]) -> int:
    """How many cells there are, less the empty ones at the end."""
    return max((place for place, cell in enumerate(cells, 1) if cell), default=0)


def _fitted(header: list[str], rows: list[list[str]]) -> list[str]:
    """The header, with as many empty names at its end as all the rows have cells for."""
    width = max(_reach(header), min(map(len, rows), default=0))
    if width > len(header) and any(_reach(row) > len(header) for row in rows):
        width = len(header)
    return (header + [""] * width)[:width]


def _usual_width(rows: list[list[str]]) -> int:
    return Counter(map(len, rows)).most_common(1)[0][0]


class _Sample(NamedTuple):
    """The lines that have the usual number of cells."""

    separator: str
    line: int  # of the first row
    rows: list[list[str]]

    @property
    def used(self) -> list[bool]:
        return [any(cells) for cells in zip(*self.rows, strict=True)]

    def spread(self, names: Sequence[str]) -> list[str] | None:
        """The names on all columns, or on those that have values: a spreadsheet may save empty ones beside them."""
        if len(names) == len(self.used):
            return list(names)
        remaining = iter(names)
        return [next(remaining) if use else "" for use in self.used] if sum(self.used) == len(names) else None


def _sample(tables: dict[str, _Table], subject: Subject) -> _Sample | None:
    if (separator := _separator(tables, len(subject.options.column_names), subject.narrowest)) is None:
        return None
    table = tables[separator]
    width = _usual_width([row for row in table.values() if len(row) >= subject.narrowest] or [[]])
    usual = {number: row for number, row in table.items() if len(row) == width and _filled(row) >= subject.narrowest}
    return _Sample(separator, min(usual), list(usual.values())) if usual else None


def _named_by_user(sample: _Sample, subject: Subject) -> CsvHeader:
    given, (top, *body) = subject.options.column_names, sample.rows
    if (names := sample.spread(given)) is None:
        cause = f"{option_name('columns')} names {len(given)} columns, but the rows have {len(top)}"
        raise Unreadable(cause, sample.line)
    known = bool(subject.key_columns(top)) or list(map(key, top)) == list(map(key, given))
    if not known or _are_values(top).any():
        if not _stands_out(top, body):
            return CsvHeader(sample.separator, names)
        warnings.warn(f"line {sample.line} is taken as a header: {show_all(top)}", StoreWarning, 1)
    return CsvHeader(sample.separator, names, sample.line, top)


def _named_by_shape(sample: _Sample, comments: list[str], subject: Subject) -> CsvHeader:
    top, *body = sample.rows
    has_header = _stands_out(top, body)
    if comments and not has_header:
        for cells in (split_line(comments[-1][1:], mark) for mark in (sample.separator, WHITESPACE)):
            if len(cells) == len(top) and subject.key_columns(cells):
                return CsvHeader(sample.separator, cells)
    if has_header and (log := FLOW_LOGS.get(subject.options.format or "")) and not subject.options.column_map:
        cause = f"{show_all(top)} is not the header of a {log.name} log"
        raise Unreadable(cause, sample.line, None, [_NO_FORMAT, f"give {subject.remedy}"])
    if has_header or any(subject.options.column_map.values()):
        find_columns(top, {}, subject.options.column_map)  # to report a name that is misspelled
        raise Unreadable(f"the columns are {show_all(top)}: say which is which with {subject.remedy}", sample.line)
    used = sample.used
    inner = slice(None) if len(top) in _LOG_WIDTHS else slice(used.index(True), _reach(used))
    if names := sample.spread(subject.implied_columns([row[inner] for row in sample.rows], comments)):
        return CsvHeader(sample.separator, names)
    cause = f"there are {len(top)} columns and no header that says what they are, in {show_all(top)}"
    raise Unreadable(cause, sample.line, None, [f"give {subject.remedy}"])


def _separator(tables: dict[str, _Table], wanted_width: int, narrowest: int) -> str | None:
    fits = {}
    for separator, table in tables.items():
        if rows := [row for row in table.values() if len(row) > 1]:
            width = _usual_width(rows)
            share = sum(len(row) == width for row in rows) / len(table)
            fits[separator] = (share >= 0.5, width == wanted_width, share >= 0.5 or share)
    best = max(fits, key=fits.__getitem__, default=None)
    if narrowest == 1 and (best is None or not fits[best][0]):
        return ","
    # Lists of numbers mix tabs and spaces freely.
    if best == "\t" and all(re.fullmatch(r"[-\d. ]+", cell) for row in tables[best].values() for cell in row):
        return WHITESPACE
    return best


def _stands_out(top: list[str], body: list[list[str]]) -> bool:
    """Whether a line has only words, above a column of numbers or dates."""
    if not body or _are_values(top).any():
        return False
    named = without_missing(pa.array(top, pa.string())).is_valid().to_pylist()
    values = _are_values([cell for row in body for cell in row]).reshape(len(body), len(top))
    return bool((values.mean(axis=0) > 0.9)[named].any())


def _are_values(cells: list[str]) -> Mask:
    text = pa.array(cells, pa.string())
    return is_number(text) | is_date(text)
