"""What a sink must do for each change to reach it exactly once, and when a store may go on with one."""

import fcntl
import os
from abc import abstractmethod
from itertools import count
from pathlib import Path
from typing import NoReturn

from mnemonic_store import StoreError, UsageError
from mnemonic_store._base.fsync import sync_path
from mnemonic_store._outputs.schema import SinkOffset
from mnemonic_store._outputs.sinks import Sink
from mnemonic_tools.common.terminal import warn

from .journal import Journal

_ELSEWHERE = "give --output another name, or add --overwrite to replace it"


class DurableSink(Sink):
    """A sink that can be taken back to the state that an offset describes."""

    POSITION: str  # the key of an offset that says how much is written

    def _locate(self, path: Path, overwrite: bool) -> None:
        self.path, self.journal, self._overwrite = path, Journal(path), overwrite

    def check(self, offset: SinkOffset | None) -> SinkOffset | None:
        """Refuses a destination that the offset does not account for. Gives it back, or None to start anew."""
        is_empty = self._is_empty()
        offset = offset if offset and self.POSITION in offset else None
        problem = self._loss(offset) if is_empty else self._difference(offset)
        if problem and not self._overwrite:
            raise UsageError(f"{self.path} {problem}")
        return None if is_empty or problem else offset

    def open(self, offset: SinkOffset | None) -> None:
        """Checks, takes the destination for this process, and drops what was written after the offset."""
        self.check(offset)
        self._descriptor = self._create()
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UsageError(
                f"another process is writing {self.path}: wait for it, or give --output another name"
            ) from None
        if (offset := self.check(offset)) and self._goes_past(offset) and self.journal.read() is None:
            self._keep_beside(offset)
        self._cut_back(offset)

    def abandon(self, offset: SinkOffset) -> None:
        """Drops what was written after the offset, if readers can see that. Nothing more may be written."""

    @abstractmethod
    def sync(self) -> SinkOffset:
        """Puts all that was written on disk, and describes it. Refuses if another program has changed it."""

    @abstractmethod
    def _is_empty(self) -> bool: ...

    @abstractmethod
    def _begins_with(self, offset: SinkOffset) -> bool:
        """Whether what the offset describes is there, and is followed by nothing but results."""

    @abstractmethod
    def _goes_past(self, offset: SinkOffset) -> bool: ...

    @abstractmethod
    def _create(self) -> int:
        """Makes the destination if it is not there, and gives its descriptor."""

    @abstractmethod
    def _cut_back(self, offset: SinkOffset | None) -> None: ...

    @abstractmethod
    def _copy_past(self, offset: SinkOffset, place: Path) -> None:
        """Makes a new destination there, on disk, with what was written after the offset."""

    def _keep_beside(self, offset: SinkOffset) -> None:
        """Release 0.1 kept no journal. So a killed store cannot be told from a copy whose original has gone on."""
        places = (self.path.with_name(f"{self.path.name}.unclaimed-{number}") for number in count(1))
        self._copy_past(offset, place := next(place for place in places if not os.path.lexists(place)))
        sync_path(place.parent)
        warn(
            f"{self.path} had results past this store's last commit, which are now in {place}. If the store was "
            "killed, they come again and you may remove that. If it is a copy, they are its original's"
        )

    def _loss(self, offset: SinkOffset | None) -> str | None:
        if not offset or not was_interrupted(offset) or (self.path.exists() and self._begins_with(offset)):
            return None
        return (
            f"{'was emptied' if self.path.exists() else 'is gone'} since the interrupted run, whose results the store "
            "will not report again: put it back. To go on without them, give --output another name or add --overwrite"
        )

    def _difference(self, offset: SinkOffset | None) -> str | None:
        if offset is None:
            return f"already holds other data: remove it, {_ELSEWHERE}"
        if not self._begins_with(offset):
            return f"has changed since this store wrote it: undo that, {_ELSEWHERE}"
        if self._goes_past(offset) and not self._is_uncommitted_past(offset):
            return (
                "has changed since this store wrote it. It has results that this store did not commit, as when the "
                f"store is a backup, or an older copy of the one that wrote them: {_ELSEWHERE}"
            )
        return None

    def _is_uncommitted_past(self, offset: SinkOffset) -> bool:
        if (committed := self.journal.read()) is None:
            return offset["unfinished"] and not offset.get("journal")  # release 0.1 kept none
        return offset["unfinished"] and committed <= offset[self.POSITION]

    def _is_in_place(self) -> bool:
        return self.path.exists() and os.path.samestat(self.path.stat(), os.fstat(self._descriptor))

    def _refuse_to_go_on(self, what: str, remedy: str = "undo that") -> NoReturn:
        raise StoreError(
            f"{self.path} was {what} by another program while results were written to it, so nothing more is "
            f"committed: {remedy} and repeat the command, or give --output another name"
        )


def was_interrupted(offset: SinkOffset) -> bool:
    return offset["unfinished"] or offset.get("interrupted", False)
