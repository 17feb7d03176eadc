"""Runs a job on all threads, and hands back what it finds in pieces of bounded size."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import NamedTuple, TypeVar

import numpy as np

from mnemonic_engine.expressions.programs import Program
from mnemonic_engine.index.cursor import Cursor
from mnemonic_engine.index.tiers import Tiers
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.buffer import raise_if_refused
from mnemonic_engine.primitives.saturating import TOO_MANY

from .backtrack import DONE, run_search
from .state import VERTEX_COLUMNS, Job, Search

Item = TypeVar("Item")
Result = TypeVar("Result")

WORK_ALONE = 40_000  # a job that needs no more is not worth waking the threads for
WORK_AT_ONCE = 4_000_000  # some milliseconds: how soon a thread notices that it should stop
OUTPUT_WORDS = 1 << 19
CHECKPOINT_SECONDS = 0.05
_LARGE_BUFFERS = 3  # of a thread: what a scan found, the cursor's lists, and the stack
_IDLE = Job()
_NO_HALF_EDGES = np.zeros(0, np.int64)


class Found(NamedTuple):
    count_: int  # of matches, listed or not
    matches: Longs | None  # a row for each column of a match; see `state`


class OutOfPatienceError(Exception):
    """A search has done more work than its quota allows."""


class Quota:
    """How many more matches to list. The rest are counted or, if `stops`, not looked for."""

    def __init__(self, rows: int | None, *, stops: bool = False) -> None:
        self.rows, self.stops = rows, stops
        self.work = sys.maxsize  # how much more a search may do, once it only counts

    @property
    def is_met(self) -> bool:
        return self.stops and self.rows == 0

    def take(self, count: int) -> int:
        """How many of `count` more rows to list."""
        if self.rows is not None:
            count = min(count, self.rows)
            self.rows -= count
        return count


class Workers:
    def __init__(self, threads: int, cache_bytes: int, most_bytes: int) -> None:
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="mnemonic") if threads > 1 else None
        buffer_bytes = most_bytes // (_LARGE_BUFFERS * threads)
        self._new_search = lambda: Search(Cursor(cache_bytes // threads, buffer_bytes), buffer_bytes)
        self._searches: list[Search] = []
        self._idle: list[Search] = []
        self._lent_words = 0  # to each thread's cache of lists
        self.threads = threads
        self.summed = 0  # the work of counting by formulas
        # A query's own thread calls this all through long work, where that may be abandoned. It may raise.
        self.checkpoint: Callable[[], None] = _go_on

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
        self.drop_caches()

    def drop_caches(self) -> None:
        self._searches, self._idle = [], []

    def lend(self, size: int) -> None:
        """Lets the caches of lists have so many more bytes. A search whose lists outgrow them is many times slower."""
        if self._lent_words and not size:
            for search in self._idle:
                search.cursor.drop_lists()
        self._lent_words = size // (16 * self.threads)  # a buffer may have room for twice its words

    @property
    def visited(self) -> int:
        return self.summed + sum(search.work for search in self._searches)

    def statistics(self) -> dict[str, int]:
        return {
            "visited": self.visited,
            **{
                f"indexes_{name}": sum(int(search.indexes_made[kind]) for search in self._searches)
                for kind, name in enumerate(("by_value", "by_time", "of_viable_edges"))
            },
            "entries_read": sum(search.cursor.scan.visited for search in self._searches),
            "disk_requests": sum(search.cursor.scan.frames.requests for search in self._searches),
            "frames_decoded": sum(search.cursor.scan.frames.decoded for search in self._searches),
        }

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Like `map`, on all threads. Nothing is left running when it returns or raises."""
        items = list(items)
        if not self._pool or len(items) < 2:
            return iter([function(item) for item in items])
        futures = [self._pool.submit(function, item) for item in items]
        try:
            return iter([future.result() for future in futures])
        finally:
            wait([future for future in futures if not future.cancel()])

    @contextmanager
    def cursor(self) -> Iterator[Cursor]:
        search = self._borrow()
        try:
            yield search.cursor
        finally:
            self._idle.append(search)

    @contextmanager
    def searching(self, job: Job, tiers: Tiers) -> Iterator[Search]:
        """For a kernel that begins searches itself, and for whose faults no query is to blame."""
        search = self._borrow()
        search.cursor.start(tiers, _NO_HALF_EDGES)
        search.job = job
        try:
            yield search
        finally:
            self._end([search])
            if _has_fault(search):  # the search whose fault it is will meet it again
                self._searches.remove(self._idle.pop())

    def search(self, job: Job, tiers: Tiers, program: Program, quota: Quota) -> Iterator[Found]:
        """The matches of a job. Raises OverflowError if one thread alone counts past 2**63 - 1."""
        self.checkpoint()
        searches = [self._begin(job, tiers, program, quota)]
        running: dict[Future[bool], Search] = {}
        halt = threading.Event()
        try:
            is_done = run_search(searches[0], WORK_ALONE) == DONE
            if is_done or not self._pool:
                while not is_done and not quota.is_met:
                    is_done = _work(searches[0], quota, halt, self.checkpoint)
                    yield from collect(searches[0], quota)
                yield from collect(searches[0], quota)
                return
            searches += [self._begin(job, tiers, program, quota) for _ in range(self.threads - 1)]
            running = {self._pool.submit(_work, search, quota, halt): search for search in searches}
            while running and not quota.is_met:
                self.checkpoint()
                if not (done := wait(running, CHECKPOINT_SECONDS, FIRST_COMPLETED).done):
                    continue
                future = done.pop()
                search = running.pop(future)
                is_done, found = future.result(), list(collect(search, quota))
                if not is_done:
                    running[self._pool.submit(_work, search, quota, halt)] = search
                yield from found
        finally:
            halt.set()
            wait([future for future in running if not future.cancel()])
            self._end(searches)

    def _borrow(self) -> Search:
        try:
            search = self._idle.pop()
        except IndexError:
            search = self._new_search()
            self._searches.append(search)
        search.cursor.widen(self._lent_words)
        return search

    def _begin(self, job: Job, tiers: Tiers, program: Program, quota: Quota) -> Search:
        search = self._borrow()
        search.cursor.start(tiers, job.plan.half_edges, shares_lists=not job.period)
        begin(search, job, program, quota)
        return search

    def _end(self, searches: list[Search]) -> None:
        for search in searches:
            search.job = _IDLE
            search.cursor.forget()
            search.drop_indexes()
            search.stack = search.interpreter.entries = search.stack.within_limit()
        self._idle += reversed(searches)  # each keeps its turn, and so its frames


