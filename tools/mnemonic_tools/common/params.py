"""The values of `--param`. They stay as they were written, until a pattern shows what they are compared with."""

import csv
import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any

from mnemonic_store import InputError, UsageError
from mnemonic_store._base.arguments import local_path
from mnemonic_store._inputs.formats.titles import may_be_title
from mnemonic_store._inputs.text.encodings import decoded
from mnemonic_store._patterns.literals import UntypedText

from .terminal import warn

_LIST_FILES = (".txt", ".csv", ".tsv", ".json", ".list")
_SEPARATORS = "\t;|,"  # where several are used, the first separates: a comma may be a decimal mark
_QUOTED = re.compile(r'"[^"]*"')
_COMMENT = re.compile(r'("[^"\n]*")|#(?<!\S#).*')  # unless it is in quotes
# A spreadsheet quotes a comment that has a comma, and may name its separator. Pasted text may be in a code fence.
_NO_VALUE = re.compile(r'^(?:"# |"?sep=.?"?\s*$|```).*', re.MULTILINE)


def read_params(settings: Sequence[str], encoding: str | None = None) -> dict[str, Any]:
    """`encoding` is that of list files which are not in UTF-8."""
    params: dict[str, Any] = {}
    for setting in settings:
        name, equals, value = setting.partition("=")
        name = name.strip().removeprefix("$")
        if not name or not equals:
            raise UsageError(f"--param {setting} has no name or no value: write NAME=VALUE or NAME=@FILE")
        if name in params:
            raise UsageError(f"--param {name} is given twice: for several values, write a JSON list or NAME=@FILE")
        if value.lower().endswith(_LIST_FILES) and os.path.isfile(value):  # noqa: PTH113 (a long name is no error)
            warn(f"--param {name} is the text {value!r}: for the list in that file, write {name}=@{value}")
        params[name] = _read_list(local_path(value[1:]), encoding) if value.startswith("@") else _value(value)
    return params


def _value(text: str) -> Any:
    """JSON gives lists, null, and texts that stay text."""
    with suppress(ValueError, RecursionError):
        value = json.loads(text, parse_int=UntypedText, parse_float=UntypedText, parse_constant=UntypedText)
        if not isinstance(value, bool | dict):
            return value
    return UntypedText(text)


def _read_list(path: Path, encoding: str | None) -> list[Any]:
    """A value for each line, or a list of them if the file has several columns."""
    if not path.exists() or path.is_dir():
        raise UsageError(f"--param names {path}, which is not a file: give one with a value on each line")
    data = path.read_bytes()
    with suppress(UnicodeDecodeError):
        data.decode()
        encoding = None
    if "\0" in (text := decoded(data, encoding)):
        raise UsageError(f"--param {path} is not text: save it as UTF-8, with a value on each line")
    if isinstance(listed := _value(text), list):
        return listed
    text = _COMMENT.sub(r"\1", _NO_VALUE.sub("", text))
    lines = list(map(str.strip, text.split("\n")))
    unquoted = _QUOTED.sub("", "\n".join(lines))
    separator = next((char for char in _SEPARATORS if char in unquoted), None)
    if not separator and '"' not in text:  # as most long lists are
        first = next((number for number, line in enumerate(lines) if line), 0)
        values = list(map(UntypedText, filter(None, lines)))
        _refuse_title(path, first + 1, values[:1], values[1:], is_apart=not any(lines[first + 1 : first + 2]))
        return values
    rows = dict(_rows(path, lines, separator or ","))
    # A spreadsheet also saves the empty columns beside the values. But a rare separator may be a part of its value.
    used = sorted({column for row in rows.values() for column, cell in enumerate(row) if cell})
    is_rare = 2 * sum(len(row) > 1 for row in rows.values()) < len(rows)
    for line, row in rows.items():
        if (is_rare and len(row) > 1) or (not is_rare and sum(map(bool, row)) < len(used)):
            cause = f"only a few lines have a {separator!r}" if is_rare else f"one of {len(used)} values is missing"
            raise InputError(
                f"{path}, line {line}: {cause}. For a list of single values, write one on each line, and put "
                '"quotes" around any that has a comma, ; or | in it'
            )
    for line in islice(rows, 1):
        top, *below = ([row[column] for column in used] for row in rows.values())
        _refuse_title(path, line, top, [*chain.from_iterable(below)], is_apart=line + 1 not in rows)
    if len(used) == 1:
        return [UntypedText(row[used[0]]) for row in rows.values()]
    return [[UntypedText(row[column]) for column in used] for row in rows.values()]


def _refuse_title(path: Path, line: int, first: Sequence[str], below: Sequence[str], *, is_apart: bool) -> None:
    if may_be_title(first, below, is_apart=is_apart):
        raise InputError(
            f"{path}, line {line}: {', '.join(first)!r} may be a title or a header. If it is, put a # before it. "
            "If it is a value, move it down the list"
        )


def _rows(path: Path, lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Those that have a value, with the numbers of their lines."""
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f'{path}, line {reader.line_num}: {error}. Quote a whole value, and write "" for "') from None
