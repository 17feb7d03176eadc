"""Consecutive events, with their ids, clocks and lateness worked out."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

import numpy as np

from mnemonic_engine.native.structs import Longs

from .collector import Step
from .vertex_labels import Claims


def _none() -> Longs:
    return np.zeros(0, np.int64)


class Pause(Enum):
    """What may come between two batches."""

    STRIDE_END = auto()
    BETWEEN_CHUNKS = auto()
    SLOW_INPUT = auto()  # there has been no batch for a while
    NO_INPUT = auto()  # the same, since a followed source has nothing new


@dataclass
class Batch:
    clocks: Longs  # by event: the clock after it
    ids: Longs  # by event: the edges offered before it
    offered: int = 0  # insertions, late ones included
    skipped_ids: int = 0  # that no edge gets, where edges keep the ids that another store gave them
    inserted: Longs = field(default_factory=_none)  # the events that insert an edge that is not late
    columns: dict[str, Any] = field(default_factory=dict)  # those edges, as a block of the log holds them
    requests: Longs = field(default_factory=_none)  # deletions by ends and label; see `mnemonic_engine.index.deletions`
    ids_to_delete: Longs = field(default_factory=_none)  # by event, if the batch deletes by id
    relabelled: Claims | None = None  # in a batch of one row: the labels that its ends get after the first expiry
    steps: Iterator[Step] | None = None  # of one event that is of none of those kinds, such as an update

    @classmethod
    def at_rest(cls, count: int, clock: int, next_id: int, **fields: Any) -> "Batch":
        """Events that insert nothing."""
        return cls(np.full(count, clock), np.full(count, next_id), **fields)

    def split_first(self) -> tuple["Batch", "Batch | None"]:
        """Of insertions: the first, and the others if there are any."""
        if len(self.clocks) == 1:
            return self, None
        kept, skipped = int(self.inserted[0] == 0), int(self.ids[1] - self.ids[0]) - 1
        head = {name: column[:kept] for name, column in self.columns.items()}
        tail = {name: column[kept:] for name, column in self.columns.items()}
        counts = self.offered - 1, self.skipped_ids - skipped
        first = Batch(self.clocks[:1], self.ids[:1], 1, skipped, self.inserted[:kept], head)
        return first, Batch(self.clocks[1:], self.ids[1:], *counts, self.inserted[kept:] - 1, tail)
