"""What every destination of results can do."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import pyarrow as pa

from mnemonic_store._outputs.rows import Rows, Tally
from mnemonic_store._outputs.schema import Note, OutputSchema

__all__ = ["DurableOutput", "Note", "Output", "OutputSchema"]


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
