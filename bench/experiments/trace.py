"""Edges a second of `trace` over stored flows, within a data limit; and of `export` and `backtest` beside it."""

import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

import mnemonic_store as ms

from .. import commands, ours
from ..lab import Lab
from ..outcome import Outcome
from ..workloads import DAY, Flows

BUDGET = 1_000_000_000
LONGEST_FLOW = {"in order": 0, "a minute out of order": 60, "a day out of order": DAY}


@ours.warmed
def load(flows: Flows, folder: Path, longest: int) -> Outcome:
    """Without a window. A flow's time is earlier than its place says by up to `longest`, as in a log of flows' ends."""
    rng = np.random.default_rng(1)

    def shifted(batch: pa.RecordBatch) -> pa.RecordBatch:
        times = pc.subtract(batch["time"], (longest * rng.random(len(batch)) ** 8).astype(np.int64))
        return batch.set_column(batch.schema.get_field_index("time"), "time", times)

    first = next(flows.batches())
    start = time.perf_counter()
    with ms.open(folder, memory=BUDGET) as store:
        store.ingest(pa.RecordBatchReader.from_batches(first.schema, map(shifted, flows.batches())))
    return Outcome(seconds=time.perf_counter() - start)


@ours.warmed
def trace(folder: Path, vertex: str, asked: dict[str, Any]) -> Outcome:
    ours.read_through(folder)
    with ms.open(folder, readonly=True) as store:
        start, processor = time.perf_counter(), time.process_time()
        rows = len(store.trace(vertex, **asked))
        details = {"cpu_seconds": time.process_time() - processor}
        return Outcome(seconds=time.perf_counter() - start, added={"vertices": rows}, details=details)


def run(lab: Lab) -> None:
    flows = lab.flows(20e6)
    first = next(flows.batches())
    client, server = (Counter(first[end].to_pylist()).most_common(1)[0][0] for end in ("src", "dst"))
    for order, longest in LONGEST_FLOW.items():
        store = lab.empty_folder()
        if not lab.measure(f"load {order}", load, flows, store, longest).done:
            continue
        sides = {order: (client, {})}
        if not longest:
            sides |= {"backward": (server, {"backward": True}), "where": (client, {"where": "e.src_bytes > 1000"})}
        for name, (vertex, asked) in sides.items():
            outcome = lab.measure(name, trace, store, vertex, asked, data_limit=BUDGET)
            lab.figure(f"trace, {name}: edges a second", flows.rows / outcome.seconds, at_least=10_000_000)
        if not longest:
            _beside(lab, store, flows)


def _beside(lab: Lab, store: Path, flows: Flows) -> None:
    verbs = {f"export {kind}": ["export", store, "-o", lab.scratch / f"out.{kind}"] for kind in ("parquet", "csv")}
    verbs["backtest"] = ["backtest", store, "--count", "-q", next(iter(lab.patterns().values()))]
    for name, arguments in verbs.items():
        if not lab.skips(name):
            outcome = lab.record(name, commands.command(*arguments, data_limit=BUDGET))
            lab.figure(f"{name}: edges a second", flows.rows / outcome.seconds)
