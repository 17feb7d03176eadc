"""Payments without hubs, so that no list is asked for twice: nearly all on disk, against all in memory."""

import time
import warnings
from pathlib import Path

import numpy as np
import pyarrow as pa

import mnemonic_store as ms

from .. import ours
from ..lab import Lab
from ..outcome import Outcome

# The second reads lists that are not at its seeds, and so one by one.
PATTERNS = {"two hops": "MATCH (a)-->(b)-->(c)", "three hops": "MATCH (a)-->(b)-->(c)-->(d)"}
CALLS, WINDOW = 100, 5500
MEMORY_WINDOWS = {"in memory": None, "on disk": 100}


def run(lab: Lab) -> None:
    in_memory, on_disk = (
        lab.measure(name, stream, memory_window, lab.rows(5e6), lab.options.seed, lab.empty_folder())
        for name, memory_window in MEMORY_WINDOWS.items()
    )
    lab.same_changes("on disk against in memory", on_disk, in_memory)
    lab.figure("share of the edges on disk", on_disk["share on disk"])
    for name in PATTERNS:
        lab.figure(f"{name}: processor time on disk over in memory", on_disk[name] / in_memory[name], at_most=3)


@ours.warmed
def stream(memory_window: int | None, rows: int, seed: int, folder: Path) -> Outcome:
    """Each pattern in turn stands over a store that is full, and is timed on one call."""
    rng, timed, outcome = np.random.default_rng(seed), max(rows // 250, 20), Outcome(seconds=0)
    src, dst = rng.integers(rows // 5, size=(2, rows + len(PATTERNS) * (timed + 10)))
    payments = pa.table({"src": src, "dst": dst, "time": np.arange(len(src)) * 5000 / rows})
    warnings.simplefilter("ignore", ms.StoreWarning)  # of the edges that a new query does not search
    with ms.open(folder, window=WINDOW, memory_window=memory_window, batch_size=max(rows // CALLS, 100)) as store:
        store.ingest(payments[:rows])
        for number, (name, pattern) in enumerate(PATTERNS.items()):
            coming = payments[rows + number * (timed + 10) :]
            store.watch(name, pattern, count=True)
            store.ingest(coming[:10])
            start = time.process_time()
            outcome.added[name] = store.ingest(coming[10 : 10 + timed])[name].added_count
            outcome.details[name] = time.process_time() - start
            outcome.seconds += outcome[name]
            store.unwatch(name)
        outcome.details["share on disk"] = store.info()["edges"]["disk"] / store.info()["edges"]["live"]
    return outcome
