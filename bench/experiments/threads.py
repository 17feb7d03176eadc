"""Two threads against one, where search takes the time: counting 4-cycles in a dense random graph."""

import time
from pathlib import Path

import numpy as np

import mnemonic_store as ms

from .. import ours
from ..lab import Lab
from ..outcome import Outcome

SQUARE = "MATCH (a)-->(b)-->(c)-->(d)-->(a)"
DEGREE = 60


def run(lab: Lab) -> None:
    def measure(threads: int) -> Outcome:
        work = lab.rows(600e3), lab.options.seed, threads
        return lab.measure(f"threads={threads}", count_squares, *work, lab.empty_folder())

    one, two = lab.in_turns(measure, (1, 2))
    lab.same_changes("two threads against one", two, one)
    lab.figure("speed of two threads over one", one.seconds / two.seconds, at_least=1.7)
    # These two tell idle threads from cores that slow each other down.
    lab.figure("cores that two threads keep busy", two["cpu_seconds"] / two.seconds)
    lab.figure("processor time, two threads over one", two["cpu_seconds"] / one["cpu_seconds"])


@ours.warmed
def count_squares(rows: int, seed: int, threads: int, folder: Path) -> Outcome:
    src, dst = np.random.default_rng(seed).integers(max(100, rows // DEGREE), size=(2, rows))
    with ms.open(folder, threads=threads) as store:
        store.watch("square", SQUARE, count=True)
        start, cpu_start = time.perf_counter(), time.process_time()
        matches = store.ingest({"src": src, "dst": dst})["square"].added_count
        details = {"cpu_seconds": time.process_time() - cpu_start}
        return Outcome(seconds=time.perf_counter() - start, added={"square": matches}, details=details)
