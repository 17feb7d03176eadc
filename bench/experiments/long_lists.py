"""A list of 100,000 names or address ranges against a list of one."""

import time
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

import mnemonic_store as ms

from .. import ours
from ..lab import Lab
from ..outcome import Outcome

ITEMS, HOSTS, CALLS = 100_000, 200_000, 20
CONDITIONS = {"names": "a.name IN $listed", "ranges": "cidr(a.name, $listed)"}


def run(lab: Lab) -> None:
    def measure(kind: str, items: int) -> Outcome:
        return lab.measure(f"{kind} {items}", stream, kind, items, lab.rows(10e6), lab.empty_folder())

    for kind in CONDITIONS:
        one, many = lab.in_turns(partial(measure, kind), (1, ITEMS))
        lab.same_changes(f"{ITEMS:,} {kind} against one", many, one)
        lab.figure(f"time with {ITEMS:,} {kind} over one", many.seconds / one.seconds, at_most=1.5)
        lab.figure(f"seconds to register {ITEMS:,} {kind}", many.details["watch_seconds"])


def addresses(numbers: np.ndarray) -> pa.Array:
    parts = [pa.array(numbers >> shift & 255).cast(pa.string()) for shift in (24, 16, 8, 0)]
    return pc.binary_join_element_wise(*parts, ".")


@ours.warmed
def stream(kind: str, items: int, rows: int, folder: Path) -> Outcome:
    """Hosts end in .1 and further items in .128, so they lie among each other and only the first item fits."""
    rng = np.random.default_rng(0)
    networks = rng.choice(1 << 24, HOSTS, replace=False) << 8
    hosts, others = addresses(networks + 1), addresses(networks[: items - 1] + 128).to_pylist()
    listed = [hosts[0].as_py(), *(f"{other}/25" if kind == "ranges" else other for other in others)]
    src, dst = rng.integers(HOSTS, size=(2, rows))
    src[::100] = 0
    edges = pa.table({"src": hosts.take(src), "dst": hosts.take(dst)})
    with ms.open(folder) as store:
        start = time.perf_counter()
        store.watch(kind, f"MATCH (a)-[x]->(b) WHERE {CONDITIONS[kind]}", params={"listed": listed}, count=True)
        registered, step = time.perf_counter(), -(-rows // CALLS)
        added = sum(store.ingest(edges.slice(first, step))[kind].added_count for first in range(0, rows, step))
        seconds = time.perf_counter() - registered
    return Outcome(seconds=seconds, added={kind: added}, details={"watch_seconds": registered - start})
