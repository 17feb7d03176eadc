"""12M live addresses, joined by a text that never repeats, under a cap of 500 MB."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

import mnemonic_store as ms

from .. import ours
from ..lab import Lab
from ..outcome import Outcome
from ..processes import disk_bytes

BUDGET = 500_000_000
RELAY = "MATCH (a)-[x]->(b)-[y]->(c) WHERE x.token = y.token WITHIN 10s"
_CHUNK_ROWS = 1 << 15


def run(lab: Lab) -> None:
    lab.compile_kernels()
    rows = lab.rows(18e6)
    outcome = lab.measure("whole", stream, rows, lab.options.seed, lab.empty_folder(), data_limit=BUDGET)
    lab.figure("rows a second", rows / outcome.seconds)
    lab.figure("peak memory over the budget", outcome.memory / BUDGET, at_most=1)


@ours.warmed
def stream(rows: int, seed: int, folder: Path) -> Outcome:
    start, schema = time.perf_counter(), next(_requests(1, seed)).schema
    with ms.open(folder, window=rows / 1500, memory=BUDGET) as store:
        store.watch("relay", RELAY, count=True)
        store.watch("request", "MATCH (a)-->(b)", count=True)
        snapshot = store.ingest(pa.RecordBatchReader.from_batches(schema, _requests(rows, seed)))
    added = {name: changes.added_count for name, changes in snapshot.items()}
    return Outcome(seconds=time.perf_counter() - start, disk=disk_bytes(folder), added=added)


def _requests(rows: int, seed: int) -> Iterator[pa.RecordBatch]:
    """A thousand a second, each from a new address."""
    rng = np.random.default_rng(seed)
    for start in range(0, rows, _CHUNK_ROWS):
        numbers = np.arange(start, min(start + _CHUNK_ROWS, rows))
        src, dst = _named("2001:db8:85a3::", numbers + 10**9), _named("srv", rng.integers(1000, size=len(numbers)))
        tokens = _named("session-", rng.integers(10**15, size=len(numbers)))
        yield pa.record_batch({"src": src, "dst": dst, "time": numbers / 1000, "token": tokens})


def _named(prefix: str, numbers: np.ndarray) -> pa.Array:
    return pc.binary_join_element_wise(prefix, pa.array(numbers).cast(pa.string()), "")
