"""Flagging one ordinary host in a store of 20M flows, against a backfill of the rule that reports it."""

import time
from pathlib import Path
from statistics import median

import numpy as np
import pyarrow as pa

import mnemonic_store as ms

from .. import ours
from ..lab import Lab
from ..outcome import Outcome

RULE = "MATCH (a)-[x]->(b)-[y:TCP]->(c) WHERE a.flagged AND y.dst_port IN [22, 3389] AND x.time < y.time WITHIN 1h"
_HOSTS = 9


def run(lab: Lab) -> None:
    folder = lab.empty_folder()
    lab.measure("fill", ours.stream, ours.Job(lab.flows(20e6), {}, strided=False), folder)
    outcome = lab.measure("flag", flag, folder, lab.options.seed)
    lab.agree("the updates against a one-off query", outcome.added, {"rule": int(outcome["rows"])})
    for which in ("first", "median"):
        lab.figure(f"the {which} flag's time over the backfill's", outcome[which] / outcome.seconds, at_most=0.01)


@ours.warmed
def flag(folder: Path, seed: int) -> Outcome:
    with ms.open(folder) as store:
        # Ordinary hosts: among those that send, the ones whose edges are as many as most have.
        sent = pa.table({"src": pa.concat_arrays(batch["src"] for batch in store.edges(stream=True))})
        senders = (
            sent.group_by("src")
            .aggregate([("src", "count")])
            .sort_by([("src_count", "ascending"), ("src", "ascending")])["src"]
        )
        hosts = senders.take(np.random.default_rng(seed).integers(len(senders) // 2, 3 * len(senders) // 4 + 1, _HOSTS))
        store.add_vertices([{"name": "decoy", "flagged": True}])
        start = time.perf_counter()
        added = store.watch("rule", RULE, backfill=True)["rule"].added_count
        store.advance(store.info()["clock"])  # which indexes the rule
        backfill, times = time.perf_counter() - start, []
        for host in hosts.to_pylist():
            start = time.perf_counter()
            added += store.update_vertices([{"name": host, "flagged": True}])["rule"].added_count
            times.append(time.perf_counter() - start)
        details = {"first": times[0], "median": median(times), "rows": store.count(RULE)}
    return Outcome(seconds=backfill, added={"rule": added}, details=details)
