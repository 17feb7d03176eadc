"""Numbers as they are written in text: with either decimal mark, and perhaps with grouped digits."""

import pyarrow as pa
import pyarrow.compute as pc

from ..model.arrays import is_text, mask, matches, only, trimmed
from ..model.rows import ByOption, Mask, Rows

_GAPS = " '\u2019\u00a0\u202f\u2009"  # group digits, whichever the decimal mark is
_MINUS = "\u2212"
_OTHER_MARK = {".": ",", ",": "."}
_MISSING = (
    *("na", "n/a", "<na>", "nan", "null", "none", "nil", "-", "\u2013", "\u2014", "\\n", "?"),
    *("#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"),
)
_LONGEST_MISSING = max(len(word.encode()) for word in _MISSING)
_CODES = "USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|NZD|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|ZAR|SGD|HKD"
_CURRENCY = rf"(?:[A-Z]{{0,2}}\p{{Sc}}|\b(?:{_CODES})\b)"
_SIGN = f"[-+{_MINUS}]"
_DRESSED = rf".*({_CURRENCY}|[(\x{{ff10}}-\x{{ff19}}]|\d ?-$).*|{_SIGN} .*"
_ADDRESS = r"\d{1,3}(\.\d{1,3}){3}"


def _number(mark: str) -> str:
    group = _OTHER_MARK[mark]
    lakhs = r"|[1-9]\d?(,\d\d)+,\d{3}" if mark == "." else ""
    whole = rf"\d+|[1-9]\d{{0,2}}(([{group}]\d{{3}})+|([{_GAPS}]\d{{3}})+){lakhs}"
    return rf"[-+{_MINUS}]?((({whole})([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?|(?i:inf|infinity))"


_NUMBER = {mark: _number(mark) for mark in _OTHER_MARK}


def without_missing(text: pa.Array) -> pa.Array:
    """Trimmed, and null for NA and its like. Not for text attributes, where NA may be Namibia."""
    text = trimmed(text)
    if (pc.min(pc.binary_length(text)).as_py() or 0) > _LONGEST_MISSING:  # as dates are
        return text
    return only(text, ~mask(pc.is_in(pc.utf8_lower(text), pa.array(_MISSING))))


def means_missing(value: object) -> bool:
    return isinstance(value, str) and value.strip().lower() in ("", *_MISSING)


def _undressed(text: pa.Array) -> pa.Array:
    """Without a currency, with ASCII digits, and with a leading minus for an accountant's (12) or 12-."""
    if not matches(text, _DRESSED).any():
        return text
    text = pc.utf8_normalize(text, "NFKC")
    text = pc.replace_substring_regex(text, rf"^({_SIGN}|\()? ?{_CURRENCY} ?| ?{_CURRENCY}([-)]?)$", r"\1\2")
    return pc.replace_substring_regex(
        pc.replace_substring_regex(text, r"^\((.*)\)$|^(.*?) ?-$", r"-\1\2"), f"^({_SIGN}) ", r"\1"
    )


def currencies(text: pa.Array) -> pa.Array:
    """Of each amount; null where it names none."""
    return pc.extract_regex(text, f"(?P<sign>{_CURRENCY})").flatten()[0]


def is_number(text: pa.Array) -> Mask:
    text = _undressed(text)
    either = matches(text, _NUMBER["."] + "|" + _NUMBER[","])
    # 192.168.100.200 could be a number with grouped digits, but only among others that are no addresses.
    return either & False if (matches(text, _ADDRESS) | ~either).all() else either


class Numbers:
    """Reads the numbers of one input, and remembers each column's decimal mark once that has shown."""

    def __init__(self, decimal: str | None) -> None:
        self._decimal = decimal
        self._marks: dict[str, str] = {}

    def has_point(self, column: str) -> bool:
        return self._marks.get(column, self._decimal) == "."

    def plain(self, rows: Rows, column: str, text: pa.Array) -> pa.Array:
        """Each number as Arrow reads it, such as -1234.5; null for what is none."""
        text = _undressed(text)
        mark = self._mark(rows, column, text)
        text = only(text, matches(text, _NUMBER[mark]))
        if pc.any(pc.match_substring_regex(text, spare := f"^[+]|[{_OTHER_MARK[mark]}{_GAPS}]")).as_py():
            text = pc.replace_substring_regex(text, spare, "")
        return pc.replace_substring(pc.replace_substring(text, ",", "."), _MINUS, "-")

    def _mark(self, rows: Rows, column: str, text: pa.Array) -> str:
        if mark := self._marks.get(column, self._decimal):
            return mark
        if not (mark := _shown_mark(text)):
            doubtful = matches(text, r".*[.,].*") & matches(text, _NUMBER["."])
            if not doubtful.any():
                return "."
            mark = self._mark_of_neighbours(rows) or _usual_mark(rows, column, text, doubtful)
        self._marks[column] = mark
        return mark

    def _mark_of_neighbours(self, rows: Rows) -> str | None:
        marks = set(self._marks.values())
        for column in rows.columns.values():
            if is_text(column) and is_number(text := without_missing(column).drop_null()).all():
                marks.add(_shown_mark(_undressed(text)) or "")
        marks.discard("")
        return marks.pop() if len(marks) == 1 else None


def _shown_mark(text: pa.Array) -> str | None:
    """The mark of the numbers that can be read in one way only, such as 1,5 or 1,234.5."""
    point, comma = matches(text, _NUMBER["."]), matches(text, _NUMBER[","])
    if (point == comma).all():
        return None
    return "." if point.sum() >= comma.sum() else ","


def _usual_mark(rows: Rows, column: str, text: pa.Array, doubtful: Mask) -> str:
    # Where the comma is the decimal mark, spreadsheets separate cells by semicolons and never by commas.
    has_comma = (doubtful & matches(text, ".*,.*")).any()
    if rows.separator == "," or (rows.separator != ";" and not has_comma):
        return "."
    remedy = ByOption("give the decimal mark, {} or --decimal ,", "decimal", ".")
    raise rows.doubt(column, doubtful, "is a fraction or a number of thousands", remedy)
