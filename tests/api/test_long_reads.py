"""Reads that are taken bit by bit: `edges(stream=True)` and `backtest`."""

import pyarrow as pa
import pytest

import mnemonic_store as ms

RELAY = "MATCH (a)-[x]->(b)-[y]->(c) WHERE x.time < y.time"


def chain(first, end):
    return [{"src": n, "dst": n + 1, "time": n, "size": n % 3} for n in range(first, end)]


def test_a_stream_of_edges_has_the_rows_of_the_table(store):
    assert store.edges(stream=True).read_all() == store.edges()
    store.ingest(chain(0, 150))
    store.delete(ids=[70])
    assert isinstance(store.edges(stream=True), pa.RecordBatchReader)
    for choice in ({}, {"vertex": 71}, {"since": 60, "until": 80}):
        assert store.edges(**choice, stream=True).read_all() == store.edges(**choice)


def test_a_long_read_sees_one_commit_whatever_is_written_meanwhile(store):
    store.ingest(chain(0, 50))
    expected, edges, snapshots = store.edges(), store.edges(stream=True), store.backtest(RELAY, stride=10)
    first = next(snapshots)
    store.ingest(chain(1000, 1010))
    store.compact()
    assert edges.read_all() == expected
    assert [snapshot["backtest"].added_count for snapshot in (first, *snapshots)] == [9, 10, 10, 10, 10]


def test_a_store_can_be_filled_from_another(store, tmp_path):
    store.ingest(chain(0, 50))
    with ms.open(tmp_path / "copy") as copy:
        copy.ingest(store.edges(stream=True))
        assert copy.count(RELAY) == 49


def test_a_backtest_takes_the_options_of_watch(store):
    @ms.edge_matcher
    def sized(edge, pattern_edge):
        return edge.size > 0

    store.ingest(chain(0, 150))
    (snapshot,) = store.backtest(f"{RELAY} AND x.time > $t", params={"t": 139}, limit=1, edge_matcher=sized, name="q")
    assert (snapshot["q"].added_count, len(snapshot["q"].added)) == (3, 1)
    assert snapshot["q"].added["x.id"][0].as_py() in (142, 145, 148)
    assert store.info()["queries"] == {}
    with pytest.raises(TypeError, match="colour"):
        store.backtest(RELAY, colour=1)
    with pytest.raises(ms.PatternError):
        store.backtest("MATCH (a)")
