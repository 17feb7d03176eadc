"""How a text table is written: its separator, and its header or the columns that its shape implies."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mnemonic_store._base.warn import warn

from ..mapping.flow_logs import FLOW_LOGS, flow_log_of
from ..model.arrays import matches
from ..model.column_names import distinct_names, edge_synonyms, find_columns, key
from ..model.options import Options, option_name
from ..model.rows import ByOption, Unreadable, printable, show_all
from ..text.csv import split_line
from ..text.dialect import SEPARATORS, SPREADSHEET_ERROR, WHITESPACE, comment_pattern
from ..text.line_blocks import Text
from ..values.numbers import is_number, without_missing
from .edge_lists import NO_FORMAT, Rewrites, are_values, implied_columns, implied_rewrites, is_matrix_market
from .titles import may_be_title
from .wanted_columns import fields_among

_SAMPLE_LINES = 100
_SAMPLE_BYTES = 1 << 18
_TITLE_LINES = 30
_MOST_COLUMNS = 2_000
_LOG_WIDTHS = {len(names) for log in FLOW_LOGS.values() for names in log.layouts.values()}
_KIND_OF_VERTEX = re.compile(
    "(user|item|follower|followee|followed|payer|payee|caller|callee|parent|child|client|server|buyer|seller"
    "|author|paper|customer|product|merchant|person|friend|citing|cited"
    "|employee|manager|owner|device|host|account|member|group|actor|movie|student|course|supplier|node|vertex"
    "|head|tail|src|dst|source|target|from|to)(id|name|ip)?"
)
# The same in German, Dutch, French, Spanish, Portuguese and Italian. Some of these are names too.
_OTHER_KIND_OF_VERTEX = re.compile(
    "(von|nach|quelle|ziel|sender|absender|empfänger|kunde|lieferant|käufer|verkäufer|benutzer|konto|produkt|artikel"
    "|van|naar|bron|doel|afzender|ontvanger|klant|leverancier|koper|verkoper|gebruiker"
    "|de|vers|cible|expéditeur|destinataire|fournisseur|acheteur|vendeur|utilisateur|compte|produit"
    "|origen|origem|destino|remitente|remetente|destinatario|destinatário|cliente|proveedor|fornecedor|comprador"
    "|vendedor|usuario|usuário|cuenta|conta|producto|produto"
    "|origine|destinazione|mittente|fornitore|acquirente|venditore|utente|conto|prodotto)(id|name|ip|nr)?"
)
_TRAITS = [re.compile(trait).search for trait in (r"\d", "[.@:/]", "^[a-z]", "^[^a-z]+$")]
_TELLING_NAMES = 6
_TOO_RARE = 0.001  # a chance


class CsvHeader(NamedTuple):
    separator: str
    names: list[str]  # as written
    line: int = 0  # the rows start after it
    cells: Sequence[str] = ()  # of that line, if the file has one
    row_like: Callable[[], str] = SPREADSHEET_ERROR.__str__  # as in `Dialect`
    rewrites: Rewrites = ()


@dataclass(frozen=True)
class Subject:
    """What a table is about: edges, unless a subclass says otherwise."""

    options: Options
    narrowest = 2

    @property
    def remedy(self) -> str:
        if self.options.mapping:
            return f"a header that has the map's fields, or {option_name('columns')} with their names in order"
        return f"{option_name('columns')}, by name as in src=payer,dst=payee or in order as in src,dst,rating,time"

    def key_columns(self, names: Sequence[str]) -> list[str]:
        """The names that make a line a header; none if it is not."""
        if self.options.mapping:
            return fields_among(names, self.options.mapping)
        log = flow_log_of(names, self.options.format)
        chosen = {end: name for end, name in self.options.column_map.items() if end in ("src", "dst")}
        synonyms = log.synonyms if log else edge_synonyms(names)
        # Account_2 is the second column that the header calls Account.
        chosen_keys = {end: {key(name), key(re.sub(r"_\d+$", "", name))} for end, name in chosen.items() if name}
        wanted = [chosen_keys.get(end) or synonyms[end] for end in ("src", "dst")]
        found = [next((name for name in names if key(name) in keys), "") for keys in map(set, wanted)]
        return found if all(found) else []

    def implied_columns(self, rows: list[list[str]], comments: list[str]) -> Sequence[str]:
        """The columns of a table that has no header; none if its shape does not tell."""
        return implied_columns(rows, comments, self.options)


_Table = dict[int, list[str]]  # cells by line


def sniff(text: Text, subject: Subject) -> CsvHeader | None:
    """None if there are only titles and comments so far."""
    comments = matches(text.lines, comment_pattern(subject.options.hash_lines))
    content = ~matches(text.lines, r'[\s,;|"\x1a]*')
    numbers = text.numbers[content & ~comments][:_SAMPLE_LINES]
    sizes = np.diff(text.starts)[numbers - text.first]
    lines = {number: text.line(number) for number in numbers[sizes.cumsum() - sizes < _SAMPLE_BYTES].tolist()}
    if not lines:
        return None
    above = {number: text.line(number) for number in text.numbers[comments & (text.numbers < numbers[0])].tolist()}
    remarks = [*above.values()]
    # Neither Excel's line that names the separator nor the size of a matrix is a row.
    skipped = min(lines) if is_matrix_market(remarks) else int(bool(re.fullmatch(r'"?sep=."?', lines.get(1, ""))))
    size = lines.pop(skipped, "").split()
    tables = {separator: {n: split_line(line, separator) for n, line in lines.items()} for separator in SEPARATORS}
    header = None if subject.options.column_names else _find_header(tables, subject)
    if header is None:
        if not lines or (sample := _sample(tables, subject)) is None:
            return None
        by_user = subject.options.column_names
        header = _named_by_user(sample, subject) if by_user else _named_by_shape(sample, lines, remarks, subject)
        if not header.line:
            header = header._replace(line=_last_title(text, tables[sample.separator], sample, above, subject))
    if len(header.names) > _MOST_COLUMNS:
        raise Unreadable(f"it has {len(header.names):,} columns, far over the limit on attributes: keep fewer")
    rows = [row for number, row in tables[header.separator].items() if number > header.line]
    # Few files need this pattern, and it would take a small one longer than its rows do.
    row_like = partial(_row_like, [row for row in rows if len(row) == len(header.names)], header.separator)
    return header._replace(line=max(header.line, skipped), row_like=row_like, rewrites=implied_rewrites(remarks, size))


def _value_columns(rows: list[list[str]]) -> list[bool]:
    """For each column, whether nearly all its cells are numbers or dates."""
    values = are_values([cell for row in rows for cell in row])
    return (values.reshape(len(rows), -1).mean(axis=0) > 0.9).tolist() if rows else []


def _row_like(rows: list[list[str]], separator: str) -> str:
    """A pattern for the lines that start with # or %, and have digits or nothing where these rows have values."""
    first, *others = _value_columns(rows)[:_TITLE_LINES] or [False]
    if first:  # then the mark is no part of the cell
        return SPREADSHEET_ERROR
    mark = re.escape(separator)
    word, value = f'(?:"[^"]*"|[^{mark}]*)', rf'(?:"[^"]*"|[^{mark}]*\d[^{mark}]*|(?i:n/?a|nan|null|-)?)'
    cells = "".join(mark + (value if is_value else word) for is_value in others)
    return rf"[#%][^\s#%{mark}]{word}{cells}(?:{mark}.*)?|{SPREADSHEET_ERROR}"


