"""Two sensors half a window apart, against the same rate in order."""

import time
from pathlib import Path

import numpy as np
import pyarrow as pa

import mnemonic_store as ms

from .. import ours
from ..lab import Lab
from ..outcome import Outcome

RELAY = "MATCH (a)-[x]->(b)-[y]->(c) WHERE x.time < y.time WITHIN {:.3f}s"
EDGES_IN_REACH = 2000
WINDOW, CALLS, FILLING_CALLS = 1000, 200, 120  # the window has the rows of 100 calls


def run(lab: Lab) -> None:
    def measure(lag: int) -> Outcome:
        return lab.measure(f"lag {lag}", stream, lag, lab.rows(2e6), lab.options.seed, lab.empty_folder())

    in_order, lagging = lab.in_turns(measure, (0, WINDOW // 2))
    lab.figure("time out of order over time in order", lagging.seconds / in_order.seconds, at_most=2.5)


@ours.warmed
def stream(lag: int, rows: int, seed: int, folder: Path) -> Outcome:
    """The query starts once the window is full, and nine tenths of it are on disk."""
    rng = np.random.default_rng(seed)
    src, dst = rng.integers(rows // 100, size=(2, rows))
    gap = 2 * WINDOW / rows
    times = WINDOW + np.arange(rows) * gap - lag * (rng.random(rows) < 0.5)
    calls = pa.table({"src": src, "dst": dst, "time": times}).to_batches(max_chunksize=rows // CALLS)
    with ms.open(folder, window=WINDOW, memory_window=WINDOW // 10) as store:
        store.ingest(pa.Table.from_batches(calls[:FILLING_CALLS]))
        store.watch("relay", RELAY.format(EDGES_IN_REACH * gap), count=True, backfill=True)
        start = time.perf_counter()
        added = sum(store.ingest(call)["relay"].added_count for call in calls[FILLING_CALLS:])
        return Outcome(seconds=time.perf_counter() - start, added={"relay": added})
