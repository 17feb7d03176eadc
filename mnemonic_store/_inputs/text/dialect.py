"""How the lines of a text table are written."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from ..model.options import Kind

WHITESPACE = " "  # as a separator: any run of spaces and tabs
# Where several fit, the first wins: a comma may be a decimal mark, and a space part of a name.
SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)
COMMENT = "[#%].*"
_PLAIN_COMMENT = r"[#%]([\s#%].*)?"  # which no row looks like
SPREADSHEET_ERROR = r"#(N/A|[A-Z/0]+[!?]).*"  # in a first cell, it makes the row look like a comment


def comment_pattern(hash_lines: str | None) -> str:
    return _PLAIN_COMMENT if hash_lines == "rows" else COMMENT


@dataclass(frozen=True)
class Dialect:
    separator: str
    names: tuple[str, ...]  # of the columns; an empty one is dropped
    quoting: bool = True
    unset: tuple[str, ...] = ()
    noise: str | None = None  # a pattern for lines to pass over
    escapes: bool = False  # whether cells have Zeek's \xc3 and \\
    # Gives a pattern for the lines that start like comments and could be rows; and what they are, if the user has said.
    row_like: Callable[[], str] = SPREADSHEET_ERROR.__str__
    hash_lines: str | None = None
    kinds: Mapping[str, Kind] = field(default_factory=dict)
    lanl_ports: tuple[str, ...] = ()  # columns that may have Port01234 for 101234
