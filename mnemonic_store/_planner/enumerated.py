"""Runs a job through a user's enumerator.

The function cannot return halfway and go on later, as the built-in search does. So it runs on threads of its own, and
waits inside `save_embedding` whenever its output is full. The workers' pool stays free for whoever takes that output.
"""

import ctypes
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np

from mnemonic_engine.expressions.programs import Program
from mnemonic_engine.index.cursor import Cursor
from mnemonic_engine.index.tiers import Tiers
from mnemonic_engine.native.callbacks import FAILURES
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.search.state import MOST_EDGES, Job, Level, Search
from mnemonic_engine.search.workers import CHECKPOINT_SECONDS, Found, Quota, Workers, begin, collect
from mnemonic_store._patterns.ast import Pattern
from mnemonic_store._udf.embedding_kernels import Embedding
from mnemonic_store._udf.reference import FunctionRef

from .plan import QueryPlan

_SEEDS_FOR_A_THREAD = 64
_HAND_OVER = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)


class EnumeratedPlan(QueryPlan):
    def __init__(self, pattern: Pattern, enumerator: FunctionRef, **options: Any) -> None:
        super().__init__(pattern, edge_fields=enumerator.edge_fields, vertex_fields=enumerator.vertex_fields, **options)
        self._ref, self._idle = enumerator, list[_Walker]()
        # Only the function knows which matches are alike, so each is found and counted by itself.
        grouped = self.search_plan.grouped and self.search_plan.grouped._replace(needs_counts=True)
        self.search_plan = replace(self.search_plan, grouped=grouped)
        vars(self.search_plan)["counting_positions"] = self.search_plan.listing_positions
        self.search_plan.plan.is_timed = True  # `get_candidates` may set bounds of its own

    def run(self, workers: Workers, job: Job, tiers: Tiers, program: Program, quota: Quota) -> Iterator[Found]:
        loop, halt, reports = self._ref.code().loop, np.zeros(1, np.int64), SimpleQueue[_Walker]()
        running = min(workers.threads, 1 + len(job.members) // _SEEDS_FOR_A_THREAD)
        with ExitStack() as cleanup:
            for _ in range(running):
                cursor = cleanup.enter_context(workers.cursor())
                walker = self._idle.pop() if self._idle else _Walker(cursor, job.plan.edge_count)
                walker.search.cursor = cursor
                cursor.start(tiers, job.plan.half_edges)
                begin(walker.search, job, program, quota)
                cleanup.callback(self._retire, walker)
                walker.start(loop, reports, halt)
            while running and not quota.is_met:
                workers.checkpoint()
                try:
                    walker = reports.get(timeout=CHECKPOINT_SECONDS)
                except Empty:
                    continue
                found = list(collect(walker.search, quota))
                if walker.error:
                    raise self._ref.failure(walker.error) from walker.error
                running -= walker.is_done
                walker.resume()
                yield from found

    def _retire(self, walker: "_Walker") -> None:
        walker.stop()
        self._idle.append(walker)


class _Walker:
    """One thread's embedding. It reports itself when its output is full, and when it is done."""

    def __init__(self, cursor: Cursor, edge_count: int) -> None:
        self.search = Search(cursor, 8 * cursor.lists.limit)
        self.search.levels, self.search.most_parallel = [Level() for _ in range(2 * edge_count)], 1
        by_depth = {name: np.zeros(MOST_EDGES + 8, np.int64) for name in ("positions", "loops")}
        self._embedding = Embedding(search=self.search, **by_depth)
        self._thread: threading.Thread | None = None

    def start(self, loop: Any, reports: "SimpleQueue[_Walker]", halt: Longs) -> None:
        self._embedding.halt, self._may_go_on, self.is_done = halt, threading.Semaphore(0), False
        self.error: BaseException | None = None

        def wait_for_room(_: int) -> int:
            self.error = self.error or FAILURES.get(threading.get_ident())
            reports.put(self)
            self._may_go_on.acquire()
            return 0

        def walk() -> None:
            hand_over = _HAND_OVER(wait_for_room)
            self._embedding.hand_over = ctypes.cast(hand_over, ctypes.c_void_p).value or 0
            try:
                loop(self._embedding.address, 0)
            except Exception as error:
                self.error = error
            finally:
                self.error, self.is_done = FAILURES.pop(threading.get_ident(), self.error), True
                reports.put(self)

        self._thread = threading.Thread(target=walk, name="mnemonic-enumerator", daemon=True)
        self._thread.start()

    def resume(self) -> None:
        self._may_go_on.release()

    def stop(self) -> None:
        """Every loop over candidates ends at once, and so the function returns."""
        self._embedding.halt[0] = 1
        self.resume()
        if self._thread and self._thread.is_alive() and not sys.is_finalizing():
            self._thread.join()
        self.search.cursor.forget()
        self.search.job, self.search.output, self._thread = Job(), np.zeros(0, np.int64), None
