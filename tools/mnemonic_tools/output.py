"""What every destination of results can do."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from .rows import Rows, Tally

Note = dict[str, Any]  # JSON values that say how much of an output a store has committed

CHANGE_COLUMNS = ("query", "change", "reason", "event")
TALLY_COLUMNS = ("added", "removed")


def flat_name(column: str) -> str:
    """The name of a query's column where it stands beside the fixed ones, as in CSV and Parquet."""
    return f"match.{column}" if column in CHANGE_COLUMNS + TALLY_COLUMNS else column


@dataclass(frozen=True)
class Layout:
    """The columns that a command will write, as far as its patterns and options tell."""

    returned: Sequence[str]
    open_ended: bool = False  # `RETURN *` adds columns that only the data can tell
    count: bool = False
    limit: int | None = None

    @property
    def fixed(self) -> tuple[str, ...]:
        if self.count:
            return ("query", *TALLY_COLUMNS)
        return CHANGE_COLUMNS if self.limit is None else CHANGE_COLUMNS + TALLY_COLUMNS


class Output(ABC):
    def expect(self, schemas: Mapping[str, pa.Schema]) -> None:  # noqa: B027
        """Learns the columns of each query, before the first rows of any."""

    @abstractmethod
    def write_rows(self, groups: Sequence[Rows]) -> None: ...

    @abstractmethod
    def write_tallies(self, tallies: Sequence[Tally]) -> None: ...

    def finish(self) -> None:  # noqa: B027
        """Writes whatever an output without rows still needs."""

    def close(self) -> None:  # noqa: B027
        """Lets go of the destination, after success or failure."""


class DurableOutput(Output):
    """An output that can be taken back to the state that a note describes."""

    @abstractmethod
    def check(self, note: Note | None) -> None:
        """Refuses a destination that holds anything which the note does not account for. Changes nothing."""

    @abstractmethod
    def open(self, note: Note | None) -> None:
        """Checks, takes the destination for this process, and drops what was written after the note."""

    @abstractmethod
    def sync(self) -> Note:
        """Puts all that was written on disk, and describes it."""