def _find_header(tables: dict[str, _Table], subject: Subject) -> CsvHeader | None:
    # A map may read a table of one column.
    narrowest = 1 if subject.options.mapping and _separator(tables, 0, 2) is None else subject.narrowest
    for separator, table in tables.items():
        numbers, rows = list(table), list(table.values())
        for place, cells in enumerate(rows[:_TITLE_LINES]):
            if len(cells) < narrowest or not (keys := subject.key_columns(cells)) or _has_values(tuple(cells)):
                continue
            above, below = rows[:place], rows[place + 1 :]
            names = _fitted(cells, below)
            # A title such as "Payments from Ann to Bob" has the words of a header, but not the width of the rows.
            is_first = place == 0 and (separator != WHITESPACE or cells[: len(keys)] == keys)
            if below and not is_first and not any(len(row) >= len(names) >= _reach(row) for row in below):
                continue
            if not above or not all(_filled(row) == _filled(cells) for row in above):
                return CsvHeader(separator, _lengthened(names, below, separator), numbers[place], cells)
            if min(map(len, keys)) > 1:
                remedies = "delete the lines above", ByOption("give {}", "columns")
                raise Unreadable("looks like a header, but so far down", numbers[place], None, remedies)
    return None


@lru_cache(maxsize=16)  # the files of a directory have one header
def _has_values(cells: tuple[str, ...]) -> bool:
    return bool(are_values(cells).sum() * 3 >= len(cells))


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


