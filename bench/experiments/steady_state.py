"""Memory and file size over twenty windows of a stream whose vertex names never come back. Nobody runs `compact`."""

import os
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

import mnemonic_store as ms

from .. import ours
from ..lab import Lab
from ..outcome import Outcome, ratio
from ..processes import _anonymous_bytes, disk_bytes

WINDOWS, WINDOW = 20, 3600
RELAY = "MATCH (a)-[x]->(b)-[y]->(c) WHERE x.time < y.time AND x.session = y.session"
_CHUNK_ROWS = 50_000


def run(lab: Lab) -> None:
    outcome = lab.measure("new names", churn, lab.rows(10e6), lab.options.seed, lab.empty_folder())
    for what in ("memory", "file", "vertices"):
        settled, last = (max(outcome[f"{what}_{n}"] for n in half) for half in (range(5, 10), range(10, WINDOWS)))
        lab.figure(f"{what}: the most in windows 11 to 20 over that in 6 to 10", ratio(last, settled), at_most=1.15)


@ours.warmed
def churn(rows: int, seed: int, folder: Path) -> Outcome:
    details, start = {}, time.perf_counter()
    with ms.open(folder, window=WINDOW, memory_window=WINDOW // 4) as store:
        store.watch("relay", RELAY, count=True)
        for window, edges in _chunks(rows, seed):
            store.ingest(edges)
            info = store.info()
            sizes = {"memory": _anonymous_bytes(os.getpid()), "file": disk_bytes(folder), "vertices": info["vertices"]}
            details |= {f"{k}_{window}": max(size, details.get(f"{k}_{window}", 0)) for k, size in sizes.items()}
    added, removed = ({"relay": info["queries"]["relay"][sign]} for sign in ("added", "removed"))
    seconds = time.perf_counter() - start
    return Outcome(seconds=seconds, disk=disk_bytes(folder), added=added, removed=removed, details=details)


def _chunks(rows: int, seed: int) -> Iterator[tuple[int, pa.Table]]:
    """A host is busy for about twenty rows, and a session for ten."""
    rng, in_window = np.random.default_rng(seed), max(1, rows // WINDOWS)
    for window in range(WINDOWS):
        for first in range(0, in_window, _CHUNK_ROWS):
            numbers = window * in_window + np.arange(first, min(first + _CHUNK_ROWS, in_window))
            src, dst = (_named("host", numbers // 2 + rng.integers(10, size=len(numbers))) for _ in range(2))
            columns = {"src": src, "dst": dst, "session": _named("session", numbers // 10)}
            yield window, pa.table(columns | {"time": numbers * WINDOW / in_window})


def _named(prefix: str, numbers: np.ndarray) -> pa.Array:
    return pc.binary_join_element_wise(prefix, pa.array(numbers).cast(pa.string()), "-")
