"""Calls of one row each, against as many bare LMDB commits of 200 bytes."""

import time
from collections import Counter
from pathlib import Path

import lmdb
import numpy as np

import mnemonic_store as ms

from .. import ours
from ..lab import Lab
from ..outcome import Outcome

TWO_HOPS = "MATCH (a)-[x]->(b)-[y]->(c) WHERE x.time < y.time WITHIN 1m"
HOSTS, UNTIMED = 300, 100


def run(lab: Lab) -> None:
    count = lab.rows(500)
    calls = lab.measure("a row a call", ingest, count, 1, lab.options.seed, lab.empty_folder())
    whole = lab.measure("one call", ingest, count, count, lab.options.seed, lab.empty_folder())
    bare = lab.measure("bare commits", commit, count, lab.empty_folder())
    lab.same_changes("a row a call against one call", calls, whole)
    lab.figure("milliseconds a call, beyond a bare commit", 1000 * (calls.seconds - bare.seconds) / count, at_most=1)
    lab.figure("milliseconds of processor time a call", 1000 * calls["cpu_seconds"] / count)


@ours.warmed
def ingest(count: int, size: int, seed: int, folder: Path) -> Outcome:
    ends = np.random.default_rng(seed).integers(0, HOSTS, (UNTIMED + count, 2))
    rows = [{"src": f"h{src}", "dst": f"h{dst}", "time": second} for second, (src, dst) in enumerate(ends)]
    added = Counter[str]()
    with ms.open(folder, window="1h") as store:
        store.watch("two_hops", TWO_HOPS)
        for row in rows[:UNTIMED]:
            store.ingest([row])
        start, cpu_start = time.perf_counter(), time.process_time()
        for first in range(UNTIMED, len(rows), size):
            added["two_hops"] += store.ingest(rows[first : first + size])["two_hops"].added_count
        seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start
    return Outcome(seconds=seconds, added=dict(added), details={"cpu_seconds": cpu_seconds})


def commit(count: int, folder: Path) -> Outcome:
    with lmdb.open(str(folder)) as database:
        start = time.perf_counter()
        for number in range(count):
            with database.begin(write=True) as transaction:
                transaction.put(number.to_bytes(8), bytes(200))
        return Outcome(seconds=time.perf_counter() - start)
