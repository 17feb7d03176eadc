"""A line now and then from a long side, so that a run that is cut short has still told something."""

import sys
import time

EVERY_SECONDS = 15


class Progress:
    def __init__(self) -> None:
        self._start = self._shown = time.perf_counter()

    def show(self, rows: int, total: int, remark: str) -> None:
        now = time.perf_counter()
        if now - self._shown >= EVERY_SECONDS:
            self._shown, seconds = now, now - self._start
            print(f"    {seconds:5.0f} s {rows / total:4.0%} {rows / seconds:11,.0f} rows/s  {remark}", file=sys.stderr)
