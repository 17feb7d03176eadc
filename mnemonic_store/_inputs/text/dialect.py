"""How the lines of a text table are written."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..model.options import Kind

WHITESPACE = " "  # as a separator: any run of spaces and tabs
# Where several fit, the first wins: a comma may be a decimal mark, and a space part of a name.
SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)
COMMENT = "[#%].*"


@dataclass(frozen=True)
class Dialect:
    separator: str
    names: tuple[str, ...]  # of the columns; an empty one is dropped
    quoting: bool = True
    unset: tuple[str, ...] = ()
    noise: str | None = None  # a pattern for lines to pass over
    kinds: Mapping[str, Kind] = field(default_factory=dict)
    lanl_ports: tuple[str, ...] = ()  # columns that may have Port01234 for 101234
