"""Time-ordered cycles of 2 to 12 payments, against Snap ML."""

import os
import time
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

import mnemonic_store as ms

from .. import ours, peers
from ..lab import Lab
from ..outcome import Outcome

LONGEST, SNAP_ML_BATCH = 12, 2048
CYCLES = f"""
MATCH (a)-[p*2..{LONGEST}]->(a)
WHERE ALL((e, f) IN steps(p) WHERE e.time < f.time)
RETURN p.id AS ids, p.vertices AS accounts
"""
WINDOWS = {"short": 0.2, "long": 0.4}  # of the stream


def run(lab: Lab) -> None:
    """One thread each is compared by processor time, and all cores by the clock."""
    rows, file = lab.rows(100_000), lab.scratch / "payments.npy"
    np.save(file, _payments(rows, lab.options.seed))

    def measure(title: str, window: int, threads: int, system: str) -> Outcome:
        if system == "ours":
            return lab.measure(f"{title}: ours", stream, file, window, threads, lab.empty_folder())
        job = {"payments": file, "window": window, "batch": SNAP_ML_BATCH, "longest": LONGEST, "threads": threads}
        return peers.measure(lab, f"{title}: snapml", "snapml", **job)

    for name, share in lab.chosen(WINDOWS).items():
        for side, threads in {"one thread": 1, "all cores": len(os.sched_getaffinity(0))}.items():
            title = f"{name} window, {side}"
            theirs, outcome = lab.in_turns(partial(measure, title, round(share * rows), threads), ("snapml", "ours"))
            lab.agree(f"{title}: ours against snapml", outcome.added, theirs.added)
            lab.figure(f"{title}: payments a second", rows / outcome.seconds)
            speed = theirs["cpu_seconds"] / outcome["cpu_seconds"] if threads == 1 else theirs.seconds / outcome.seconds
            lab.figure(f"{title}: times Snap ML's speed", speed, at_least=3)


def _payments(rows: int, seed: int) -> np.ndarray:
    """Id, payer, payee and time: one a second, among a fifth as many accounts, of which a few are busy."""
    ends = (max(rows // 5, 2) * np.random.default_rng(seed).random((4 * rows, 2)) ** 2).astype(np.int64)
    ends = ends[ends[:, 0] != ends[:, 1]][:rows]
    return np.column_stack([np.arange(len(ends)), ends, np.arange(len(ends))])


@ours.warmed
def stream(file: Path, window: int, threads: int, folder: Path) -> Outcome:
    """Lists the cycles. A rehearsal on the first payments loads the kernels that only paths need."""
    payments = pa.table(dict(zip(("src", "dst", "time"), np.load(file).T[1:], strict=True)))
    for name, table in {"rehearsal": payments[:SNAP_ML_BATCH], "timed": payments}.items():
        folder.mkdir(exist_ok=True)
        with ms.open(folder / name, window=window, threads=threads) as store:
            store.watch("cycles", CYCLES, report="added")
            start, cpu_start = time.perf_counter(), time.process_time()
            found = [snapshot["cycles"].added for snapshot in store.stream(table)]
            seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start
    cycles = pa.concat_tables(found)
    details = {"cpu_seconds": cpu_seconds, "cycles": len(cycles)}
    return Outcome(seconds=seconds, added=_as_snap_ml_counts(cycles), details=details)


def _as_snap_ml_counts(cycles: pa.Table) -> dict[str, int]:
    """It counts a sequence of accounts once for each of its payments in the batch that closes the cycle."""
    counted = {
        (payment, tuple(accounts))
        for ids, accounts in zip(cycles["ids"].to_pylist(), cycles["accounts"].to_pylist(), strict=True)
        for payment in ids
        if payment // SNAP_ML_BATCH == ids[-1] // SNAP_ML_BATCH
    }
    lengths = Counter(len(accounts) - 1 for _, accounts in counted)
    return {f"{length} payments": lengths[length] for length in range(2, LONGEST + 1)}
