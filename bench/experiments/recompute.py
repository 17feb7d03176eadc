"""Standing queries against counting each snapshot anew: a 24-hour window, strides of 15 minutes on the second day."""

import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from statistics import fmean

import pyarrow as pa

from .. import ours
from ..lab import Lab
from ..outcome import Outcome, ratio
from ..workloads import DAY, Flows

STRIDE = 900


def run(lab: Lab) -> None:
    flows, samples = lab.flows(20e6), lab.options.samples or DAY // STRIDE
    work = flows, lab.patterns(), samples
    standing = lab.measure("incremental", snapshots, *work, True, lab.empty_folder())
    anew = lab.measure("recomputed", snapshots, *work, False, lab.empty_folder())
    lab.agree("incremental against recomputed", standing.added, anew.added)
    lab.figure("speed of incremental over recomputed, a snapshot", anew.seconds / standing.seconds, at_least=42)
    storing = lab.measure("only stored", snapshots, flows, {}, samples, False, lab.empty_folder()).seconds
    lab.figure("the same, less the time of storing", ratio(anew.seconds - storing, standing.seconds - storing))


@ours.warmed
def snapshots(flows: Flows, patterns: Mapping[str, str], samples: int, standing: bool, folder: Path) -> Outcome:
    """The mean time to take in a stride and know its live matches, and those matches at each snapshot."""
    first_day, strides = _split(flows, samples)
    seconds, live, seen = [], Counter[str](), {}
    with ours.Job(flows, patterns if standing else {}, {"window": DAY}).open(folder) as store:
        for number, arrivals in enumerate([first_day, *strides]):
            start = time.perf_counter()
            snapshot = store.ingest(arrivals)
            for name, pattern in patterns.items():
                if standing:
                    live[name] += snapshot[name].added_count - snapshot[name].removed_count
                else:
                    live[name] = store.count(pattern)
                seen[f"{name} at snapshot {number}"] = live[name]
            seconds.append(time.perf_counter() - start)
    return Outcome(seconds=fmean(seconds[1:]), added=seen)


def _split(flows: Flows, samples: int) -> tuple[pa.Table, list[pa.Table]]:
    strides = list(replace(flows, stride=STRIDE).strides())
    first_day = [arrivals for start, arrivals in strides if start < strides[0][0] + DAY]
    return pa.concat_tables(first_day), [arrivals for _, arrivals in strides[len(first_day) :][:samples]]
