"""A hub whose lists fit neither the search's cache nor its buffers."""

import numpy as np
import pyarrow as pa
import pytest

import mnemonic_store as ms
from mnemonic_engine.search.workers import Workers
from mnemonic_store._api.control import Control

REQUESTS, HUB = 8000, -1
CACHE_BYTES, BUFFER_BYTES = 200_000, 1_000_000
RULES = {
    "an equality": "MATCH (a)-[x]->(b)-[y]->(c) WHERE x.time < y.time AND x.request = y.request",
    "a path": "MATCH (a)-[p*3..4]->(b) WHERE ALL((e, f) IN steps(p) WHERE e.time < f.time)",
}


@pytest.fixture(autouse=True)
def little_room(monkeypatch):
    init = Workers.__init__
    monkeypatch.setattr(Workers, "__init__", lambda self, threads, *_: init(self, threads, CACHE_BYTES, BUFFER_BYTES))
    monkeypatch.setattr(Workers, "lend", lambda *_: None)
    monkeypatch.setenv("MNEMONIC_STORE_DEBI", "off")  # it would drop all the path's seeds in a graph so small


def relay(store, rule, hosts):
    (sources, targets), hub = np.random.default_rng(0).integers(hosts, size=(2, REQUESTS)), np.full(REQUESTS, HUB)
    ends = {"src": np.concatenate([sources, hub]), "dst": np.concatenate([hub, targets])}
    edges = pa.table(ends | {"request": np.tile(np.arange(REQUESTS), 2), "time": np.arange(2 * REQUESTS)})
    store.watch("q", RULES[rule], count=True)
    assert store.ingest(edges)["q"].added_count == (rule == "an equality") * np.count_nonzero(sources != targets)


@pytest.mark.parametrize("hosts", [5, REQUESTS])
@pytest.mark.parametrize("rule", RULES)
def test_it_is_read_a_few_times_and_not_for_each_seed(rule, hosts, tmp_path):
    with ms.open(tmp_path, threads=1) as store:
        relay(store, rule, hosts)
        statistics = Control.of(store).statistics()
    assert REQUESTS < statistics["entries_read"] + statistics["visited"] < 500 * REQUESTS


def test_the_threads_share_the_memory_and_give_their_files_back(monkeypatch, tmp_path):
    end, sizes = Workers._end, []

    def buffers(searches):
        return [some for one in searches for some in (one.stack, one.cursor.lists, one.cursor.scan.found)]

    def measured(workers, searches):
        sizes.append(sum(8 * buffer.capacity for buffer in buffers(searches) if not buffer.has_overflowed))
        end(workers, searches)
        assert not any(buffer.has_overflowed for buffer in buffers(searches))

    monkeypatch.setattr(Workers, "_end", measured)
    with ms.open(tmp_path, threads=2) as store:
        relay(store, "a path", REQUESTS)
    assert 0 < max(sizes) <= BUFFER_BYTES
