"""Against Pathway and Flink: whole streams, and only the rows that the patterns can use."""

import os
import re
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

import duckdb
import pyarrow as pa

import mnemonic_store as ms

from .. import ours, peers
from ..lab import Lab
from ..outcome import Outcome
from ..sql import Chain
from ..workloads import WINDOW, Feed

CHAINS = {"stage_and_leak", "slow_ssh_chain", "copy_then_upload", "bulky_shell_hops"}  # two for each kind of flows
REHEARSED_ROWS = 20_000


def run(lab: Lab) -> None:
    """All read one CSV file, after a rehearsal on its start, and report additions."""
    flows, patterns = lab.flows(2e6), lab.patterns()
    chains = {name: pattern for name, pattern in patterns.items() if name in CHAINS}
    table = Feed(flows.batches()).reader().read_all()
    if chains:
        _compare(lab, "chains", table, chains, goal=10)
        usable = _usable(table, chains)
        lab.figure("usable rows", len(usable))
        _compare(lab, "usable rows", usable, chains, goal=1)
        _compare(lab, "usable rows by strides", usable, chains, goal=1, stride=flows.stride)
    if "triangle" in patterns:
        _compare(lab, "triangle", table, {"triangle": patterns["triangle"]}, goal=10)


def _compare(
    lab: Lab, title: str, table: pa.Table, patterns: Mapping[str, str], goal: int, stride: int | None = None
) -> None:
    files = [lab.scratch / "rehearsal.csv", lab.scratch / "flows.csv"]
    for file, rows in zip(files, (table[:REHEARSED_ROWS], table), strict=True):
        duckdb.from_arrow(rows).write_csv(str(file))
    outcome = lab.measure(f"{title}: ours", stream, files, patterns, stride, lab.empty_folder())
    job = {
        "files": files,
        "texts": {field.name: not pa.types.is_integer(field.type) for field in table.schema},
        "chains": {name: asdict(Chain.parse(pattern)) for name, pattern in patterns.items()},
        "window": WINDOW,
    }
    threads = 1 if stride else len(os.sched_getaffinity(0))  # more slow Pathway's small commits down
    settings = {"pathway": {"stride": stride, "threads": threads}}
    if not stride:  # Flink answers row by row in any case
        settings["flink"] = {}
    for peer, own in settings.items():
        theirs = peers.measure(lab, f"{title}: {peer}", peer, **job, **own)
        lab.agree(f"{title}: ours against {peer}", outcome.added, theirs.added)
        lab.figure(f"{title}: times {peer.title()}'s speed", theirs.seconds / outcome.seconds, at_least=goal)


def _usable(table: pa.Table, patterns: Mapping[str, str]) -> pa.Table:
    """The flows that fit some pattern edge."""
    fits = [" AND ".join(own) for pattern in patterns.values() for own in Chain.parse(pattern).filters.values()]
    return duckdb.from_arrow(table).filter(re.sub(r"\w+\.", "", " OR ".join(fits))).to_arrow_table()


@ours.warmed
def stream(files: list[Path], patterns: Mapping[str, str], stride: int | None, folder: Path) -> Outcome:
    folder.mkdir()
    for file in files:
        with ms.open(folder / file.stem, window=WINDOW) as store:
            for name, pattern in patterns.items():
                store.watch(name, pattern, report="added")
            added, start, cpu_start = Counter[str](), time.perf_counter(), time.process_time()
            for snapshot in store.stream(ms.read(file), stride=stride):
                added.update({name: len(snapshot[name].added) for name in patterns})
            seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start
    return Outcome(seconds=seconds, added=dict(added), details={"cpu_seconds": cpu_seconds})
