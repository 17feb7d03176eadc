"""A sliding mean and deviation for each source, and the sliding median of one group with a million values."""

import time
from pathlib import Path

import numpy as np

import mnemonic_store as ms

from .. import ours
from ..lab import Lab
from ..outcome import Outcome

SPREAD = "avg(x.src_bytes) AS mean, stDev(x.src_bytes) AS deviation, count(*) AS n"
UNEVEN = f"WITH s, {SPREAD} WHERE n >= 20 AND deviation > 3 * mean RETURN s, mean, deviation"
RULES = {
    "over the window": f"MATCH (s)-[x]->() {UNEVEN}",
    "over an hour": f"MATCH (s)-[x]->() WINDOW 1h {UNEVEN}",
}
MEDIAN = "MATCH (s)-[x]->() WITH s, percentileDisc(x.size, 0.5) AS median WHERE median < 0.5 RETURN s, median"


def run(lab: Lab) -> None:
    flows = lab.flows(20e6)
    for name, rule in lab.chosen(RULES).items():
        outcome = lab.measure(name, ours.stream, ours.Job(flows, {name: rule}), lab.empty_folder())
        lab.figure(f"{name}: rows a second", outcome["rows"] / outcome.seconds, at_least=500_000)
    events = lab.rows(20e6) // 20
    small, large = (
        lab.measure(f"median of {values:,}", slide_median, values, events, lab.empty_folder())
        for values in (events // 100 + 2, events)
    )
    lab.figure("median: events a second in the large group", events / large.seconds)
    lab.figure("median: time with a hundred times the values", large.seconds / small.seconds)


@ours.warmed
def slide_median(values: int, events: int, folder: Path) -> Outcome:
    """Fills the window, and then times events that each bring one value and expire another."""
    sizes = np.random.default_rng(0).random(values + events)

    def edges(start: int, end: int) -> dict[str, np.ndarray]:
        hub = np.zeros(end - start, np.int64)
        return {"src": hub, "dst": hub + 1, "time": np.arange(start, end), "size": sizes[start:end]}

    with ms.open(folder, window=values - 1) as store:
        store.watch("median", MEDIAN, count=True)
        store.ingest(edges(0, values))
        start = time.perf_counter()
        changes = store.ingest(edges(values, values + events))["median"]
        return Outcome(seconds=time.perf_counter() - start, added={"median": changes.added_count})
