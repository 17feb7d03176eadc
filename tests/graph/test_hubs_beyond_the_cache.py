"""A hub whose lists do not fit the search's cache is still read a few times, and not once for each seed."""

import numpy as np
import pyarrow as pa
import pytest

import mnemonic_store as ms
from mnemonic_engine.index.cursor import Cursor
from mnemonic_engine.search.workers import Workers
from mnemonic_store._api.control import Control

REQUESTS, HUB = 8000, -1
RULES = {
    "an equality": "MATCH (a)-[x]->(b)-[y]->(c) WHERE x.time < y.time AND x.request = y.request",
    "a path": "MATCH (a)-[p*3..4]->(b) WHERE ALL((e, f) IN steps(p) WHERE e.time < f.time)",
}


@pytest.mark.parametrize("hosts", [5, REQUESTS])
@pytest.mark.parametrize("rule", RULES)
def test_the_work_grows_with_the_edges(rule, hosts, monkeypatch, tmp_path):
    init = Cursor.__init__
    monkeypatch.setattr(Cursor, "__init__", lambda cursor, _, most_bytes: init(cursor, 200_000, most_bytes))
    monkeypatch.setattr(Workers, "lend", lambda *_: None)
    monkeypatch.setenv("MNEMONIC_STORE_DEBI", "off")  # it would drop all the path's seeds in a graph so small
    (sources, targets), hub = np.random.default_rng(0).integers(hosts, size=(2, REQUESTS)), np.full(REQUESTS, HUB)
    ends = {"src": np.concatenate([sources, hub]), "dst": np.concatenate([hub, targets])}
    edges = pa.table(ends | {"request": np.tile(np.arange(REQUESTS), 2), "time": np.arange(2 * REQUESTS)})
    with ms.open(tmp_path, threads=1) as store:
        store.watch("q", RULES[rule], count=True)
        assert store.ingest(edges)["q"].added_count == (rule == "an equality") * np.count_nonzero(sources != targets)
        statistics = Control.of(store).statistics()
    assert REQUESTS < statistics["entries_read"] + statistics["visited"] < 500 * REQUESTS