def _lengthened(header: list[str], rows: list[list[str]], separator: str) -> list[str]:
    """The header, with empty names for the cells that all the rows have beyond it, where that has one meaning."""
    if not rows or len(set(map(len, rows))) > 1 or (spare := len(rows[0]) - len(header)) <= 0:
        return header
    ends = [separator.join(row[len(header) - 1 :]) for row in rows]
    may_be_one_number = is_number(pa.array(ends)).all()  # such as 12,5 or 1,250.50
    firsts = [row[0] for row in rows]
    may_be_row_numbers = spare == 1 and all(map(str.isdecimal, firsts)) and len(set(firsts)) == len(rows)  # as R's are
    is_list = re.search(r"(?i)features|list|vector|embedding", header[-1])
    are_numbers = is_number(pa.array([cell for row in rows for cell in row[len(header) :]])).all()
    is_clear = are_numbers and (is_list or not (may_be_one_number or may_be_row_numbers))
    return header + [""] * spare if is_clear else header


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


def _last_title(text: Text, table: _Table, sample: _Sample, comments: dict[int, str], subject: Subject) -> int:
    """The last of the titles and comments above a table that has no header. What may be a damaged row is none."""
    values, last = _value_columns(sample.rows), 0
    row_like = _row_like(sample.rows, sample.separator)
    for number, comment in comments.items():
        cells = split_line(comment, sample.separator)
        may_be_row = any(values) or (sample.separator != WHITESPACE and not subject.key_columns(cells))
        if may_be_row and len(cells) == len(values) and matches(pa.array([sample.separator.join(cells)]), row_like)[0]:
            return last
        last = number
    for number, cells in table.items():
        if number >= sample.line or subject.narrowest == 1:
            break
        words = [cell for cell in cells if cell]
        is_apart = number + 1 not in table and not text.line(number + 1).startswith(("#", "%"))
        is_header = subject.key_columns(cells) or {*map(key, words)} & {*map(key, subject.options.column_names)}
        if not (is_header or _is_title(words, sample, values, is_apart)):
            break
        last = number
    return last


def _is_title(words: list[str], sample: _Sample, value_columns: list[bool], is_apart: bool) -> bool:
    if not words or is_number(pa.array(words[:1]))[0]:
        return False
    if sample.separator == WHITESPACE:
        is_sentence = len(words) != len(value_columns) - 1 and not are_values(words[-1:])[0] and any(value_columns)
        return is_apart or value_columns[0] or is_sentence
    if len(words) == 1:
        is_phrase = " " in words[0] and not any(" " in row[0] for row in sample.rows)
        return is_apart or value_columns[0] or len(value_columns) > 2 or is_phrase
    return len(words) == 2 and (is_apart or value_columns[0] or len(value_columns) > 4)


def _named_by_user(sample: _Sample, subject: Subject) -> CsvHeader:
    given, (top, *body) = subject.options.column_names, sample.rows
    if (names := sample.spread(given)) is None:
        cause = f"{option_name('columns')} names {len(given)} columns, but the rows have {len(top)}"
        raise Unreadable(cause, sample.line)
    known = bool(subject.key_columns(top)) or list(map(key, top)) == list(map(key, given))
    if not known or are_values(top).any():
        if not _stands_out(top, body, subject):
            return CsvHeader(sample.separator, names)
        warn(f"line {sample.line} is taken as a header: {show_all(top)}")
    return CsvHeader(sample.separator, names, sample.line, top)


