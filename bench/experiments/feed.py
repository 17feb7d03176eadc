"""The five patterns, listed: with evidence and the change feed, against without."""

import time
from collections import Counter
from pathlib import Path

import mnemonic_store as ms

from .. import ours
from ..lab import Lab
from ..outcome import Outcome
from ..piping import piped
from ..workloads import WINDOW, Feed

SIDES = {"without": False, "with": True}


def run(lab: Lab) -> None:
    job = ours.Job(lab.flows(20e6), lab.patterns())
    plain, kept = lab.in_turns(
        lambda side: lab.measure(side, stream, job, SIDES[side], lab.empty_folder()), list(SIDES)
    )
    lab.same_changes("with against without", kept, plain)
    lab.figure("changes kept", kept["kept"])
    lab.figure("time with over time without", kept.seconds / plain.seconds, at_most=1.15)
    lab.figure("processor time with over without", kept["cpu_seconds"] / plain["cpu_seconds"], at_most=1.15)


@ours.warmed
def stream(job: ours.Job, keeps: bool, folder: Path) -> Outcome:
    added, removed = Counter[str](), Counter[str]()
    with ms.open(folder, window=WINDOW, keep_changes="7d" if keeps else None) as store:
        for name, pattern in job.patterns.items():
            store.watch(name, pattern, evidence=keeps)
        start, cpu_start = time.perf_counter(), time.process_time()
        for snapshot in store.stream(Feed(piped(job.flows)).reader(), stride=job.flows.stride):
            added.update({name: changes.added_count for name, changes in snapshot.items()})
            removed.update({name: changes.removed_count for name, changes in snapshot.items()})
        seconds, details = time.perf_counter() - start, {"cpu_seconds": time.process_time() - cpu_start}
        details["kept"] = store.info()["changes"]["next"]
        assert details["kept"] == keeps * (added.total() + removed.total())
    return Outcome(seconds=seconds, added=dict(added), removed=dict(removed), details=details)