def _has_fault(search: Search) -> bool:
    scan = search.cursor.scan
    buffers = search.stack, search.indexes, search.cursor.lists, scan.found
    return bool(scan.frames.damaged) or any(buffer.wanted for buffer in buffers)


def _go_on() -> None:
    pass


def _work(search: Search, quota: Quota, halt: threading.Event, checkpoint: Callable[[], None] = _go_on) -> bool:
    """Returns True when the job has no more for this thread."""
    while search.rows < search.capacity and not halt.is_set():
        work = WORK_AT_ONCE if quota.rows != 0 else min(WORK_AT_ONCE, quota.work)
        if work <= 0:
            raise OutOfPatienceError
        if run_search(search, work) == DONE:
            return True
        quota.work -= work * (quota.rows == 0)
        checkpoint()
    return False


def begin(search: Search, job: Job, program: Program, quota: Quota) -> None:
    search.job, search.plan, search.interpreter.program = job, job.plan, program
    search.seed_position, search.depth, search.picks.depth = job.seed_position_count, -1, -1
    search.member = search.end_member = search.total = 0
    _renew_output(search, quota)


def _renew_output(search: Search, quota: Quota) -> None:
    search.rows, search.is_counting, search.capacity = 0, quota.rows == 0 or search.plan.is_grouped, 1
    if quota.rows != 0:
        columns = VERTEX_COLUMNS + search.plan.vertex_count + 2 * search.plan.edge_count + search.plan.is_grouped
        # An odd length keeps the columns in different sets of the processor's cache.
        search.capacity = min(OUTPUT_WORDS // columns | 1, quota.rows or OUTPUT_WORDS)
        search.output = np.empty((columns, search.capacity), np.int64)


def collect(search: Search, quota: Quota) -> Iterator[Found]:
    search.cursor.raise_failure()
    raise_if_refused(search.stack, search.indexes, search.selection, search.interpreter.joined)
    if search.total == TOO_MANY:
        raise OverflowError
    if search.total:
        rows = quota.take(search.rows)
        matches = search.output[:, :rows] if rows else None
        if matches is not None and 2 * rows < search.capacity:
            matches = matches.copy()
        found, search.total = Found(search.total, matches), 0
        _renew_output(search, quota)
        yield found
