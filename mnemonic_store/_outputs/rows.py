"""Results on their way to an output, and the order in which they leave."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from . import cells

if TYPE_CHECKING:
    from mnemonic_store._base.snapshot import Changes, Snapshot

EVENT = "_event"
PAGE_BYTES = 2_000_000
CELL_BYTES = 20  # about what a cell's name and punctuation add to it in text


@dataclass(frozen=True)
class Rows:
    """What one query added, or what it removed."""

    query: str
    change: str  # "added" or "removed"
    match: pa.Table
    events: pa.ChunkedArray  # null for a one-off query
    reasons: pa.Array | None = None  # of removals

    @classmethod
    def of(cls, query: str, change: str, table: pa.Table, reasons: pa.Array | None = None) -> "Rows":
        if EVENT in table.column_names:
            return cls(query, change, table.drop_columns(EVENT), table[EVENT], reasons)
        return cls(query, change, table, pa.chunked_array([pa.nulls(len(table), pa.int64())]), reasons)

    def __len__(self) -> int:
        return len(self.events)

    def joined(self) -> "Rows":
        """With each column in one piece. Arrow would otherwise join the pieces anew for each `take`."""
        return replace(self, match=self.match.combine_chunks(), events=pa.chunked_array([self.events.combine_chunks()]))

    def take(self, places: pa.Array) -> "Rows":
        reasons = None if self.reasons is None else self.reasons.take(places)
        return Rows(self.query, self.change, self.match.take(places), self.events.take(places), reasons)


@dataclass(frozen=True)
class Tally:
    """Rows that were counted and not listed: all of a run's, or those past a limit."""

    query: str
    added: int
    removed: int
    truncated: bool = False

    def record(self) -> dict[str, str | int]:
        change = {"change": "truncated"} if self.truncated else {}
        return {"query": self.query, **change, "added": self.added, "removed": self.removed}


@dataclass(frozen=True)
class Suspension:
    query: str
    event: int

    def record(self) -> dict[str, str | int]:
        return {"query": self.query, "change": "suspended", "event": self.event}


Note = Tally | Suspension  # a line of an output that is no row


@dataclass(frozen=True)
class Page:
    """Few enough rows to hold as text. Each group is in order: put them end to end, and take `order` of that."""

    shares: list[tuple[Rows, pa.Array]]
    order: pa.Array

    def groups(self) -> list[Rows]:
        """Copies the rows, which is left to the thread that makes their text."""
        return [rows.take(places) for rows, places in self.shares]


def split(query: str, changes: "Changes") -> tuple[list[Rows], Tally | None]:
    """The rows that `changes` lists, and a tally of those that it leaves out."""
    groups = []
    added, removed = changes.added_count, changes.removed_count
    if removed and len(changes.removed):
        groups.append(Rows.of(query, "removed", changes.removed, changes.removed_reasons))
        removed -= len(changes.removed)
    if added and len(changes.added):
        groups.append(Rows.of(query, "added", changes.added))
        added -= len(changes.added)
    return groups, Tally(query, added, removed, truncated=True) if added or removed else None


def suspensions_in(snapshot: "Snapshot") -> list[Suspension]:
    events = {query: changes.suspended_at for query, changes in snapshot.items()}
    return [Suspension(query, event) for query, event in events.items() if event is not None]


def pages(groups: Sequence[Rows]) -> Iterator[Page]:
    """The rows of all groups by event, and removals first within one: the clock moves before an edge goes in."""
    groups = [rows.joined() for rows in groups]
    ranks = np.concatenate([2 * _events(rows) + (rows.change == "added") for rows in groups])
    order = np.argsort(ranks, kind="stable")
    starts = np.cumsum([0, *map(len, groups)])
    size = sum(rows.match.nbytes + CELL_BYTES * len(rows) * rows.match.num_columns for rows in groups)
    length = max(1, len(order) * PAGE_BYTES // max(size, 1))
    for first in range(0, len(order), length):
        wanted = order[first : first + length]
        owners = np.searchsorted(starts[1:], wanted, "right")
        by_owner = np.argsort(owners, kind="stable")
        shares = np.split(wanted[by_owner], np.searchsorted(owners[by_owner], range(1, len(groups))))
        taken = zip(groups, shares, starts[:-1], strict=True)
        yield Page(
            [(rows, pa.array(share - start)) for rows, share, start in taken if len(share)],
            pa.array(np.argsort(by_owner, kind="stable")),
        )


def as_lines(groups: Sequence[Rows], lines_of: Callable[[Rows], pa.Array], ahead: int = 0) -> Iterator[memoryview]:
    """The text of each page. So many pages `ahead` are made on other threads, while the caller writes one."""

    def text_of(page: Page) -> memoryview:
        lines = list(map(lines_of, page.groups()))
        return cells.contents(lines[0] if len(lines) == 1 else pa.concat_arrays(lines).take(page.order))

    coming = pages(groups)
    yield from map(text_of, islice(coming, 1 if ahead else None))  # most results are one page, and need no thread
    with ThreadPoolExecutor(max(1, ahead), thread_name_prefix="mnemonic-output") as pool:
        texts = deque(pool.submit(text_of, page) for page in islice(coming, ahead))
        while texts:
            texts.extend(pool.submit(text_of, page) for page in islice(coming, 1))
            yield texts.popleft().result()


def _events(rows: Rows) -> NDArray[np.int64]:
    if rows.events.null_count:
        return np.zeros(len(rows), np.int64)
    return rows.events.to_numpy()
