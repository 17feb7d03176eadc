"""How a text table is written: its separator, and its header or the columns that its shape implies."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from .._errors import StoreWarning
from .arrays import matches
from .blocks import Text
from .cells import split_line
from .columns import edge_synonyms, find_columns, key
from .dates import is_date
from .dialect import COMMENT, SEPARATORS, WHITESPACE
from .flow_logs import AWS_VPC, FLOW_LOGS, LANL, flow_log_of
from .numbers import is_number, without_missing
from .options import Options, spell
from .rows import Mask, Unreadable, show_all

_SAMPLE_LINES = 100
_SAMPLE_BYTES = 1 << 18
_TITLE_LINES = 30
_MOST_COLUMNS = 2_000
_LANL_ROW = re.compile(r"[\d.]+,[\d.]*,[^,]+,[^,]+,\d+(,(Port)?\d*){2}(,\d*){4}")
_AWS_ROW = re.compile(r"2,\w+,eni-\w+(,[^,]+){11}")
_KONECT = re.compile(r"% *(?:sym|asym|bip) +(\w+)")


class Shape(NamedTuple):
    separator: str
    names: list[str]  # as written
    header_line: int = 0  # 0: the rows start at once
    header: Sequence[str] = ()  # its cells


@dataclass(frozen=True)
class Subject:
    """What a table is about: edges, unless a subclass says otherwise."""

    options: Options
    narrowest = 2
    remedy = f"{spell('columns')}, by name as in src=payer,dst=payee or in order as in src,dst,rating,time"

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
        width, joined = len(rows[0]), [",".join(row) for row in rows]
        if log := FLOW_LOGS.get(self.options.format or ""):
            return log.default_columns
        for log, shape in ((LANL, _LANL_ROW), (AWS_VPC, _AWS_ROW)):
            if self.options.format is None and 2 * sum(bool(shape.fullmatch(row)) for row in joined) >= len(rows):
                return log.default_columns
        konect = _KONECT.match(comments[0]) if comments else None
        if konect and (width == 4 or (width == 3 and konect[1] != "unweighted")):
            return ("src", "dst", "weight", "time")[:width]
        if width == 2 or (width == 3 and _are_values([row[2] for row in rows]).any()):
            return ("src", "dst", "time")[:width]
        return ()


def sniff(text: Text, subject: Subject) -> Shape | None:
    """None if there are only titles and comments so far."""
    comments, content = matches(text.lines, COMMENT), ~matches(text.lines, r'[\s,;|"\x1a]*')
    numbers = text.numbers[content & ~comments][:_SAMPLE_LINES]
    sizes = np.diff(text.starts)[numbers - text.first]
    lines = {number: text.line(number) for number in numbers[sizes.cumsum() - sizes < _SAMPLE_BYTES].tolist()}
    if not lines:
        return None
    tables = {separator: {n: split_line(line, separator) for n, line in lines.items()} for separator in SEPARATORS}
    above = [text.line(number) for number in text.numbers[comments & (text.numbers < numbers[0])][-_SAMPLE_LINES:]]
    shape = None if subject.options.column_names else _find_header(tables, subject)
    shape = shape or _without_known_header(tables, above, subject)
    if shape and len(shape.names) > _MOST_COLUMNS:
        raise Unreadable(f"it has {len(shape.names):,} columns, far over the limit on attributes: keep fewer")
    return shape


_Table = dict[int, list[str]]  # cells by line


def _find_header(tables: dict[str, _Table], subject: Subject) -> Shape | None:
    for separator, table in tables.items():
        numbers, rows = list(table), list(table.values())
        for place, cells in enumerate(rows[:_TITLE_LINES]):
            if not (keys := subject.key_columns(cells)) or _are_values(cells).sum() * 3 >= len(cells):
                continue
            if not (names := _fitted(cells, rows[place + 1 :], lenient=place == 0 and separator != WHITESPACE)):
                continue
            if separator == WHITESPACE or not any(_filled(row) == _filled(cells) for row in rows[:place]):
                if not _are_rows(rows[:place], len(cells)):
                    return Shape(separator, names, numbers[place], cells)
            elif min(map(len, keys)) > 1:
                cause = f"looks like a header, but so far down: delete the lines above, or give {spell('columns')}"
                raise Unreadable(cause, numbers[place])
    return None


def _are_rows(rows: list[list[str]], width: int) -> bool:
    return bool(rows) and all(len(row) == width == _filled(row) for row in rows)


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _fitted(header: list[str], rows: list[list[str]], lenient: bool) -> list[str] | None:
    """The header at the width of the rows, where they differ only by separators at the end."""
    if not rows:
        return header
    width = _usual_width(rows)
    if not any(header[width:]) and not any(any(row[len(header) :]) for row in rows if len(row) == width):
        return (header + [""] * width)[:width]
    return header if lenient or any(len(row) == len(header) for row in rows) else None


def _usual_width(rows: list[list[str]]) -> int:
    return Counter(map(len, rows)).most_common(1)[0][0]


def _without_known_header(tables: dict[str, _Table], comments: list[str], subject: Subject) -> Shape | None:
    given = subject.options.column_names
    if (separator := _separator(tables, len(given), subject.narrowest)) is None:
        return None
    table = tables[separator]
    width = _usual_width([row for row in table.values() if len(row) >= subject.narrowest])
    numbers, rows = zip(*((number, row) for number, row in table.items() if len(row) == width), strict=True)
    first = next((place for place, row in enumerate(rows) if _filled(row) >= subject.narrowest), 0)
    top, body = rows[first], list(rows[first + 1 :])
    known = bool(subject.key_columns(top)) or list(map(key, top)) == list(map(key, given))
    has_header = (known and not _are_values(top).any()) or _stands_out(top, body)
    used = [any(row[place] for row in rows) for place in range(width)]
    if given:
        names = list(given) if len(given) == width else _spread(given, used)
        if names is None:
            raise Unreadable(f"{spell('columns')} names {len(given)} columns, but the rows have {width}", numbers[0])
        if has_header and not known:
            warnings.warn(f"line {numbers[first]} is taken as a header: {show_all(top)}", StoreWarning, 1)
        return Shape(separator, names, numbers[first], top) if has_header else Shape(separator, names)
    if comments and not has_header:
        for cells in (split_line(comments[-1][1:], mark) for mark in (separator, WHITESPACE)):
            if len(cells) == width and subject.key_columns(cells):
                return Shape(separator, cells)
    if has_header or any(subject.options.column_map.values()):
        find_columns(top, {}, subject.options.column_map)
        raise Unreadable(f"the columns are {show_all(top)}: say which is which with {subject.remedy}", numbers[first])
    implied = subject.implied_columns(
        [[cell for cell, use in zip(row, used, strict=True) if use] for row in rows], comments
    )
    implied = implied or subject.implied_columns(list(rows), comments)
    if not implied or (names := list(implied) if len(implied) == width else _spread(implied, used)) is None:
        cause = f"there are {width} columns and no header that says what they are, in {show_all(top)}"
        raise Unreadable(f"{cause}: give {subject.remedy}", numbers[first])
    return Shape(separator, names)


def _spread(names: Sequence[str], used: list[bool]) -> list[str] | None:
    """The names on the columns that have values: a spreadsheet may save empty ones beside them."""
    remaining = iter(names)
    return [next(remaining) if use else "" for use in used] if sum(used) == len(names) else None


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
