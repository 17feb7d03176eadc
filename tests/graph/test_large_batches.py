"""A large batch reads its lists from all runs together, and finds what a store in memory does."""

import numpy as np
import pytest

import mnemonic_store as ms
from mnemonic_store._api.control import Control

pytestmark = pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")
PATTERNS = {
    "two hops": "MATCH (a)-->(b)-->(c)",
    "undirected": "MATCH (a)--(b)--(c)--(a)",
    "joined": "MATCH (a)-[x]->(b)-[y]->(c) WHERE x.amount = y.amount AND x.time < y.time WITHIN 50000s",
    "selective": "MATCH (a)-[x]->(b)-[y]->(c) WHERE y.amount = 0",
}


def payments(first, count):
    """Vertex 0 is a hub, whose lists are too long for an excerpt."""
    rng = np.random.default_rng(first)
    src, dst = rng.integers(20_000, size=(2, count)) * (rng.random((2, count)) > 0.005)
    return {"src": src, "dst": dst, "time": first + np.arange(count), "amount": rng.integers(10, size=count)}


def test_counts_on_disk_are_those_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr("mnemonic_engine.index.merge_policy.SMALL", 0)
    counts = []
    for memory_window in (None, 0):
        with ms.open(tmp_path / str(memory_window), window=80_000, memory_window=memory_window) as store:
            for first in range(0, 80_000, 10_000):
                store.ingest(payments(first, 10_000))
            for name, pattern in PATTERNS.items():
                store.watch(name, pattern, count=True)
            snapshots = store.ingest(payments(80_000, 5000)), store.delete(ids=np.arange(10_000, 80_000, 20))
            counts.append([(changes.added_count, changes.removed_count) for s in snapshots for changes in s.values()])
            assert (len(store.info()["runs"]) > 4) == (memory_window == 0)
    assert counts[0] == counts[1]
    assert all(map(any, counts[0]))


def test_a_lookup_reads_few_frames_however_many_runs_there_are(tmp_path, monkeypatch):
    monkeypatch.setattr("mnemonic_engine.index.merge_policy.SMALL", 0)
    with ms.open(tmp_path / "store", window=60_000, memory_window=0) as store:
        for first in range(0, 60_000, 2000):
            store.ingest(payments(first, 2000))
        store.watch("q", PATTERNS["two hops"], count=True, report="added")
        edges = payments(60_000, 200)
        found = store.ingest(edges | {end: edges[end] + 1 for end in ("src", "dst")})["q"].added_count
        assert len(store.info()["runs"]) >= 25
        assert found / 2 < Control.of(store).statistics()["frames_decoded"] < 2 * found
