"""Adding one name to a list of 100,000, against registering the rule with a backfill."""

import time
from pathlib import Path
from statistics import median

import pyarrow.compute as pc

import mnemonic_store as ms
from mnemonic_store._api.control import Control

from .. import ours
from ..lab import Lab
from ..outcome import Outcome
from ..workloads import WINDOW, Feed, Flows

ITEMS, ADDITIONS = 100_000, 5
RULE = "MATCH (a)-[x]->(b)-[y]->(c) WHERE a.name IN $listed AND x.time < y.time WITHIN 1m"


def run(lab: Lab) -> None:
    outcome = lab.measure("ours", grow, lab.flows(20e6), lab.empty_folder())
    lab.figure("seconds to add a name", outcome.seconds)
    lab.figure("time to add a name over a backfill's", outcome.seconds / outcome["backfill_seconds"], at_most=0.01)


@ours.warmed
def grow(flows: Flows, folder: Path) -> Outcome:
    """The backfill includes indexing the rule, which the next input would else pay for."""
    listed = [f"outsider{number}" for number in range(ITEMS)]
    with ms.open(folder, window=WINDOW) as store:
        for _ in store.stream(Feed(flows.batches()).reader()):
            pass
        *_, last = flows.batches()
        by_rarity = pc.value_counts(last["src"]).sort(by="counts").field("values").to_pylist()
        start = time.perf_counter()
        added = store.watch("rule", RULE, params={"listed": listed + by_rarity[-1:]}, backfill=True, count=True)
        Control.of(store).prepare()
        backfill, seconds, rows = time.perf_counter() - start, [], added["rule"].added_count
        for host in by_rarity[len(by_rarity) // 2 :][:ADDITIONS]:
            listed.append(host)
            start = time.perf_counter()
            rows += store.set_params("rule", {"listed": listed + by_rarity[-1:]})["rule"].added_count
            seconds.append(time.perf_counter() - start)
    return Outcome(seconds=median(seconds), added={"rule": rows}, details={"backfill_seconds": backfill})
