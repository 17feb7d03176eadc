"""Keeps one query from silencing the others: it names a slow one, and suspends one that passes its time limit.

A batch's rows are found in no order of events. So those of a query with a limit are held back until it has finished the
batch, and a suspension leaves all rows before the batch's first event reported, and none from there on.
"""

from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pyarrow as pa

from mnemonic_store._base.errors import FunctionError, LimitError, PatternError, StoreError, UsageError
from mnemonic_store._base.warn import warn
from mnemonic_store._execution import stopwatch
from mnemonic_store._execution.effort import metered
from mnemonic_store._execution.stopwatch import OverrunError, Stopwatch
from mnemonic_store._graph.graph import Graph
from mnemonic_store._inputs.model.spool import packed, unpacked
from mnemonic_store._storage.manifest import Definition
from mnemonic_store._views.registry import ViewRegistry
from mnemonic_store._views.view import EVENT, MOST_MATCHES, ResultPart, too_many

_OWN_FAULTS = (LimitError, FunctionError, PatternError)  # of one query, which must not end a run that nobody attends


@dataclass
class _Work:
    """One query's, on one batch."""

    stopwatch: Stopwatch
    added: int  # rows, in the query's whole life
    held: list[tuple[ResultPart, pa.Buffer | None]] = field(default_factory=list)  # with its table, once that is packed
    failure: str | None = None
    effort: Counter[str] = field(default_factory=Counter)


class Supervisor:
    """Serves one batch, or one backfill."""

    def __init__(self, graph: Graph, views: ViewRegistry) -> None:
        self._graph, self._views, self._first_event = graph, views, graph.manifest.events
        self._failures = _OWN_FAULTS if views.is_unattended else (OverrunError,)
        self._work: dict[str, _Work] = {}
        self._unpacked: list[tuple[_Work, int]] = []  # the places of the held parts whose tables are in memory
        self._unpacked_bytes = 0

    def watched(self, name: str, definition: Definition, parts: Generator[ResultPart]) -> Generator[ResultPart]:
        """Those of a step's parts that need not be held back."""
        work = self._work_of(name, definition)
        work.stopwatch.limit = definition.time_limit  # an edit brings its own, after a last step of the old version
        if filtering := self._views.filtering_seconds.pop(name, 0):
            work.stopwatch.seconds += filtering
            work.effort["index_nanoseconds"] += round(filtering * 1e9)
        made = metered(self._graph, parts, work.effort)
        with closing(parts):
            if work.failure:
                return
            if definition.time_limit is None:
                yield from work.stopwatch.timed(made)
            else:
                try:
                    for _ in work.stopwatch.timed(self._hold(name, work, part) for part in made):
                        pass
                except self._failures as error:
                    work.failure = str(error)
                    self._views.overrun.add(name)

    def has_failed(self, name: str) -> bool:
        return name in self._work and self._work[name].failure is not None

    def finish(self) -> Iterator[tuple[str, Iterator[ResultPart]]]:
        """Suspends the queries that failed, and gives what was held back of the others."""
        for name in list(self._views.filtering_seconds):  # a query that took no step may owe some
            list(self.watched(name, self._graph.manifest.queries[name], (part for part in list[ResultPart]())))
        for name, work in self._work.items():
            self._graph.manifest.queries[name].note_work(work.stopwatch.seconds, work.effort)
            self._views.note_size(name)
            if work.failure:
                self._views.suspend(name, self._first_event, work.failure)
        for name, work in self._work.items():
            if work.held and not work.failure:
                yield name, (part._replace(table=unpacked(data)) if data else part for part, data in work.held)

    def _work_of(self, name: str, definition: Definition) -> _Work:
        if name not in self._work:
            timer = Stopwatch(self._graph.workers, definition.time_limit, partial(_warn_of_slowness, name, definition))
            self._work[name] = _Work(timer, definition.added, failure=self._lack_of_columns(name))
        return self._work[name]

    def _lack_of_columns(self, name: str) -> str | None:
        """`RETURN *` gains a column with each new attribute."""
        try:
            if require := self._views.require_columns:
                require(self._views.named(name).empty_table().drop_columns(EVENT).column_names)
        except UsageError as error:
            return str(error)
        return None

    def _hold(self, name: str, work: _Work, part: ResultPart) -> ResultPart:
        work.added += 0 if part.reason else part.rows
        if work.added > MOST_MATCHES:
            raise too_many(f"the query {name!r}")
        work.held.append((part, None))
        if part.table is not None:
            self._unpacked.append((work, len(work.held) - 1))
            self._unpacked_bytes += part.table.get_total_buffer_size()
        if self._unpacked_bytes > self._graph.budget.snapshot:
            self._pack()
        return part

    def _pack(self) -> None:
        """Moves the held tables out of the budget, compressed, into one mapped file."""
        places, self._unpacked, self._unpacked_bytes = self._unpacked, [], 0
        pieces = [packed(work.held[place][0].table, "zstd") for work, place in places]
        try:
            room = self._graph.overflow.mapped((sum(map(len, pieces)),), np.uint8)
        except StoreError as error:
            raise OverrunError(f"its rows of one batch had no room: {error}") from None
        for (work, place), piece in zip(places, pieces, strict=True):
            data, room = room[: len(piece)], room[len(piece) :]
            data[:] = np.frombuffer(piece, np.uint8)
            work.held[place] = work.held[place][0]._replace(table=None), pa.py_buffer(data)


def _warn_of_slowness(name: str, definition: Definition) -> None:
    remedy = "" if definition.time_limit else ": narrow it, or bound it with --time-limit or time_limit="
    warn(f"the query {name!r} has taken {stopwatch.SLOW_SECONDS:g} seconds on one batch, and the others wait{remedy}")
