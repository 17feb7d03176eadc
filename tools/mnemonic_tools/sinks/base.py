"""What a sink must do for each change to reach it exactly once."""

import fcntl
from abc import abstractmethod
from pathlib import Path

from mnemonic_store import UsageError
from mnemonic_store._outputs.schema import SinkOffset
from mnemonic_store._outputs.sinks import Sink


class DurableSink(Sink):
    """A sink that can be taken back to the state that an offset describes."""

    path: Path

    @abstractmethod
    def check(self, offset: SinkOffset | None) -> None:
        """Refuses a destination that holds anything which the offset does not account for. Changes nothing."""

    @abstractmethod
    def open(self, offset: SinkOffset | None) -> None:
        """Checks, takes the destination for this process, and drops what was written after the offset."""

    @abstractmethod
    def sync(self) -> SinkOffset:
        """Puts all that was written on disk, and describes it."""


def lock(descriptor: int, path: Path) -> None:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise UsageError(f"another process is writing {path}: wait for it, or give --output another name") from None
