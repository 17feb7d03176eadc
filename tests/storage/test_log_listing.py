"""A commit lists anew only the blocks near those that have changed."""

import random

import pytest

import mnemonic_store as ms
from mnemonic_store._storage import log, log_listing


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(log, "BLOCK_ROWS", 4)
    monkeypatch.setattr(log_listing, "VOLUME_BLOCKS", 3)
    monkeypatch.setattr(log_listing, "NEWEST_BLOCKS", 2)


def edges(first, count):
    return [{"src": f"v{n % 7}", "dst": f"v{n % 5}", "time": n} for n in range(first, first + count)]


def test_a_small_call_writes_only_a_few_entries(tmp_path):
    with ms.open(tmp_path, window=400) as store:
        store.ingest(edges(0, 400))
        for time in range(400, 430):
            before = {blob for blob, _ in store._session.manifest.parts["log_volumes"]}
            store.ingest(edges(time, 1))
            parts = store._session.manifest.parts
            assert len(parts["log"]) <= 8 and len({blob for blob, _ in parts["log_volumes"]} - before) <= 1
        assert store.info()["log"]["blocks"] > 90


@pytest.mark.parametrize("seed", range(2))
def test_the_listing_follows_expiry_deletions_and_reopening(tmp_path, seed):
    rng, live, end = random.Random(seed), set(), 0
    for _ in range(6):
        with ms.open(tmp_path, window=150) as store:
            assert set(store.edges()["id"].to_pylist()) == live
            for _ in range(4):
                store.ingest(edges(end, count := rng.choice([1, 10, 60])))
                end, live = end + count, {n for n in (*live, *range(end, end + count)) if n >= end + count - 151}
                store.delete(ids=(gone := rng.sample(sorted(live), len(live) // 20)))
                live -= set(gone)
            if rng.random() < 0.3:
                store.compact()
            assert store.check() == []
            with store._session.reading() as graph:
                expected = log_listing.Totals.of([block.saved() for block in graph.log.blocks])
                assert log_listing.log_totals(graph.manifest.parts) == pytest.approx(expected)
    assert graph.manifest.parts["log_volumes"] and graph.manifest.edges.expired
