"""Where a chunk's rows came from, as columns."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ..model.rows import Lines
from .file_reader import Origin


class Provenance(NamedTuple):
    origins: Sequence[Origin]
    files: Lines  # by row: its index in `origins`
    lines: Lines
    row_at: Callable[[int], Any]  # a row as its file has it

    def locate(self, row: int) -> str:
        return self.origins[self.files[row]].locate(int(self.lines[row]))
