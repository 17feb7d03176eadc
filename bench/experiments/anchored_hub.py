"""Subqueries on one hub, with ten times the edges in the same span of time."""

import time
from functools import partial
from pathlib import Path

import numpy as np

import mnemonic_store as ms

from .. import ours
from ..lab import Lab
from ..outcome import Outcome

SECONDS, STRIDE = 7200, 60
RULES = {
    "before": "MATCH (a)-[x]->() WHERE COUNT { MATCH (a)-->() WITHIN 1h BEFORE x } >= 1000",
    "after": "MATCH (a)-[x]->() WHERE COUNT { MATCH (a)-->() WITHIN 10m AFTER x } >= 1000",
    "unanchored": "MATCH (a)-[x]->() WHERE COUNT { MATCH (a)-->() } >= 1000",
    "larger": "MATCH (a)-[x]->() WHERE NOT EXISTS { MATCH (a)-[y]->() WHERE y.size > x.size WITHIN 1m BEFORE x }",
}


def run(lab: Lab) -> None:
    edges = lab.rows(20e6) // 100
    for name, rule in lab.chosen(RULES).items():

        def measure(count: int, name: str, rule: str) -> Outcome:
            return lab.measure(f"{name}, {count:,} edges", on_hub, rule, count, lab.empty_folder())

        few, many = lab.in_turns(partial(measure, name=name, rule=rule), [edges, 10 * edges])
        lab.figure(f"{name}: time with ten times the edges", many.seconds / few.seconds, at_most=12)


@ours.warmed
def on_hub(rule: str, count: int, folder: Path) -> Outcome:
    draw = np.random.default_rng(0)
    edges = {"src": np.zeros(count, np.int64), "dst": draw.integers(1, count // 10 + 2, count)}
    edges |= {"time": np.arange(count) * SECONDS // count, "size": draw.integers(0, 10**9, count)}
    with ms.open(folder, window="1d") as store:
        store.watch("q", rule, count=True)
        start = time.perf_counter()
        added = sum(snapshot["q"].added_count for snapshot in store.stream(edges, stride=STRIDE))
        return Outcome(seconds=time.perf_counter() - start, added={"q": added})
