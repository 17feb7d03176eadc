"""Rows on their way to being edges, and what is wrong with some of them.

A bad row never raises: it is noted as a fault, and the other rows go on. Whoever delivers the batch decides whether
to stop there. Only what leaves the whole input in doubt raises, as `Unreadable`.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from .chunk import Chunk
from .options import Kind, option_name

Lines = NDArray[np.int64]  # line numbers, from 1 and ascending; row numbers where the input has no lines
Mask = NDArray[np.bool_]

NO_LINES: Lines = np.zeros(0, np.int64)
_SHOWN_LENGTH = 60


class ByOption(NamedTuple):
    """A remedy that needs an option. It is left out of the message for an input that does not take that option."""

    words: str  # with {} where the option goes
    option: str
    value: str | None = None

    def __str__(self) -> str:
        return self.words.replace("{}", option_name(self.option, self.value), 1)


Remedy = str | ByOption


class BadRow(NamedTuple):
    line: int  # 0: the input as a whole
    cause: str
    column: str | None = None
    remedies: Sequence[Remedy] = ()  # any one of which will do

    def reason(self, lacking: Collection[str] = ()) -> str:
        """The cause and its remedies, less those that need an option in `lacking`."""
        usable = [str(remedy) for remedy in self.remedies if isinstance(remedy, str) or remedy.option not in lacking]
        return f"{self.cause}: {', or '.join(usable)}" if usable else self.cause

    def describe(self, name: str, unit: str, lacking: Collection[str] = ()) -> str:
        line = f", {unit} {self.line}" if self.line else ""
        column = f", column {show(self.column)}" if self.column else ""
        return f"{name}{line}{column}: {self.reason(lacking)}"


class Unreadable(Exception):
    """An input cannot be read on, even by skipping rows. Becomes an InputError where the input's name is known."""

    def __init__(self, cause: str, line: int = 0, column: str | None = None, remedies: Sequence[Remedy] = ()) -> None:
        super().__init__(cause)
        self.fault = BadRow(line, cause, column, remedies)


@dataclass
class Rows:
    columns: dict[str, pa.Array]
    lines: Lines
    end: int  # the last line that these rows account for
    faults: list[BadRow] = field(default_factory=list)
    kinds: Mapping[str, Kind] = field(default_factory=dict)  # as far as the input declares them
    separator: str | None = None  # of a text table, whose strings may be anything; elsewhere a string is text
    typed: bool = False  # whether integers are integers even as names
    from_file: bool = True  # and so with options that a message can name
    coded: Mapping[str, pa.DictionaryArray] = field(default_factory=dict)  # columns that came so, as they came
    objects: Any = None  # for a map, in place of columns: each row as JSON that is not decoded yet
    log: str | None = None  # as a Zeek log calls itself

    def __len__(self) -> int:
        return len(self.lines)

    def refuse(self, column: str, bad: Mask, cause: str, *remedies: Remedy) -> None:
        """Note the rows in `bad`. `cause` continues a sentence that starts with the cell."""
        if bad.any():
            cells = self.columns[column].filter(bad)
            # Python's datetime cannot hold every timestamp.
            values = (cells.cast(pa.string()) if pa.types.is_temporal(cells.type) else cells).to_pylist()
            for line, value in zip(self.lines[bad].tolist(), values, strict=True):
                self.faults.append(BadRow(line, f"{show(value)} {cause}", column, remedies))

    def doubt(self, column: str, doubtful: Mask, cause: str, *remedies: Remedy) -> Unreadable:
        row = int(doubtful.argmax())
        return Unreadable(f"{show(self.columns[column][row].as_py())} {cause}", int(self.lines[row]), column, remedies)

    def where(self, keep: Mask) -> "Rows":
        if keep.all():
            return self
        columns = {name: column.filter(keep) for name, column in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[keep], coded={})

    def through(self, line: int) -> "Rows":
        rows = replace(self.where(self.lines <= line), end=line, faults=[f for f in self.faults if f.line <= line])
        return replace(rows, objects=self.objects and self.objects.filter(self.lines <= line))

    def batch(self, ignored: Lines = NO_LINES, /, **fields: Any) -> "ParsedRows":
        """The chunk with these fields, less the rows that have a fault."""
        batch = ParsedRows(Chunk(locate=str, **fields), self.lines, self.end, [], ignored)
        return batch.with_faults(self.faults)

    def no_edges(self, ignored: Lines = NO_LINES) -> "ParsedRows":
        return ParsedRows(empty_chunk(), self.lines[:0], self.end, [], ignored).with_faults(self.faults)


@dataclass(frozen=True)
class ParsedRows:
    chunk: Chunk
    lines: Lines  # of each edge: a map may make several of a row
    end: int
    faults: list[BadRow]  # by line, one a line
    ignored: Lines = field(default_factory=lambda: NO_LINES)  # rows of which a map makes no edge

    def row_count(self, last: int) -> int:
        """Up to and including that line, whatever became of them."""
        lines = self.lines[: np.searchsorted(self.lines, last, "right")]
        taken = np.count_nonzero(lines[1:] != lines[:-1]) + bool(len(lines))
        return int(taken + np.searchsorted(self.ignored, last, "right")) + sum(f.line <= last for f in self.faults)

    def with_faults(self, faults: list[BadRow]) -> "ParsedRows":
        if not faults:
            return self
        first = {fault.line: fault for fault in reversed(self.faults + faults)}
        kept = self.where(~np.isin(self.lines, list(first)))
        ignored = self.ignored[~np.isin(self.ignored, list(first))]
        return replace(kept, faults=[first[line] for line in sorted(first)], ignored=ignored)

    def between(self, after: int, end: int) -> "ParsedRows":
        """What comes from the lines past `after`, up to and including `end`."""
        faults = [fault for fault in self.faults if after < fault.line <= end]
        ignored = self.ignored[(after < self.ignored) & (self.ignored <= end)]
        return replace(self.where((after < self.lines) & (self.lines <= end)), end=end, faults=faults, ignored=ignored)

    def where(self, keep: Mask) -> "ParsedRows":
        if keep.all():
            return self
        chunk = self.chunk
        fields = {name: array.filter(keep) for name in ARROW_FIELDS if (array := getattr(chunk, name)) is not None}
        fields |= {name: array[keep] for name in NUMPY_FIELDS if (array := getattr(chunk, name)) is not None}
        fields["attributes"] = {name: array.filter(keep) for name, array in chunk.attributes.items()}
        return replace(self, chunk=replace(chunk, **fields), lines=self.lines[keep])


# The fields of a chunk that have a value per row, other than its attributes.
ARROW_FIELDS = ("src", "dst", "label", "src_label", "dst_label")
NUMPY_FIELDS = ("time", "op")
LONG_ROW = 200  # bytes: chunks of longer rows are kept small, for the sake of the budget


def empty_chunk() -> Chunk:
    nothing = pa.array([], pa.string())
    return Chunk(nothing, nothing, locate=str)


def line_range(first: int, count: int) -> Lines:
    return np.arange(first, first + count, dtype=np.int64)


def show(value: object) -> str:
    """A value from the data, made short and safe for a terminal."""
    if value is None or value == "":
        return "an empty value"
    if not isinstance(value, str | bytes):
        return str(value)
    return repr(value[:_SHOWN_LENGTH]) + ("..." if len(value) > _SHOWN_LENGTH else "")


def printable(column: str) -> str:
    """A column's name for an option in a message."""
    return column if column.isprintable() else "NAME"


def show_all(names: list[str]) -> str:
    return ", ".join(map(show, names[:20])) + (", ..." if len(names) > 20 else "")
