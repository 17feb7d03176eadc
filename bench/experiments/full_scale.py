"""720M rows through a 3-day window in 2 GB: speed, bytes an edge, the longest stride, reopening."""

import time
from pathlib import Path

import mnemonic_store as ms

from .. import ours
from ..lab import Lab
from ..outcome import Outcome, ratio

BUDGET = 2_000_000_000


def run(lab: Lab) -> None:
    flows, patterns, settings = lab.flows(720e6, saved=False), lab.patterns(), {"memory": BUDGET}

    store = lab.empty_folder()
    whole = lab.measure("whole", ours.stream, ours.Job(flows, patterns, settings), store, data_limit=BUDGET)
    _report(lab, "whole", whole, rows_a_second=500_000)
    if whole.done:
        reopened = lab.measure("reopen", reopen, store, data_limit=BUDGET)
        lab.figure("seconds to reopen", reopened.seconds, at_most=15)

    selective = {name: pattern for name, pattern in patterns.items() if name != "triangle"}
    job = ours.Job(flows, selective, settings, report="added")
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
    lab.figure(f"{side}: bytes a live edge", ratio(outcome.disk, outcome["edges_live"]), at_most=32)
    lab.figure(f"{side}: seconds in the longest stride", outcome["longest_stride"], at_most=10)
