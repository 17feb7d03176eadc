"""Standing simulations against working them out anew: a 24-hour window, strides of 10 minutes on the second day."""

import time
from collections import Counter
from dataclasses import replace
from pathlib import Path
from statistics import fmean

import pyarrow as pa

import mnemonic_store as ms

from .. import ours
from ..lab import Lab
from ..outcome import Outcome, ratio
from ..workloads import DAY, Flows

STRIDE = 600
SAMPLES = 18
RDP, SSH = ":TCP {dst_port: 3389}", ":TCP {dst_port: 22}"
QUERIES = {
    "dual/tcp_cycle": "MATCH (a)-[:TCP]->(b)-[:TCP]->(c)-[:TCP]->(a)",
    "dual/ssh_cycle": f"MATCH (a)-[{SSH}]->(b)-[:TCP]->(c)-[:TCP]->(a)",
    "strong/rdp_cycle": f"MATCH (a)-[{RDP}]->(b)-[{RDP}]->(c)-[:TCP]->(a)",
    "strong/rdp_call_back": f"MATCH (a)-[{RDP}]->(b)-[:TCP]->(a)",
    # The hard case: hubs are related, so that each stride affects most balls.
    "strong/ssh_call_back": f"MATCH (a)-[{SSH}]->(b)-[:TCP]->(a)",
}


def run(lab: Lab) -> None:
    flows, samples = lab.flows(20e6), lab.options.samples or SAMPLES
    alone = lab.measure("no query", snapshots, flows, samples, "", "", False, lab.empty_folder())
    for name, pattern in lab.chosen(QUERIES).items():
        work = flows, samples, pattern, f"{name.partition('/')[0]}-simulation"
        standing = lab.measure(f"{name} incremental", snapshots, *work, True, lab.empty_folder())
        anew = lab.measure(f"{name} recomputed", snapshots, *work, False, lab.empty_folder())
        lab.agree(f"{name}, incremental against recomputed", standing.added, anew.added)
        lab.figure(f"{name}: live rows", standing["live"])
        lab.figure(f"{name}: changes, a stride", standing["changes"])
        lab.figure(f"{name}: speed of incremental over recomputed", ratio(anew.seconds, standing.seconds), at_least=10)
        own = [side.seconds - alone.seconds for side in (anew, standing)]
        lab.figure(f"{name}: the same, less the time to store the edges", ratio(*own))


@ours.warmed
def snapshots(flows: Flows, samples: int, pattern: str, semantics: str, standing: bool, folder: Path) -> Outcome:
    """The mean processor time to take in a stride and know its live rows, and how many those are at each snapshot."""
    first_day, strides = _split(flows, samples)
    seconds, seen, rows = [], {}, Counter[str]()
    with ms.open(folder, window=DAY) as store:
        if standing:
            store.watch("q", pattern, semantics, count=True)
        for number, arrivals in enumerate([first_day, *strides]):
            start = time.process_time()
            snapshot = store.ingest(arrivals)
            if standing:
                rows["live"] += snapshot["q"].added_count - snapshot["q"].removed_count
                rows["changed"] += snapshot["q"].added_count + snapshot["q"].removed_count if number else 0
            elif pattern:
                rows["live"] = store.count(pattern, semantics)
            seconds.append(time.process_time() - start)
            seen[f"snapshot {number}"] = rows["live"]
    details = {"live": rows["live"], "changes": rows["changed"] / len(strides)}
    return Outcome(seconds=fmean(seconds[1:]), added=seen, details=details)


def _split(flows: Flows, samples: int) -> tuple[pa.Table, list[pa.Table]]:
    strides = list(replace(flows, stride=STRIDE).strides())
    first_day = [arrivals for start, arrivals in strides if start < strides[0][0] + DAY]
    return pa.concat_tables(first_day), [arrivals for _, arrivals in strides[len(first_day) :][:samples]]
