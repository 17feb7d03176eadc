"""A user's edge matcher against the same condition in the pattern."""

import time
from collections import Counter
from pathlib import Path
from typing import Any

import mnemonic_store as ms

from .. import ours
from ..lab import Lab
from ..outcome import Outcome
from ..piping import piped
from ..workloads import WINDOW, Feed, Flows

HOPS = "MATCH (a)-[x]->(b)-[y]->(c) WHERE x.time < y.time {} WITHIN 10m"


@ms.edge_matcher
def bulky(edge, position):
    return edge.src_bytes > 1000 * (position + 1)


@ms.edge_matcher
def uploads(edge, position):
    return edge.label == "TCP" and edge.src_bytes > 2 * edge.dst_bytes


CASES = {
    "bulky": (bulky, "AND x.src_bytes > 1000 AND y.src_bytes > 2000"),
    "uploads": (
        uploads,
        "AND x.label = 'TCP' AND x.src_bytes > 2 * x.dst_bytes AND y.label = 'TCP' AND y.src_bytes > 2 * y.dst_bytes",
    ),
}


def run(lab: Lab) -> None:
    flows = lab.flows(10e6)
    for name in lab.chosen(CASES):
        pattern, function = (
            lab.measure(f"{name} {side}", counted, flows, name, side, lab.empty_folder())
            for side in ("pattern", "function")
        )
        lab.same_changes("the function against the pattern", function, pattern)
        lab.figure(f"{name}: time, function over pattern", function.seconds / pattern.seconds, at_most=1.2)
        lab.figure(f"{name}: seconds to compile", function["watch_seconds"])


@ours.warmed
def counted(flows: Flows, name: str, side: str, folder: Path) -> Outcome:
    function, conditions = CASES[name]
    if side == "function":
        return followed(flows, folder, name, HOPS.format(""), count=True, edge_matcher=function)
    return followed(flows, folder, name, HOPS.format(conditions), count=True)


def followed(flows: Flows, folder: Path, name: str, pattern: str, **watching: Any) -> Outcome:
    """One standing query over the flows. Compiling its function, which `watch` does, is timed apart."""
    feed, added, removed = Feed(piped(flows)), Counter[str](), Counter[str]()
    with ms.open(folder, window=WINDOW, memory_window="6h") as store:
        before = time.perf_counter()
        store.watch(name, pattern, **watching)
        start, cpu_start = time.perf_counter(), time.process_time()
        for snapshot in store.stream(feed.reader(), stride=flows.stride):
            added[name] += snapshot[name].added_count
            removed[name] += snapshot[name].removed_count
        seconds = time.perf_counter() - start
        details = {"watch_seconds": start - before, "cpu_seconds": time.process_time() - cpu_start}
    return Outcome(seconds=seconds, added=dict(added), removed=dict(removed), details=details)
