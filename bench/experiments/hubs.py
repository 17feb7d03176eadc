"""Ten times the edges through one hub, for rules whose answers grow no faster than their input."""

import time
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

import mnemonic_store as ms

from .. import ours
from ..lab import Lab
from ..outcome import Outcome

RELAY = "MATCH (a)-[x]->(b)-[y]->(c) WHERE x.time < y.time"
RULES = {
    "equal numbers": f"{RELAY} AND x.request = y.request WITHIN 1m",
    "equal texts": f"{RELAY} AND x.token = y.token WITHIN 1m",
    "a band": f"{RELAY} AND y.request >= x.request - 1 AND y.request < x.request + 1 WITHIN 1m",
    "an inequality": f"{RELAY} AND y.bytes > 100 * x.bytes WITHIN 1m",
    "a quotient": f"{RELAY} AND y.bytes / x.bytes > 100 WITHIN 1m",
    "an existence": "MATCH (a)-[x]->(b) WHERE EXISTS { MATCH (b)-[y]->() WHERE y.bytes > 100 * x.bytes }",
    "distinct": f"{RELAY} WITHIN 1m RETURN DISTINCT b",
    "a path": "MATCH (a)-[p*3..4]->(b) WHERE ALL((e, f) IN steps(p) WHERE e.time < f.time) WITHIN 1m",
}
HUB = -1


def run(lab: Lab) -> None:
    most = max(lab.rows(200_000) // 2, 100)

    def measure(rule: str, spokes: int, requests: int) -> Outcome:
        name = f"{rule}, {requests:,} requests of {min(spokes, requests):,} hosts"
        return lab.measure(name, relay, rule, requests, min(spokes, requests), lab.options.seed, lab.empty_folder())

    for rule in RULES:
        for spokes, hosts in ((most, "many"), (5, "few")):
            small, large = lab.in_turns(partial(measure, rule, spokes), (most // 10, most))
            lab.figure(f"{rule}, {hosts} hosts: ten times the edges", large.seconds / small.seconds, at_most=12)


@ours.warmed
def relay(rule: str, requests: int, spokes: int, seed: int, folder: Path) -> Outcome:
    """Within a second all requests reach the hub, and within the next it passes each on to some host."""
    rng, hub, request = np.random.default_rng(seed), np.full(requests, HUB), np.tile(np.arange(requests), 2)
    sources, targets = rng.integers(spokes, size=(2, requests))
    ends = {"src": np.concatenate([sources, hub]), "dst": np.concatenate([hub, targets])}
    values = {"request": request, "token": request.astype(str), "bytes": rng.integers(60, 1500, 2 * requests)}
    edges = pa.table(ends | values | {"time": np.arange(2 * requests) / requests})
    with ms.open(folder, window="1d") as store:
        store.watch("q", RULES[rule], count=True)
        start = time.perf_counter()
        added = store.ingest(edges)["q"].added_count
        return Outcome(seconds=time.perf_counter() - start, added={"q": added})
