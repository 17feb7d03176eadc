"""Numbers, durations, dates and texts as a pattern writes them, and the Python values that parameters give."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Set
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal
from itertools import takewhile
from numbers import Integral, Real
from typing import Any, TypeGuard, TypeVar, cast
from weakref import WeakKeyDictionary

import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_store._base.errors import UsageError
from mnemonic_store._base.units import DURATION_UNITS, parse_duration, parse_time, to_seconds

from .ast import ConstantRows, Constants, Literal, Seconds, Untyped, UntypedConstants, Value
from .errors import SyntaxProblem, quoted

Constant = Literal | Seconds
_Made = TypeVar("_Made")

_INT64 = range(-(2**63), 2**63)
_INT64_DIGITS = 19
_NUMBER = re.compile(r"([0-9.]+(?:e[-+]?[0-9]+)?)(.*)")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|U00(?:0[0-9a-fA-F]|10)[0-9a-fA-F]{4}|.)", re.DOTALL)
_ESCAPED = {"\\": "\\", "'": "'", '"': '"', "`": "`", "b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t"}
_DECIMAL = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_JSON_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?")
_MISSING = ("nan", "NaT", "<NA>")  # in a pandas column
_BOOLEANS = {"true": True, "false": False}


class UntypedText(str):
    """A parameter's value from a file or the command line. It takes the type of what it is compared with."""

    __slots__ = ()


def read_number(written: str, at: int, *, negative: bool = False) -> Constant:
    """A number or a duration. The sign belongs here, as -2**63 is an integer while 2**63 is not."""
    digits, unit = _NUMBER.findall(written.lower())[0]
    sign = -1 if negative else 1
    if unit in DURATION_UNITS:
        return Seconds(sign * read_duration(written, at))
    if unit:
        raise SyntaxProblem(
            f"{quoted(written)} is not a number or a duration: the units are {', '.join(DURATION_UNITS)}", at
        )
    if digits.isdigit() and digits.startswith("0") and digits != "0":
        raise SyntaxProblem("a leading zero is ambiguous: drop it from a number, or put quotes around a text", at)
    exact = digits.isdigit() and len(digits) <= _INT64_DIGITS
    return _number(sign * (int(digits) if exact else float(digits)), at)


def read_duration(value: object, at: int) -> int:
    try:
        return parse_duration(value if isinstance(value, timedelta) else str(value), "the duration")
    except (UsageError, ArithmeticError):
        raise SyntaxProblem(
            f"{quoted(str(value))} is not a duration of 0 to 9,000 years: write it like 90s, 10m, 24h, 3d or 500ms", at
        ) from None


def read_date(text: str, at: int) -> Seconds:
    if is_date(text):
        with suppress(UsageError):
            return Seconds(parse_time(text, "the date"))
    raise SyntaxProblem(
        f"a time is compared with the text {quoted(text)}, which is not a date: "
        "write a date like '2024-03-01T12:00:00Z', or seconds or a duration without quotes",
        at,
    )


def read_text(written: str, at: int) -> Literal:
    def unescape(escape: re.Match[str]) -> str:
        code = escape[1]
        if len(code) > 1:
            return chr(int(code[1:], 16))
        if code not in _ESCAPED:
            raise SyntaxProblem(f"\\{code} is not an escape: write \\\\ for a backslash", at + 1 + escape.start())
        return _ESCAPED[code]

    return _text(_ESCAPE.sub(unescape, written[1:-1]), at)


def check_regular_expressions(written: Constants, at: int) -> None:
    for text in (item for item in written.items if isinstance(item, str)):
        try:
            pc.match_substring_regex(pa.array([""]), text)
        except pa.ArrowInvalid as error:
            cause = str(error).removeprefix("Invalid regular expression: ")[:200]
            raise SyntaxProblem(
                f"this regular expression cannot be read ({cause}): write it in RE2's syntax, "
                "which has no look-around and no back-references",
                at,
            ) from None


def reading_of(text: str) -> Constant | None:
    """What a text stands for beside itself, if anything: a boolean, a number, a date or a duration."""
    if text.lower() in _BOOLEANS:
        return Literal(_BOOLEANS[text.lower()])
    with suppress(SyntaxProblem):
        if _DECIMAL.fullmatch(text):
            digits = text.lstrip("+-")
            return _number(int(text) if digits.isdigit() and len(digits) <= _INT64_DIGITS else float(text), 0)
        if text[:1].isdigit():
            return read_date(text, 0) if is_date(text) else Seconds(read_duration(text, 0))
    return None


def is_date(text: str) -> bool:
    return bool(_ISO_DATE.match(text))


def as_untyped(text: str) -> Literal:
    """The text with both of its meanings, if it has two."""
    reading = reading_of(text)
    if reading is None:
        return Literal(text)
    return Untyped(to_seconds(reading.micros) if isinstance(reading, Seconds) else reading.value, text)


def as_written(constant: Untyped) -> Literal:
    """Where nothing gives it a type, it has the one that it would have in JSON: so `007` stays a text."""
    is_json = _JSON_NUMBER.fullmatch(constant.text) or constant.text in _BOOLEANS
    return Literal(constant.value if is_json else constant.text)


