"""Deletions among many parallel edges take the right ones, read each edge only a few times, and keep the budget."""

import tracemalloc
from collections import Counter, defaultdict, deque

import numpy as np
import pytest

import mnemonic_store as ms
from mnemonic_engine.index import memory_tier
from mnemonic_store._api.control import Control
from mnemonic_store._storage import block_format, block_reader, log, mapped_columns
from mnemonic_store._storage.tombstones import PAGE_IDS, Tombstones

pytestmark = pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")
TIERS = {"disk": {"memory_window": 0}, "chains": {}, "sections": {}}


@pytest.fixture(params=TIERS)
def store(request, tmp_path, monkeypatch):
    monkeypatch.setattr(memory_tier, "PASSES_FOR_A_SORT", 0 if request.param == "sections" else 10**9)
    with ms.open(tmp_path / "store", window=10**6, batch_size=500, memory="250MB", **TIERS[request.param]) as store:
        yield store
        assert store.check() == []


def between(labels, **columns):
    return {"src": np.full(len(labels), 1), "dst": np.full(len(labels), 2), "label": labels} | columns


@pytest.mark.parametrize("is_in_order", [True, False])
def test_deletions_behind_edges_of_another_label_read_each_edge_a_few_times(store, is_in_order):
    count = 10_000
    times = np.arange(2 * count) if is_in_order else np.random.default_rng(0).permutation(2 * count)
    store.ingest(between(["kept"] * count + ["gone"] * count, time=times))
    store.advance(3 * count)
    store.delete(between(["gone"] * (count - 5) + ["unknown"] * 2000))
    assert store.edges()["id"].to_pylist() == [*range(count), *range(2 * count - 5, 2 * count)]
    assert store.info()["edges"]["missed_deletions"] == 2000
    assert count < Control.of(store).statistics()["entries_read"] < 15 * 2 * count


@pytest.mark.parametrize("vertices", [2, 40])
def test_insertions_deletions_and_expiry_in_any_order_leave_what_a_queue_for_each_label_does(store, vertices):
    rng, count = np.random.default_rng(1), 20_000
    src, dst, labels = rng.integers([vertices, vertices, 2], size=(count, 3)).T
    times = np.arange(count) * 100 - rng.integers(200_000, size=count)
    is_deletion = rng.random(count) < np.linspace(0, 0.6, count)
    queues, clock, next_id = defaultdict(deque), times[0], 0
    for *key, time, deletes in zip(src, dst, labels, times, is_deletion, strict=True):
        queue = queues[tuple(key)]
        if deletes:
            while queue and queue.popleft()[1] < clock - 10**6:
                pass
        else:
            queue.append((next_id, time))
            clock, next_id = max(clock, time), next_id + 1
    store.ingest({"src": src, "dst": dst, "label": labels, "time": times, "op": np.where(is_deletion, "-", "+")})
    live = sorted(edge for queue in queues.values() for edge, time in queue if time >= clock - 10**6)
    assert store.edges()["id"].to_pylist() == live
    assert live and store.info()["edges"]["expired"]


def test_one_deletion_among_more_parallel_edges_than_fit_the_budget(tmp_path):
    count = 1_000_000
    with ms.open(tmp_path / "store", memory="250MB") as store:
        store.ingest({"src": np.full(count, 1), "dst": np.full(count, 2), "time": -np.arange(count)})
        tracemalloc.start()
        try:
            store.delete([{"src": 1, "dst": 2}])
            assert tracemalloc.get_traced_memory()[1] < 10_000_000
        finally:
            tracemalloc.stop()
        assert Control.of(store).statistics()["entries_read"] < count / 4
        assert store.edges(since=-1)["id"].to_pylist() == [1]


def test_deletions_by_id_decode_no_block_that_no_query_needs(tmp_path, monkeypatch):
    count, rng = 300_000, np.random.default_rng(0)
    with ms.open(tmp_path / "store", memory="250MB") as store:
        store.ingest({"src": rng.integers(100, size=count), "dst": rng.integers(100, size=count)})
        store.delete(ids=[0])
        monkeypatch.setattr(block_reader, "read_columns", None)
        store.delete(ids=rng.permutation(np.arange(1, count))[: count // 10])
        assert store.info()["edges"]["deleted"] == 1 + count // 10


def test_deletions_in_random_order_decode_each_page_of_texts_a_few_times(tmp_path, monkeypatch):
    monkeypatch.setattr(log, "BLOCK_ROWS", 100)
    monkeypatch.setattr(log, "_TINY_BYTES", 0)
    monkeypatch.setattr(block_format, "PAGE_BYTES", 200)
    monkeypatch.setattr(block_reader._Cache, "keep", lambda _, key, *kept: kept)
    numbers, decoded, decode = np.arange(1000), Counter(), block_reader.decode_column
    with ms.open(tmp_path / "store") as store:
        store.ingest({"src": numbers, "dst": numbers + 1, "user": [f"u{n}" if n % 3 else None for n in numbers]})
        store.watch("hop", "MATCH (a)-[x]->(b) RETURN a, x.user")
        store.delete(ids=[0])
        monkeypatch.setattr(block_reader, "decode_column", lambda *page: decoded.update([page]) or decode(*page))
        for ids in np.split(np.random.default_rng(0).permutation(numbers[1:])[:300], 30):
            rows = store.delete(ids=ids)["hop"].removed.drop_columns("_event").to_pylist()
            assert rows == [{"a": n, "x.user": f"u{n}" if n % 3 else None} for n in ids]
        assert 0 < max(decoded.values()) <= mapped_columns.FEWEST_VISITS
        for _ in range(mapped_columns.MOST_QUIET_BATCHES):
            store.advance(0)
        assert not store._session._graph.log.cache.mapped._texts


def test_tombstones_keep_their_bits_as_their_range_moves():
    tombstones, ids = Tombstones(None, [], np.zeros), np.array([3, 2, 0]) * PAGE_IDS + 5
    for edge in ids:
        tombstones.cover(edge, 4 * PAGE_IDS)
        tombstones.add(edge[None])
    assert tombstones.has(ids).all() and not tombstones.has(ids + 1).any()
    tombstones.forget_before(2 * PAGE_IDS + 9)
    assert tombstones.has(ids).tolist() == [True, True, False]
