"""Words for people. Whatever may come from data passes `printable`, and is never read as markup."""

import os
import sys
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cache
from typing import TYPE_CHECKING

from mnemonic_store._base.urls import without_secrets

if TYPE_CHECKING:
    from rich.console import Console

_LEFT_TO_RIGHT_MARK = "\u200e"


def printable(value: object) -> str:
    """`value` on one line, with control and invisible characters spelled out as in `\\x1b`."""
    text = str(value)
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def in_place(text: str) -> str:
    """Without the marks, two right-to-left names would swap places with each other in a line."""
    if text.isascii() or not any(unicodedata.bidirectional(char) in ("R", "AL", "AN") for char in text):
        return text
    return f"{_LEFT_TO_RIGHT_MARK}{text}{_LEFT_TO_RIGHT_MARK}"


def say(message: object) -> None:
    """Tells the user on standard error. Lines stay lines: a syntax error points with a caret."""
    lines = without_secrets(str(message)).expandtabs(1).split("\n")
    print("\n".join(map(printable, lines)), file=sys.stderr, flush=True)


def warn(message: object) -> None:
    say(f"warning: {message}")


def counted(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def console_for(descriptor: int) -> "Console":
    """Two streams on one terminal share a console, so that results scroll above the progress bar."""
    if descriptor != 2 and os.isatty(2) and os.ttyname(descriptor) == os.ttyname(2):
        descriptor = 2
    return _console(descriptor)


@cache
def _console(descriptor: int) -> "Console":
    from rich.console import Console

    stream = os.fdopen(descriptor, "w", encoding=sys.stderr.encoding, errors="backslashreplace", closefd=False)
    return Console(file=stream, markup=False, emoji=False, highlight=False, soft_wrap=True)


def column_widths(rows: Iterable[Sequence[str]]) -> list[int]:
    return [max(map(_width, column)) for column in zip(*rows, strict=True)]


def aligned(cells: Sequence[str], widths: Sequence[int]) -> str:
    return "  ".join(cell + " " * (width - _width(cell)) for cell, width in zip(cells, widths, strict=True)).rstrip()


def print_table(rows: Iterable[Sequence[object]], indent: str = "") -> None:
    cells = [[in_place(printable(value)) for value in row] for row in rows]
    widths = column_widths(cells)
    for row in cells:
        print(indent + aligned(row, widths))


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)