def from_parameter(value: object, at: int) -> Constant | Constants:
    if isinstance(value, Constant | Constants):  # it has been read before
        return value
    if hasattr(value, "columns"):  # iterating over a pandas frame would give the names of its columns
        raise SyntaxProblem("this parameter is a table, and single values are needed: give one of its columns", at)
    value = _plain(value)
    if not _is_list(value):
        return as_untyped(str(value)) if isinstance(value, UntypedText) else _scalar(value, at)
    # A set has no order, and the same definition must give the same pattern in every process.
    items = tuple(sorted(value, key=repr) if isinstance(value, Set) else value)
    kinds = set(map(type, items))
    if items and _is_list(_plain(items[0])):
        return _rows(items, at)
    if UntypedText in kinds and kinds <= {UntypedText, str} and all(items):
        return _untyped_list(tuple(map(str, items)), at)
    return (
        Constants.typed(items, kinds) if _need_no_reading(items, kinds) else listed(_item(item, at) for item in items)
    )


def _rows(items: tuple[Any, ...], at: int) -> ConstantRows:
    rows = [row if type(row) in (list, tuple) else _plain(row) for row in items]
    if len({len(row) if isinstance(row, list | tuple) else 0 for row in rows}) > 1 or not rows[0]:
        raise SyntaxProblem("this parameter is a list of lists of different lengths: give each the same number", at)
    columns = [from_parameter(column, at) for column in zip(*rows, strict=True)]
    if any(isinstance(column, ConstantRows) for column in columns):
        raise SyntaxProblem("this parameter has lists inside its lists: give each row single values", at)
    for number in (column.items.index(None) + 1 for column in cast(list[Constants], columns) if None in column.items):
        raise SyntaxProblem(
            f"row {number:,} of this parameter has a missing value, and would match nothing: leave it out", at
        )
    return ConstantRows.of(cast(list[Constants], columns))


def _untyped_list(texts: tuple[str, ...], at: int) -> Constants:
    readings = list(takewhile(bool, map(reading_of, texts)))
    if len(readings) < len(texts):
        return Constants(texts) if all(map(str.isascii, texts)) else listed(_text(text, at) for text in texts)
    return UntypedConstants(texts, tuple(map(_value_of, filter(None, readings))))


def _is_list(value: object) -> TypeGuard[Iterable[Any]]:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def _item(item: object, at: int) -> Constant:
    if isinstance(item, str):
        return Literal(None) if isinstance(item, UntypedText) and not item else _text(item, at)
    if _is_list(item := _plain(item)):
        raise not_single_values(at)
    return Literal(None) if not isinstance(item, int) and str(item) in _MISSING else _scalar(item, at)


def not_single_values(at: int) -> SyntaxProblem:
    return SyntaxProblem(
        "this parameter is a list of lists, as a file with several columns gives, and single values are needed: "
        "give one column, or test a value for each, as in [a.name, b.name] IN $pairs",
        at,
    )


def _value_of(constant: Constant) -> Value | Seconds:
    return constant.value if isinstance(constant, Literal) else constant


def listed(constants: Iterable[Constant]) -> Constants:
    return Constants(tuple(map(_value_of, constants)))


def once_per_list(make: Callable[[Constants], _Made]) -> Callable[[Constants], _Made]:
    """Shares what is made from a list, for as long as some pattern has the list."""
    made = WeakKeyDictionary[Constants, _Made]()
    return lambda constants: made.get(constants) or made.setdefault(constants, make(constants))


def _need_no_reading(items: tuple[Any, ...], kinds: set[type]) -> bool:
    """The usual long lists: all plain names, or all integers."""
    if kinds == {int}:
        return min(items) in _INT64 and max(items) in _INT64
    return kinds == {str} and "".join(items).isascii()


def _plain(value: object) -> object:
    """The Python value of a NumPy, pandas, Polars or Arrow one."""
    for method in ("to_pylist", "as_py", "to_list", "tolist"):
        if hasattr(value, method):
            # NumPy would turn a time or duration in nanoseconds into a bare integer.
            dtype = str(getattr(value, "dtype", ""))
            if method == "tolist" and dtype in ("datetime64[ns]", "timedelta64[ns]"):
                value = value.astype(dtype.replace("ns", "us"))  # type: ignore[attr-defined]
            return getattr(value, method)()
    return value


def _scalar(value: object, at: int) -> Constant:
    if type(value) not in (str, int, float):
        value = _plain(value)
    if isinstance(value, str):
        return _text(value, at)
    if value is None or isinstance(value, bool):
        return Literal(value)
    if isinstance(value, int | Integral):
        return _number(int(value), at)
    if isinstance(value, float | Real | Decimal):
        return _number(float(value), at)
    if isinstance(value, timedelta):
        return Seconds((-1 if value < timedelta() else 1) * read_duration(abs(value), at))
    if isinstance(value, date):
        return read_date(value.isoformat(), at)
    raise SyntaxProblem(
        f"this parameter holds a {type(value).__name__}: "
        "give a number, a text, a boolean, a datetime, a timedelta, None, or a flat list of those",
        at,
    )


def _number(value: int | float, at: int) -> Literal:
    if isinstance(value, int) and value in _INT64:
        return Literal(value)
    with suppress(OverflowError):
        if math.isfinite(value):
            return Literal(float(value))
    raise SyntaxProblem("this is not a finite number: give one between -1e308 and 1e308, or null", at)


def _text(text: str, at: int) -> Literal:
    if text.isascii():
        return Literal(str(text))
    try:
        # Joins the surrogate pairs that \u escapes make, and finds the halves that are alone.
        return Literal(text.encode("utf-16-le", "surrogatepass").decode("utf-16-le"))
    except UnicodeError:
        raise SyntaxProblem("this text holds half a surrogate pair: give whole Unicode characters", at) from None
