"""Exactly once: each commit of a store carries a sink offset, which says how much of the output belongs to it.

The output is on disk before the commit that describes it. So a kill can only leave it too long, and the next run cuts
it back to the offset before the store gives those changes again. See `sinks.base` for what it refuses to cut.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mnemonic_store._api.control import Control
from mnemonic_store._outputs.schema import SinkOffset
from mnemonic_tools.common.signals import Interrupted
from mnemonic_tools.sinks.base import DurableSink, was_interrupted

Counts = dict[str, list[int]]  # rows added and removed, by query

_REMEMBERED_OUTPUTS = 100


class OffsetKeeper:
    def __init__(self, sink: DurableSink, store: Path) -> None:
        self._sink, sink.journal.store = sink, store
        self.is_interrupted = False  # by a signal or a bad input, though the run then ends in good order
        # An output is known again if the store has moved, and if the two have moved together.
        self._places = [str(sink.path.resolve()), os.path.relpath(sink.path.resolve(), store.resolve())]

    def check(self, offsets: list[SinkOffset]) -> None:
        self._sink.check(self._find(offsets))
        self._sink.journal.check_writable()

    @contextmanager
    def keeping(self, control: Control, unwritten: Counts) -> Iterator[None]:
        """Ties the sink to the store's commits. `unwritten` are counts still to be written; they survive a kill."""
        offset = self._find(offsets := control.sink_offsets())
        others = [other for other in offsets if not self._is_mine(other)]
        if offset and offset["unfinished"]:
            unwritten.update(offset["counts"])
        self._sink.open(offset)
        self.is_interrupted = bool(offset and was_interrupted(offset))
        unfinished = True
        mine: SinkOffset = {}

        def offsets_now() -> list[SinkOffset]:
            counts = {query: list(numbers) for query, numbers in unwritten.items()} if unfinished else {}
            mine.update(self._sink.sync(), places=self._places, counts=counts)
            mine.update(unfinished=unfinished, interrupted=self.is_interrupted, journal=True)
            self._sink.journal.intend(mine[self._sink.POSITION])
            return [*others, dict(mine)][-_REMEMBERED_OUTPUTS:]

        # The first commit comes at once: the output must be known as ours before it holds anything.
        try:
            with control.committing_with(offsets_now, lambda: self._sink.journal.write(mine[self._sink.POSITION])):
                yield
                unfinished = False
        except Interrupted:
            if committed := self._find(control.sink_offsets()):
                self._sink.abandon(committed)
            raise
        self._sink.journal.remove()

    def _find(self, offsets: list[SinkOffset]) -> SinkOffset | None:
        return next(filter(self._is_mine, reversed(offsets)), None)

    def _is_mine(self, offset: SinkOffset) -> bool:
        return any(place in self._places for place in offset["places"])
