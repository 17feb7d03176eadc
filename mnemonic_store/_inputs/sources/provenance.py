"""Where rows came from: the input, and the line in it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from mnemonic_store._base.errors import InputError

from ..model.chunk import Probe, SourceOffsets
from ..model.rows import BadRow, Lines, ParsedRows, empty_chunk, line_range
from .offsets import Offset
from .second_reading import SecondReading


@dataclass(eq=False)
class Origin:
    name: str
    unit: str = "line"
    key: str | None = None  # of its offset; a pipe or a table has none
    start: Offset | None = None  # what the store had of it before
    kept_lines: int = 0  # of a header that is read before it, and that messages do not count

    def locate(self, line: int) -> str:
        return f"{self.name}, {self.unit} {max(line - self.kept_lines, 1)}"

    def error(self, fault: BadRow) -> InputError:
        return InputError(fault._replace(line=0).describe(self.locate(fault.line) if fault.line else self.name, ""))


@dataclass(frozen=True)
class Part:
    """Consecutive rows of one input."""

    origin: Origin
    batch: ParsedRows
    row_at: Callable[[int], Any]  # a line as the input has it
    offset_at: Callable[[int], Offset] | None = None  # for when all up to the end of a line is taken
    other_offsets: SourceOffsets = field(default_factory=dict)  # that are saved with these rows
    second_reading: SecondReading | None = None

    def offsets_after(self, taken: int) -> SourceOffsets:
        lines, key = self.batch.lines, self.origin.key
        if not (key and self.offset_at):
            return self.other_offsets
        offset = self.offset_at(int(lines[taken]) - 1 if taken < len(lines) else self.batch.end)
        # Many files start with the same header, so one is known only from its first row on.
        return {**self.other_offsets, key: offset.saved()} if offset.rows else {}


def without_rows(origin: Origin, offsets: SourceOffsets, probe: Probe | None = None) -> Part:
    no_rows = ParsedRows(replace(empty_chunk(), probe=probe), line_range(0, 0), 0, [])
    return Part(origin, no_rows, str, other_offsets=offsets)


class Provenance(NamedTuple):
    """Of a chunk's rows, as columns."""

    origins: Sequence[Origin]
    files: Lines  # by row: its index in `origins`
    lines: Lines
    row_at: Callable[[int], Any]  # a row as its file has it

    def locate(self, row: int) -> str:
        return self.origins[self.files[row]].locate(int(self.lines[row]))
