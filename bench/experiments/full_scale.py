"""720M rows through a 3-day window in 2 GB: speed, bytes an edge, the longest stride, reopening, a cold file."""

import time
from dataclasses import replace
from pathlib import Path

import mnemonic_store as ms

from .. import ours
from ..lab import Lab
from ..outcome import Outcome, ratio

BUDGET = 2_000_000_000
# No standing query has this condition, so no index can answer it.
SCAN = "MATCH (a)-[x]->(b) WHERE x.dst_bytes > 100 * x.src_bytes"


def run(lab: Lab) -> None:
    job, store = ours.Job(lab.flows(720e6, saved=False), lab.patterns(), {"memory": BUDGET}), lab.empty_folder()
    whole = lab.measure("whole", ours.stream, job, store, data_limit=BUDGET)
    _report(lab, "whole", whole, rows_a_second=1_200_000)
    if whole.done:
        lab.figure("seconds to reopen", lab.measure("reopen", reopen, store, data_limit=BUDGET).seconds, at_most=15)
        warm_scan = lab.measure("warm scan", ours.count, store, "scan", SCAN, "warm", data_limit=BUDGET)
        cold_scan = lab.measure("cold scan", ours.count, store, "scan", SCAN, "cold", data_limit=BUDGET)
        lab.same_changes("cold scan against warm", cold_scan, warm_scan)
        lab.figure("scan: cold time over warm", cold_scan.seconds / warm_scan.seconds, at_most=2)

    cold = lab.measure("cold", ours.stream, replace(job, evicting=True), lab.empty_folder(), data_limit=BUDGET)
    lab.same_changes("cold against whole", cold, whole)
    lab.figure("stream: cold time over warm", cold.seconds / whole.seconds, at_most=2)

    selective = {name: pattern for name, pattern in job.patterns.items() if name != "triangle"}
    job = replace(job, patterns=selective, report="added")
    light = lab.measure("light", ours.stream, job, lab.empty_folder(), data_limit=BUDGET)
    _report(lab, "light", light, rows_a_second=1_000_000)
    lab.agree("whole against light", whole.added, light.added)


def reopen(folder: Path) -> Outcome:
    """Until the store has taken an event, in case opening leaves work for later. Loading the kernels counts."""
    start = time.perf_counter()
    with ms.open(folder) as store:
        store.advance(store.info()["clock"])
        return Outcome(seconds=time.perf_counter() - start)


def _report(lab: Lab, side: str, outcome: Outcome, rows_a_second: int) -> None:
    lab.figure(f"{side}: rows a second", outcome["rows"] / outcome.seconds, at_least=rows_a_second)
    for whose, seconds in (("the store's", "cpu_seconds"), ("the generator's", "generator_cpu_seconds")):
        lab.figure(f"{side}: {whose} processor time a row, in microseconds", 1e6 * outcome[seconds] / outcome["rows"])
    lab.figure(f"{side}: bytes a live edge", ratio(outcome.disk, outcome["edges_live"]), at_most=26)
    lab.figure(f"{side}: seconds in the longest stride", outcome["longest_stride"], at_most=10)
