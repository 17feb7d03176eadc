"""Two one-thread workers against one on a stream of many windows, and what the overlap of slices costs."""

import bz2
import time
from collections.abc import Mapping
from contextlib import nullcontext
from math import ceil
from pathlib import Path

import mnemonic_store as ms

from .. import ours
from ..lab import Lab
from ..outcome import Outcome, ratio
from ..workloads import SPAN

HOUR = 3600
FEWEST_IN_A_WINDOW = 200  # rows: a short stream gets a longer window, or nothing would match
BZIP2_SAMPLE = 10_000_000  # bytes
# The worked example of docs/scaling.md: a bzip2 file a day, and a slice a worker.
DAYS, ROWS_A_DAY, WORKERS = 90, 180e6, 32


def run(lab: Lab) -> None:
    flows = lab.flows(60e6, saved=False)
    csv, patterns = flows.csv_in(lab.options.folder / "data"), lab.patterns()
    job = csv, patterns, max(HOUR, SPAN * FEWEST_IN_A_WINDOW // flows.rows)
    lab.compile_kernels()
    alone = lab.measure("one run, one thread", one_run, *job, lab.empty_folder())
    one, two, many = (
        lab.measure(name, sliced, *job, workers, slices, lab.options.inline)
        for name, workers, slices in [("workers=1", 1, None), ("workers=2", 2, None), ("workers=2 slices=8", 2, 8)]
    )
    for name, side in {"one worker": one, "two workers": two, "8 slices": many}.items():
        lab.same_changes(f"{name} against one run", side, alone)
    lab.figure("speed of two workers over one", one.seconds / two.seconds, at_least=1.6)
    lab.figure("the same, once the cluster is up", ratio(one["passes"], two["passes"]))
    lab.figure("speed of two workers over one run", alone.seconds / two.seconds)
    for name, side in {"as cut by default": two, "with 8 slices": many}.items():
        lab.figure(f"percent more rows, {name}", 100 * side["overlap"] / flows.rows)
        lab.figure(
            f"percent of the slices' time spent warming, {name}", 100 * ratio(side["warming"], side["in slices"])
        )

    rates = {
        "expanding bzip2": bzip2_rate(csv),
        "surveying": ratio(flows.rows, one["surveying"]),
        "warming": ratio(many["overlap"], many["warming"]),
        "searching": ratio(flows.rows, one["in slices"]),
    }
    for name, rate in rates.items():
        lab.figure(f"rows a processor second, {name}", rate)
    for name, days in {"1-hour": 1 / 24, "3-day": 3}.items():
        lab.figure(f"minutes for {DAYS} days on {WORKERS} workers, {name} window", lanl_seconds(rates, days) / 60)


def lanl_seconds(rates: Mapping[str, float], window_days: float) -> float:
    """For the slowest worker, whose warming starts at the end of a file that it must expand first."""
    expanding, surveying, warming, searching = (ROWS_A_DAY / rate for rate in rates.values())
    first_pass = ceil(DAYS / WORKERS) * (expanding + surveying)
    return first_pass + expanding + window_days * (expanding + warming) + DAYS / WORKERS * (expanding + searching)


def bzip2_rate(csv: Path) -> float:
    with csv.open("rb") as file:
        packed = bz2.compress(file.read(BZIP2_SAMPLE))
    start = time.process_time()
    return ratio(bz2.decompress(packed).count(b"\n"), time.process_time() - start)


@ours.warmed
def one_run(csv: Path, patterns: Mapping[str, str], window: int, folder: Path) -> Outcome:
    start = time.perf_counter()
    with ms.open(folder, window=window, threads=1) as store:
        for name, pattern in patterns.items():
            store.watch(name, pattern, count=True)
        changes = store.ingest(ms.read(csv))
    added, removed = (
        {name: getattr(changes[name], count) for name in changes} for count in ("added_count", "removed_count")
    )
    return Outcome(seconds=time.perf_counter() - start, added=added, removed=removed)


def sliced(
    csv: Path, patterns: Mapping[str, str], window: int, workers: int, slices: int | None, inline: bool
) -> Outcome:
    """The time includes starting and stopping the cluster."""
    from distributed import Client

    in_threads = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    start = time.perf_counter()
    with Client(n_workers=workers, threads_per_worker=1, **in_threads) if inline else nullcontext() as client:
        result = ms.replay(csv, patterns, window, client=client, workers=None if inline else workers, slices=slices)
    details = result._seconds | {"overlap": result.overlap}
    return Outcome(seconds=time.perf_counter() - start, added=result.added, removed=result.removed, details=details)
