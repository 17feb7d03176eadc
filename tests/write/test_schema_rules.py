"""Input and queries that do not fit each other are refused, whichever comes first."""

from datetime import timedelta

import pytest

import mnemonic_store as ms
from support.small_graphs import HOP

CHAIN = "MATCH (a)-[x]->(b)-[y]->(c)"
UNTIMED = [{"src": "a", "dst": "b", "size": 9, "tick": 1}, {"src": "b", "dst": "c", "size": 7, "tick": 2}]


def test_input_that_a_standing_query_cannot_use_is_refused_and_never_skipped(store, tmp_path):
    (file := tmp_path / "transfers.csv").write_text(f"src,dst,time,value\na,b,1,{10**25}\nb,c,2,{10**24}\n")
    store.watch("large", f"{HOP} WHERE x.value > 1e18")
    for on_error in ("stop", "skip"):
        with pytest.raises(ms.InputError, match=r"transfers.csv.*the query 'large'.*text.*value=float"):
            store.ingest(ms.read(file, on_error=on_error))
        assert store.info()["events"] == 0
    assert store.ingest(ms.read(file, types="value=float"))["large"].added_count == 2


def test_a_query_that_cannot_use_the_store_s_values_is_refused(store):
    store.ingest([{"src": "a", "dst": "b", "time": 1, "branch": "040417"}])
    for ask in (store.match, store.count, lambda pattern: store.watch("q", pattern)):
        with pytest.raises(ms.PatternError, match=r"branch.*text"):
            ask(f"{HOP} WHERE x.branch = 40417")
    assert store.info()["queries"] == {}


def test_vertices_that_a_standing_query_cannot_use_are_refused(store):
    accounts = [{"name": "a", "opened": "2024-03-01"}]
    store.watch("young", f"{HOP} WHERE x.time - a.opened < 30d")
    with pytest.raises(ms.InputError, match=r"the query 'young'.*opened=time"):
        store.add_vertices(accounts)
    store.add_vertices(accounts, types="opened=time")
    assert store.ingest([{"src": "a", "dst": "b", "time": "2024-03-20"}])["young"].added_count == 1


@pytest.mark.parametrize(
    ("settings", "pattern", "stride", "span"),
    [
        ({"window": "3d"}, CHAIN, None, "the window of 3d"),
        ({"window": timedelta(hours=1)}, CHAIN, None, "the window of 1h"),
        ({}, f"{CHAIN} WITHIN 1h", None, "the query 'q'"),
        ({}, f"{CHAIN} WHERE y.time - x.time < 30s", None, "the query 'q'"),
        ({}, CHAIN, "10m", "the stride"),
    ],
)
def test_a_span_with_a_unit_needs_a_time_column(opened, settings, pattern, stride, span):
    opened(**settings).watch("q", pattern)
    store = opened()
    with pytest.raises(ms.InputError, match=f"no time column.*{span}.*--columns time=tick"):
        list(store.stream(UNTIMED, stride))
    assert sum(each["q"].added_count for each in store.stream(ms.read(UNTIMED, columns="time="), stride)) == 1
    store.delete([{"src": "a", "dst": "b"}])
    assert store.count(f"{CHAIN} WITHIN 1h") == 0


def test_a_bare_span_counts_edges_and_a_later_one_with_a_unit_is_refused(store):
    store.watch("q", f"{CHAIN} WITHIN 5")
    assert store.ingest(UNTIMED)["q"].added_count == 1
    for ask in (store.count, lambda pattern: store.watch("later", pattern)):
        with pytest.raises(ms.PatternError, match="no time column"):
            ask(f"{CHAIN} WITHIN 1h")


def test_within_on_one_edge_is_refused(store):
    with pytest.raises(ms.PatternError, match=r"the query 'q'.*WINDOW"):
        store.watch("q", f"{HOP} WITHIN 5m")


def test_a_flow_log_s_field_gives_way_to_no_namesake_of_another_type(store, tmp_path):
    (log := tmp_path / "netflow").write_text("5,1,Comp1,Comp2,6,Port01,80,1,1,1,1\n")
    store.ingest([{"src": "a", "dst": "b", "time": 1, "Protocol": "tcp"}])
    store.ingest(ms.read(log))
    assert store.count(f"{HOP} WHERE x.protocol = 6") == store.count(f"{HOP} WHERE x.Protocol = 'tcp'") == 1


def test_a_query_that_names_the_reply_is_told_of_one_way_records_once_in_each_run(opened, tmp_path):
    opened().watch("q", f"{HOP} WHERE x.dst_bytes > 0")
    for start in (100, 200):
        (log := tmp_path / f"{start}.log").write_text(
            f"2 1 eni-1 10.0.0.1 10.0.0.2 5 445 6 1 40 {start} 300 ACCEPT OK\n"
        )
        with pytest.warns(ms.StoreWarning, match="nfdump -B") as told:
            opened().ingest(ms.read(log))
        assert len(told) == 1
    with pytest.warns(ms.StoreWarning, match="nfdump -B"):
        opened().count(f"{HOP} WHERE x.dst_packets > 0")
