"""Times a query's work, and breaks it off at its limit.

Work that may take long calls `Workers.checkpoint` every few milliseconds, at a point where all that it shares with
other queries is in order. An exception from there unwinds it like the closing of a generator.
"""

import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from mnemonic_engine.search.workers import Workers
from mnemonic_store._base.errors import LimitError
from mnemonic_store._base.units import SECOND, format_duration

Item = TypeVar("Item")

SLOW_SECONDS = 5.0
_LONGEST_STANDSTILL = 1.0  # seconds that count of a time in which the process was frozen, as by SIGSTOP


class OverrunError(LimitError):
    pass


class Stopwatch:
    def __init__(self, workers: Workers, limit: int | None, on_slow: Callable[[], None] | None = None) -> None:
        """`limit` is in microseconds. `on_slow` is called once, while the work goes on."""
        self._workers, self.limit, self._on_slow = workers, limit, on_slow
        self._since, self._processor_start = 0.0, time.process_time()
        self.seconds = 0.0

    def timed(self, items: Iterator[Item]) -> Iterator[Item]:
        """The time between two items is the consumer's, and does not count."""
        workers = self._workers
        while True:
            outer, workers.checkpoint, self._since = workers.checkpoint, self._check, time.monotonic()
            try:
                item = next(items, None)
            finally:
                workers.checkpoint = outer
            self._check()
            if item is None:
                return
            yield item

    def _check(self) -> None:
        now = time.monotonic()
        if (passed := now - self._since) > _LONGEST_STANDSTILL:
            passed = min(passed, time.process_time() - self._processor_start + _LONGEST_STANDSTILL)
        self._since, self.seconds = now, self.seconds + passed
        if self.limit is not None and self.seconds * SECOND > self.limit:
            raise OverrunError(f"it took longer than its limit of {format_duration(self.limit)}")
        if self._on_slow and self.seconds > SLOW_SECONDS:
            on_slow, self._on_slow = self._on_slow, None
            on_slow()
