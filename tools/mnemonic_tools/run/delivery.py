"""Takes the snapshots of a run to its sink."""

from collections import defaultdict
from collections.abc import Collection, Generator
from contextlib import closing
from typing import TypedDict

from mnemonic_store._base.snapshot import Snapshot
from mnemonic_store._outputs.rows import Tally, suspensions_in
from mnemonic_store._outputs.sinks import Sink

from .sink_offsets import Counts


class Listing(TypedDict):
    """For the calls that give snapshots."""

    count: bool
    limit: int | None


class Delivery:
    def __init__(self, sink: Sink, count: bool, limit: int | None) -> None:
        self.listing: Listing = {"count": count, "limit": limit}
        self.added = self.removed = 0
        self.unwritten: Counts = defaultdict(lambda: [0, 0])
        self._sink, self._count = sink, count
        self.require_columns = sink.require if sink.has_fixed_columns and not count else None

    def deliver(self, snapshot: Snapshot) -> None:
        for query, changes in snapshot.items():
            self.added += changes.added_count
            self.removed += changes.removed_count
            if self._count:
                self.unwritten[query][0] += changes.added_count
                self.unwritten[query][1] += changes.removed_count
        if not self._count:
            self._sink.write(snapshot)
        elif suspensions := suspensions_in(snapshot):
            self._sink.write_notes(suspensions)

    def deliver_all(self, snapshots: Generator[Snapshot]) -> None:
        with closing(snapshots):
            for snapshot in snapshots:
                self.deliver(snapshot)

    def finish(self, queries: Collection[str]) -> None:
        if self._count and queries:
            self._sink.write_notes([Tally(name, self.unwritten[name][0], self.unwritten[name][1]) for name in queries])
        self._sink.finish()
