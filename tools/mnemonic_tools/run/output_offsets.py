"""Exactly once: each commit of a store carries a note of how much of the output belongs to it.

The output is on disk before the commit that describes it. So a kill can only leave it too long, and the next run cuts
it back to the note before the store gives those changes again.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from mnemonic_store._api.control import Control
from mnemonic_tools.common.terminal import warn
from mnemonic_tools.sinks.base import DurableOutput, Note

if TYPE_CHECKING:
    from mnemonic_store import Store

Counts = dict[str, list[int]]  # rows added and removed, by query

_REMEMBERED_OUTPUTS = 100


class Bookkeeper:
    def __init__(self, output: DurableOutput, path: Path, store_path: Path) -> None:
        self._output = output
        self._path = path
        # An output is known again if the store has moved, and if the two have moved together.
        self._places = [str(path.resolve()), os.path.relpath(path.resolve(), store_path.resolve())]

    def check(self, notes: list[Note]) -> None:
        self._output.check(self._find(notes))

    @contextmanager
    def keeping(self, store: "Store", unwritten: Counts) -> Iterator[None]:
        """Ties the output to the store's commits. `unwritten` are counts still to be written; they survive a kill."""
        control = Control.of(store)
        note = self._find(notes := control.sink_offsets())
        others = [other for other in notes if not self._is_mine(other)]
        if note and note["unfinished"]:
            unwritten.update(note["counts"])
            if not self._path.exists():
                warn(f"{self._path} is gone since the interrupted run: it starts anew, without what was committed then")
        self._output.open(note)
        unfinished = True

        def take_note() -> list[Note]:
            counts = {query: list(numbers) for query, numbers in unwritten.items()} if unfinished else {}
            mine = {"places": self._places, "unfinished": unfinished, "counts": counts, **self._output.sync()}
            return [*others, mine][-_REMEMBERED_OUTPUTS:]

        with control.committing_with(take_note):  # the output must be known as ours before it holds anything
            yield
            unfinished = False

    def _find(self, notes: list[Note]) -> Note | None:
        return next(filter(self._is_mine, reversed(notes)), None)

    def _is_mine(self, note: Note) -> bool:
        return any(place in self._places for place in note["places"])
