"""300M payments among 100M accounts, without hubs, in 2 GB: a two-hop and a three-cycle pattern. Nothing expires."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

import mnemonic_store as ms

from .. import ours
from ..lab import Lab
from ..outcome import Outcome, ratio
from ..processes import disk_bytes
from ..progress import Progress

ROWS, ROWS_FOR_AN_ACCOUNT, BUDGET = 300_000_000, 3, 2_000_000_000
PATTERNS = {"two_hops": "MATCH (a)-->(b)-->(c)", "cycle": "MATCH (a)-->(b)-->(c)-->(a)"}
_FIXED_BYTES = 400_000_000  # of the budget; a smaller run gets its share of the rest
_CHUNK_ROWS = 1 << 16
_PARTS = 10


def run(lab: Lab) -> None:
    lab.compile_kernels()
    rows, folder = lab.rows(ROWS), lab.empty_folder()
    budget = _FIXED_BYTES + (BUDGET - _FIXED_BYTES) * rows // ROWS
    whole = lab.measure(
        "whole", stream, rows, lab.options.seed, budget, lab.chosen(PATTERNS), folder, data_limit=budget
    )
    lab.figure("rows a second", rows / whole.seconds, at_least=200_000)
    lab.figure("rows a second, in the last tenth", rows / _PARTS / whole[f"seconds_{_PARTS - 1}"])
    lab.figure("processor time a row, in microseconds", 1e6 * whole["cpu_seconds"] / rows)
    lab.figure("bytes a live edge", ratio(whole.disk, rows))
    if whole.done:
        again = lab.measure("reopen", one_more, rows, lab.options.seed, folder, data_limit=budget)
        lab.figure("seconds to reopen and take one payment", again.seconds)


@ours.warmed
def stream(rows: int, seed: int, budget: int, patterns: dict[str, str], folder: Path) -> Outcome:
    progress, details = Progress(), {f"seconds_{part}": 0.0 for part in range(_PARTS)}
    with ms.open(folder, memory=budget) as store:
        for name, pattern in patterns.items():
            store.watch(name, pattern, count=True)
        schema = next(_payments(1, 2, seed)).schema
        start, last, cpu_start = time.perf_counter(), time.perf_counter(), time.process_time()
        for snapshot in store.stream(pa.RecordBatchReader.from_batches(schema, _payments(rows, _accounts(rows), seed))):
            done, now = round(1000 * snapshot.time), time.perf_counter()
            details[f"seconds_{_PARTS * done // rows}"] += now - last
            progress.show(done, rows, "")
            last = now
        seconds, info = time.perf_counter() - start, store.info()
        details |= {"cpu_seconds": time.process_time() - cpu_start, "vertices": info["vertices"]}
    added = {name: query["added"] for name, query in info["queries"].items()}
    return Outcome(seconds=seconds, disk=disk_bytes(folder), added=added, details=details)


@ours.warmed
def one_more(rows: int, seed: int, folder: Path) -> Outcome:
    payment, start = next(_payments(1, _accounts(rows), seed + 1, first=rows)), time.perf_counter()
    with ms.open(folder) as store:
        store.ingest(payment)
        return Outcome(seconds=time.perf_counter() - start)


def _accounts(rows: int) -> int:
    return rows // ROWS_FOR_AN_ACCOUNT + 2


def _payments(rows: int, accounts: int, seed: int, first: int = 0) -> Iterator[pa.RecordBatch]:
    """A thousand a second."""
    rng = np.random.default_rng(seed)
    for start in range(first, first + rows, _CHUNK_ROWS):
        numbers = np.arange(start, min(start + _CHUNK_ROWS, first + rows))
        src, dst = rng.integers(accounts, size=(2, len(numbers)))
        cents = rng.lognormal(8, 1.5, len(numbers)).astype(np.int64)
        yield pa.record_batch({"src": src, "dst": dst, "time": numbers / 1000, "cents": cents})
