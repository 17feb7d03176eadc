"""The options of `read`, checked once."""

import codecs
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from enum import StrEnum
from numbers import Integral
from os import PathLike
from typing import Any
from zoneinfo import ZoneInfo

from mnemonic_store._base.arguments import local_path
from mnemonic_store._base.errors import UsageError
from mnemonic_store._base.units import parse_duration

Columns = str | Sequence[str] | Mapping[str, str | None]
Types = str | Mapping[str, str | type]

FORMATS = (
    *("csv", "jsonl", "parquet", "arrow", "graph", "lsbench"),
    *("lanl", "zeek", "suricata", "nfdump", "argus", "cicflowmeter", "aws-vpc"),
)
NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_CHOICES = {
    "format": FORMATS,
    "on_error": ("stop", "skip"),
    "date_order": ("dmy", "mdy", "ymd"),
    "time_unit": (*NANOSECONDS, "excel"),
    "decimal": (".", ","),
    "hash_lines": ("rows", "comments"),
    "hours": ("24", "daytime"),
}


class Kind(StrEnum):
    """What an attribute holds."""

    TEXT = "text"
    INTEGER = "integer"
    FLOAT = "float"
    BOOLEAN = "boolean"
    TIME = "time"  # seconds since 1970, as floats
    NUMBER = "number"  # integers, until a fraction shows
    LIST = "list"  # text with commas, of which a map may take the items


_PYTHON_KINDS = {"str": Kind.TEXT, "int": Kind.INTEGER, "bool": Kind.BOOLEAN, "datetime": Kind.TIME}
_KINDS = {kind.value: kind for kind in Kind if kind is not Kind.LIST} | _PYTHON_KINDS


@dataclass(frozen=True)
class Options:
    format: str | None = None
    column_names: tuple[str, ...] = ()  # by position
    column_map: Mapping[str, str | None] = field(default_factory=dict)  # our name to the input's; None: it has none
    sort: bool = False
    on_error: str = "stop"
    rejects: str | PathLike[str] | None = None
    again: bool = False
    follow: bool = False
    idle_advance: int | None = None  # microseconds
    date_order: str | None = None
    time_unit: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    types: Mapping[str, Kind] = field(default_factory=dict)
    year: int | None = None
    timezone: str | None = None
    hash_lines: str | None = None
    hours: str | None = None
    mapping: str | None = None  # a map's text
    # The rest is what a source knows of each of its inputs.
    stored_types: Mapping[str, str] = field(default_factory=dict)  # of the attributes that came before it
    time_before: int | None = None  # of the last row of the run's previous input
    partition: Mapping[str, str | None] = field(default_factory=dict)  # columns that its path gives: label=PAID/
    file_name: str | None = None  # without its directory

    @classmethod
    def checked(cls, columns: Columns | None = None, types: Types | None = None, **given: Any) -> "Options":
        for name, choices in _CHOICES.items():
            if given.get(name) is not None:
                _check_choice(option_name(name), given[name], choices)
        if given.get("sort") and given.get("follow"):
            raise UsageError("--sort needs the end of the input, and with --follow there is none: drop one of them")
        if given.get("idle_advance") is not None:
            if not given.get("follow"):
                raise UsageError(f"{option_name('idle_advance')} is for input that is followed: add --follow")
            given["idle_advance"] = parse_duration(given["idle_advance"], option_name("idle_advance"))
        if isinstance(rejects := given.get("rejects"), str) and rejects.startswith("~/"):  # else it may be a URL
            given["rejects"] = str(local_path(rejects))
        if given.get("encoding") is not None:
            given["encoding"] = _text_encoding(given["encoding"])
        if (year := given.get("year")) is not None and not (isinstance(year, Integral) and 1000 <= int(year) <= 9000):
            raise UsageError(f"{option_name('year')} is {year!r}: give a number of four digits, like 2024")
        if (zone := given.get("timezone")) is not None and zone_named(zone) is None:
            remedy = "give a name like Europe/Amsterdam or UTC, or an offset like +01:00"
            raise UsageError(f"{option_name('timezone')} is {zone!r}: {remedy}")
        column_names, column_map = _parse_columns(columns or ())
        if given.get("mapping") is not None:
            _check_beside_map(given.get("format"), column_map)
        return cls(column_names=column_names, column_map=column_map, types=_parse_types(types or {}), **given)


def option_name(option: str, value: str | None = None) -> str:
    """An option as the command and as Python take it, for a message."""
    flag = "--map" if option == "mapping" else "--" + option.replace("_", "-")
    return f"{flag} ({option}=)" if value is None else f'{flag} {value} ({option}="{value}")'


def zone_named(name: str) -> tzinfo | None:
    try:
        return datetime.strptime(name, "%z").tzinfo if name.startswith(("+", "-")) else ZoneInfo(name)
    except (LookupError, ValueError, OSError, AttributeError):
        return None


def _check_choice(what: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise UsageError(f"{what} is {value!r}: choose from {', '.join(map(repr, choices))}")


def _check_beside_map(format: str | None, column_map: Mapping[str, str | None]) -> None:
    if format in ("graph", "lsbench"):
        raise UsageError(
            f"a {format} file has edges, and no rows for {option_name('mapping')}: drop one of the options"
        )
    if column_map.keys() - {"time"} or column_map.get("time"):
        raise UsageError(
            f"{option_name('mapping')} says which field is which, so {option_name('columns')} can only name the "
            "columns of a file without a header, in order: drop it, or write it like user,host,ts"
        )


def _text_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, TypeError, UnicodeError):
        raise UsageError(
            f"{option_name('encoding')} is {name!r}: give a name like utf-8, cp1250 or shift-jis"
        ) from None
    return codecs.lookup(name).name


def _pairs(items: Sequence[str], option: str, example: str) -> dict[str, str]:
    if not all("=" in item for item in items):
        raise UsageError(f"{option_name(option)} is {','.join(items)!r}: write it like {example}")
    return {key.strip(): value.strip() for key, value in (item.split("=", 1) for item in items)}


def _parse_columns(columns: Columns) -> tuple[tuple[str, ...], dict[str, str | None]]:
    if isinstance(columns, Mapping):
        if "id" in columns:
            raise UsageError(
                f"{option_name('columns')} cannot name a column id, since the store numbers the edges itself"
            )
        return (), {str(ours): str(theirs) if theirs else None for ours, theirs in columns.items()}
    items = columns.split(",") if isinstance(columns, str) else [str(item) for item in columns]
    names = [item.strip() for item in items]
    time = next((name for name in ("", *names) if f"time={name}" in names), None)  # may follow names in order
    in_order = [name for name in names if name != f"time={time}"]
    if any("=" in item for item in in_order):
        return _parse_columns(_pairs(items, "columns", "src=payer,time=paid_at or like src,dst,rating,time"))
    names = ["" if name == "_" else name for name in in_order]
    if twice := next((name for name in names if name and names.count(name) > 1), None):
        raise UsageError(
            f"{option_name('columns')} has {twice!r} twice: name each column once, and write _ to drop one"
        )
    return tuple(names), {} if time is None else {"time": time or None}


def _parse_types(types: Types) -> dict[str, Kind]:
    given = _pairs(types.split(","), "types", "zip=text,amount=float") if isinstance(types, str) else types
    names = {column: kind.__name__ if isinstance(kind, type) else kind for column, kind in given.items()}
    for column, name in names.items():
        if name not in _KINDS:
            _check_choice(f"the type of {column!r}", name, ("text", "integer", "float", "boolean", "time"))
    return {column: _KINDS[name] for column, name in names.items()}
