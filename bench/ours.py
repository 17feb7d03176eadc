"""Our side of the experiments on flows."""

import ctypes
import mmap
import os
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, Literal, TypeVar

import mnemonic_store as ms
from mnemonic_engine.native.jit import LOADERS
from mnemonic_store._api.control import Control

from .outcome import Outcome
from .piping import piped
from .processes import disk_bytes
from .progress import Progress
from .workloads import WINDOW, Feed, Flows

Side = TypeVar("Side", bound=Callable[..., Outcome])


@cache
def load_kernels() -> None:
    """Takes a few edges through every path of a store, so that no clock times the compiler or its cache."""
    cycle = "MATCH (a)-[x]->(b)-[y]->(c)-[z]->(a) WHERE x.time < y.time AND x.size > 0"
    edges = [{"src": f"v{n % 3}", "dst": f"v{(n + 1) % 3}", "time": n, "size": n} for n in range(24)]
    with tempfile.TemporaryDirectory() as folder, ms.open(folder, window=12, memory_window=4, batch_size=4) as store:
        store.watch("counted", cycle, count=True)
        store.watch("listed", cycle)
        store.ingest(edges)
        store.delete([{"src": "v0", "dst": "v1"}])
        store.count(cycle)
        store.count(f"{cycle} RETURN DISTINCT a")
        store.count("MATCH (a)-->(b)", "strong-simulation")
    for load in LOADERS.values():
        load()


def warmed(side: Side) -> Side:
    """Has the worker load the kernels before it starts `side`."""
    vars(side)["prepare"] = load_kernels
    return side


@warmed
def idle() -> Outcome:
    return Outcome()


@dataclass(frozen=True)
class Job:
    """Standing queries, counted over a stream of flows."""

    flows: Flows
    patterns: Mapping[str, str]
    settings: Mapping[str, Any] = field(default_factory=dict)  # for `ms.open`
    report: Literal["all", "added"] = "all"
    strided: bool = True
    evicting: bool = False  # the file, after every stride

    def open(self, folder: Path) -> "ms.Store":
        store = ms.open(folder, **{"window": WINDOW, **self.settings})
        for name, pattern in self.patterns.items():
            store.watch(name, pattern, report=self.report, count=True)
        return store


@warmed
def stream(job: Job, folder: Path) -> Outcome:
    feed, progress = Feed(piped(job.flows)), Progress()
    added, removed = Counter[str](), Counter[str]()
    longest = evicting = 0.0
    with job.open(folder) as store:
        cpu_start, children_start = time.process_time(), _children_seconds()
        start = stride_start = time.perf_counter()
        for snapshot in store.stream(feed.reader(), stride=job.flows.stride if job.strided else None):
            stride_end = time.perf_counter()
            longest = max(longest, stride_end - stride_start)
            for name in job.patterns:
                added[name] += snapshot[name].added_count
                removed[name] += snapshot[name].removed_count
            if job.evicting:
                evict(folder)
                evicting += time.perf_counter() - stride_end
            progress.show(
                feed.rows, job.flows.rows, f"+{added.total():,} -{removed.total():,}, longest {longest:.1f} s"
            )
            stride_start = time.perf_counter()
        seconds, cpu_seconds = time.perf_counter() - start - evicting, time.process_time() - cpu_start
        info = store.info()
        details = {
            "rows": feed.rows,
            "longest_stride": longest,
            "cpu_seconds": cpu_seconds,
            "generator_cpu_seconds": _children_seconds() - children_start,
            "evicting_seconds": evicting,
            "query_seconds": sum(info["status"]["work_seconds"].values()),
            "slots_allocated": info["slots"]["allocated"],
            **{f"edges_{state}": count for state, count in info["edges"].items()},
            **Control.of(store).statistics(),
        }
    removals = dict(removed) if job.report == "all" else {}
    return Outcome(seconds=seconds, disk=disk_bytes(folder), added=dict(added), removed=removals, details=details)


def _children_seconds() -> float:
    """The processor time of the child processes that have ended."""
    return os.times().children_user + os.times().children_system


@warmed
def count(folder: Path, name: str, pattern: str, cache_state: Literal["warm", "cold"] = "warm") -> Outcome:
    """A one-off count on a store that exists."""
    if cache_state == "warm":
        read_through(folder)
    with ms.open(folder, readonly=True) as store:
        if cache_state == "cold":
            evict(folder)
        start = time.perf_counter()
        matches = store.count(pattern)
        return Outcome(seconds=time.perf_counter() - start, added={name: matches})


def evict(folder: Path) -> None:
    """Makes the next reads of an open store come from the disk itself. The system keeps pages that are mapped."""
    for line in Path("/proc/self/maps").read_text().splitlines():
        if line.endswith(str(folder.resolve() / "data.mdb")):
            start, end = (int(bound, 16) for bound in line.split()[0].split("-"))
            ctypes.CDLL(None).madvise(ctypes.c_void_p(start), ctypes.c_size_t(end - start), mmap.MADV_DONTNEED)
    with (folder / "data.mdb").open("rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def read_through(folder: Path) -> None:
    with (folder / "data.mdb").open("rb", buffering=0) as file:
        while file.read(1 << 20):
            pass