def _named_by_shape(sample: _Sample, lines: Collection[int], comments: list[str], subject: Subject) -> CsvHeader:
    top, *body = sample.rows
    has_header = _stands_out(top, body, subject)
    if has_header and subject.options.mapping:  # of a table that has none of the map's fields
        return CsvHeader(sample.separator, top, sample.line, top)
    for comment in () if has_header else reversed(comments[-_TITLE_LINES:]):
        listed = re.sub(r"^[#%]+\s*(\w+:)?", "", comment)  # as in "# Columns: src dst time"
        for cells in (split_line(listed, mark) for mark in (sample.separator, WHITESPACE, ",")):
            if len(cells) == len(top) and subject.key_columns(cells) and not are_values(cells).any():
                return CsvHeader(sample.separator, cells)
    if has_header and (log := FLOW_LOGS.get(subject.options.format or "")) and not subject.options.column_map:
        cause = f"{show_all(top)} is not the header of a {log.name} log"
        raise Unreadable(cause, sample.line, None, [NO_FORMAT, f"give {subject.remedy}"])
    if has_header or any(subject.options.column_map.values()):
        top = distinct_names(top)
        find_columns(top, {}, subject.options.column_map)  # to report a name that is misspelled
        raise Unreadable(f"the columns are {show_all(top)}: say which is which with {subject.remedy}", sample.line)
    is_apart, is_spaced = sample.line + 1 not in lines, sample.separator == WHITESPACE
    cells, below = [*filter(None, top)], [cell for row in body for cell in row if cell]
    is_doubtful = len(cells) == subject.narrowest and may_be_title(cells, below, is_apart=is_apart, is_spaced=is_spaced)
    if is_doubtful and subject.narrowest == 1:
        ways = "if it is one, put the header name in its place", "if it is a vertex, put that header above it"
        raise Unreadable(f"{show_all(cells)} may be a title", sample.line, None, ways)
    if is_doubtful or (len(top) == subject.narrowest == 2 and _is_unlike(top, body)):
        remedies = (
            "if it is a title, put a # before it",
            ByOption(
                "if it is a header, say {}", "columns", "src={},dst={}".format(*map(printable, filter(None, top)))
            ),
            ByOption("if it is an edge, say {}", "columns", "src,dst"),
        )
        raise Unreadable(
            f"is unlike the lines below it, so {show_all(top)} may be a header", sample.line, None, remedies
        )
    used = sample.used
    inner = slice(None) if len(top) in _LOG_WIDTHS else slice(used.index(True), _reach(used))
    names = sample.spread(subject.implied_columns([row[inner] for row in sample.rows], comments))
    if names and (subject.key_columns(names) or not subject.options.mapping):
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


def _is_unlike(top: list[str], body: list[list[str]]) -> bool:
    """Whether a line has plain words that never come again, and either name roles or differ from the names below.

    They differ if they lack a trait that many of those all have, or if nearly all those come again.
    """
    if not all(re.fullmatch(r"[^\W\d]+([ -][^\W\d]+)*", cell) for cell in top) or any({*top} & {*row} for row in body):
        return False
    if body and all(_OTHER_KIND_OF_VERTEX.fullmatch(word) or _KIND_OF_VERTEX.fullmatch(word) for word in map(key, top)):
        return True
    columns = zip(top, *body, strict=True)
    unlike = [any(not has(first) and all(map(has, rest)) for has in _TRAITS) for first, *rest in columns]
    counts = Counter(cell for row in body for cell in row)
    chance = ((sum(count == 1 for count in counts.values()) + 1) / (counts.total() + 1)) ** len(top)
    is_told_by_traits = (len(body) > 1 and all(unlike)) or sum(unlike) * len(body) >= _TELLING_NAMES
    return is_told_by_traits or (chance < _TOO_RARE and min(map(len, top)) > 2)


def _stands_out(top: list[str], body: list[list[str]], subject: Subject) -> bool:
    """Whether a line is a header: it has words above numbers or dates, or words for kinds of vertex above names."""
    if not body:
        return False
    below = {key(cell) for row in body for cell in row[:2]}
    names = map(key, top[: subject.narrowest])
    if len(top) > 1 and all(_KIND_OF_VERTEX.fullmatch(name) and name not in below for name in names):
        return not are_values(top).any()
    named = without_missing(pa.array(top, pa.string())).is_valid().to_numpy(zero_copy_only=False)
    values = are_values(top)
    misfits = named & ~values & _value_columns(body)
    # A title may end with a year, but a list whose vertices are all numbers does not start with two words.
    return bool(misfits[:2].sum() == 2 and len(body) > 3 if values.any() else misfits.any())
