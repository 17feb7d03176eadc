"""Takes the snapshots of a run to its output."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from mnemonic_store._outputs.rows import EVENT, Rows, Tally, split
from mnemonic_tools.sinks.base import Output

from .output_offsets import Counts

if TYPE_CHECKING:
    from mnemonic_store import Snapshot


class Delivery:
    def __init__(self, output: Output, count: bool = False) -> None:
        self.added = 0
        self.removed = 0
        self.unwritten: Counts = {}
        self._output = output
        self._count = count
        self._announced: set[str] = set()

    def deliver(self, snapshot: "Snapshot") -> None:
        for query, changes in snapshot.items():
            self.added += changes.added_count
            self.removed += changes.removed_count
            if self._count:
                added, removed = self.unwritten.get(query, (0, 0))
                self.unwritten[query] = [added + changes.added_count, removed + changes.removed_count]
        if not self._count:
            self._list(snapshot)

    def finish(self, queries: Iterable[str]) -> None:
        if self._count and (tallies := [Tally(query, *self._counted(query)) for query in queries]):
            self._output.write_tallies(tallies)
        self._output.finish()

    def _counted(self, query: str) -> tuple[int, int]:
        added, removed = self.unwritten.get(query, (0, 0))
        return added, removed

    def _list(self, snapshot: "Snapshot") -> None:
        groups: list[Rows] = []
        left_out: list[Tally] = []
        for query, changes in snapshot.items():
            listed, tally = split(query, changes)
            groups += listed
            left_out += [tally] if tally else []
        if groups or left_out:
            self._announce(snapshot)
        if groups:
            self._output.write_rows(groups)
        if left_out:
            self._output.write_tallies(left_out)

    def _announce(self, snapshot: "Snapshot") -> None:
        if new := [query for query in snapshot if query not in self._announced]:
            self._output.expect({query: snapshot[query].added.drop_columns(EVENT).schema for query in new})
            self._announced.update(new)
