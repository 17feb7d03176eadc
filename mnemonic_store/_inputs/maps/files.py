"""Where a map's text comes from: the package, a file, or the caller."""

import os
import re
from importlib.resources import files
from pathlib import Path

from mnemonic_store._base import limits
from mnemonic_store._base.arguments import local_path
from mnemonic_store._base.errors import PatternError, UsageError

from ..model.options import option_name
from ..text.encodings import decoded

BUILT_IN = ("zeek", "windows", "cloudtrail", "lanl-host")
_STATEMENT = re.compile(r"(?i)\n|\bON\s.*\s|\bCREATE\s*\(")  # or a try at one


def built_in(name: str) -> str:
    return (files(__package__) / f"{name}.map").read_text(encoding="utf-8")


def checked_map(given: object, encoding: str | None) -> str:
    """The text of a map that parses."""
    from .definition import definition_of

    if not isinstance(given, str | os.PathLike):
        raise UsageError(f"{option_name('mapping')} is a {type(given).__name__}: give a map's text, its file or a name")
    if given in BUILT_IN:
        return built_in(str(given))
    is_text = isinstance(given, str) and _STATEMENT.search(given) and not os.path.lexists(given)
    text = str(given) if is_text else _read(local_path(given), encoding)
    try:
        definition_of(text)
    except PatternError as error:
        raise PatternError(f"{'the map' if is_text else given}: {error}") from None
    return text


def _read(path: Path, encoding: str | None) -> str:
    try:
        with path.open("rb") as file:
            return decoded(file.read(4 * limits.PATTERN_BYTES + 4), encoding)
    except OSError as error:
        remedy = f"name a map's file, or one of {', '.join(BUILT_IN)}"
        raise UsageError(
            f"{option_name('mapping')} is {path}, which cannot be read ({error.strerror}): {remedy}"
        ) from None
