"""Each query's edges visited, and its seconds in the index and in the search."""

import numpy as np
import pytest

TRIANGLE = "MATCH (a)-[x:{0}]->(b)-[y:{0}]->(c)-[z:{0}]->(a)"


def random_edges(count, label, seed=0):
    src, dst = np.random.default_rng(seed).integers(40, size=(2, count))
    return {"src": src, "dst": dst, "label": [label] * count, "time": [0] * count}


def test_work_is_charged_to_the_query_that_did_it_and_outlasts_the_opener(opened):
    store = opened()
    store.ingest([{"src": 0, "dst": 1, "label": label, "time": 0} for label in "AB"])
    for label in "AB":
        store.watch(label, TRIANGLE.format(label), count=True, backfill=True)
    before = store.info()["status"]["search_edges_visited"]
    for _ in store.stream(random_edges(300, "A")):
        store.count(TRIANGLE.format("A"))
    status = opened().info()["status"]
    assert status["search_edges_visited"]["A"] > before["A"] + 300
    assert status["search_edges_visited"]["B"] == before["B"]
    assert min(status["index_seconds"]["A"], status["search_seconds"]["A"]) > 0
    assert status["index_seconds"]["A"] + status["search_seconds"]["A"] == pytest.approx(
        status["work_seconds"]["A"], abs=1e-5
    )


def test_a_one_off_query_is_charged_to_none(store):
    store.watch("q", TRIANGLE.format("A"), count=True)
    store.ingest(random_edges(300, "A"))
    before = store.info()["status"]["search_edges_visited"]
    assert store.count(TRIANGLE.format("A"))
    store.advance(1)
    assert store.info()["status"]["search_edges_visited"] == before


def test_the_edges_that_debi_reads_are_the_index_s(store):
    store.watch("q", f"{TRIANGLE.format('A')} WITHIN 1", count=True)
    store.ingest(random_edges(3000, "A") | {"time": np.arange(3000)})
    assert store.info()["status"]["index_edges_visited"]["q"] >= 3000


def test_a_simulation_visits_edges_too(store):
    store.watch("q", TRIANGLE.format("A"), "dual-simulation", count=True)
    store.ingest(random_edges(60, "A"))
    assert store.info()["status"]["search_edges_visited"]["q"] > 0
