"""Single sentences of the manual that no larger test is sure to reach."""

import hashlib
from datetime import UTC, datetime

import pytest

import mnemonic_store as ms

pytestmark = pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")
HOP = "MATCH (a)-[x]->(b)"


def hops(*times, **attributes):
    return [{"src": "a", "dst": f"b{time}", "time": time, **attributes} for time in times]


def row(store, pattern, **options):
    (only,) = store.match(pattern, **options).to_pylist()
    return list(only.values())


def test_a_reader_gets_a_page_of_the_feed(opened, path):
    store = opened(keep_changes=100)
    store.watch("q", HOP)
    store.ingest(hops(1, 2, 3, 4))
    with ms.open(path, readonly=True) as reader:
        assert [change["seq"] for change in reader.changes(after=0, limit=2)] == [1, 2]
        assert list(reader.changes(limit=0)) == list(reader.changes(after=3)) == []


def test_a_consumer_amid_the_feed_does_not_hold_up_the_writer(opened, path):
    store = opened(keep_changes=100)
    store.watch("q", HOP)
    store.ingest(hops(1, 2))
    with ms.open(path, readonly=True) as reader:
        assert next(changes := reader.changes())["seq"] == 0
        store.ingest(hops(3))
        store.compact()
        assert next(changes)["seq"] == 1


def test_a_backtest_has_today_s_vertices_and_changes_no_byte(store, path):
    store.ingest(hops(1, 2, 3))
    store.delete(ids=[0])
    store.update_vertices([{"name": "a", "flag": 1}])
    before = hashlib.sha256((path / "data.mdb").read_bytes()).digest()
    with ms.open(path, readonly=True) as reader:
        snapshots = reader.backtest("MATCH (a {flag: 1})-[x]->(b)", name="q")
        assert [id_ for snapshot in snapshots for id_ in snapshot["q"].added["x.id"].to_pylist()] == [1, 2]
    assert hashlib.sha256((path / "data.mdb").read_bytes()).digest() == before


def test_aggregates_of_no_value_and_of_one(store):
    store.ingest([*hops(1, n=4), *hops(2)])
    totals = "count(x.n), sum(x.n), collect(x.n), avg(x.n), min(x.n), stDev(x.n), stDevP(x.n), percentileDisc(x.n, 1)"
    assert row(store, f"{HOP} WHERE x.time = 1 RETURN {totals}") == [1, 4, [4], 4, 4, 0, 0, 4]
    assert row(store, f"{HOP} WHERE x.time = 2 RETURN {totals}") == [0, 0, [], *[None] * 5]


def test_collect_is_sorted_and_a_discrete_percentile_rounds_its_place_up(store):
    store.ingest([edge | {"n": n} for edge, n in zip(hops(1, 2, 3, 4), (40, 10, 30, 20), strict=True)])
    percentiles = ", ".join(f"percentileDisc(x.n, {share})" for share in (0, 0.25, 0.26, 1))
    assert row(store, f"{HOP} RETURN collect(x.n), {percentiles}") == [[10, 20, 30, 40], 10, 10, 20, 40]


def test_the_extremes_of_dates_are_dates(opened):
    store, days = opened(), [datetime(2024, 5, day, tzinfo=UTC) for day in (1, 2)]
    store.ingest(hops(*days))
    assert row(store, f"{HOP} RETURN min(x.time), max(x.time)") == days


def test_an_update_that_changes_nothing_is_no_event(store):
    store.watch("q", f"{HOP} WHERE b.name IN $bad", params={"bad": ["b1"]})
    store.ingest(hops(1))
    for events in (3, 3):
        store.update_vertices([{"name": "a", "flag": 1}])
        store.set_params("q", {"bad": ["b1", "b2"]})
        assert store.info()["events"] == events
    assert store.ingest(hops(2))["q"].added["_event"].to_pylist() == [3]


def test_the_end_of_the_input_reports_no_absence(store):
    store.watch("q", f"{HOP} WHERE NOT EXISTS {{ MATCH (b)-->(a) WITHIN 5 AFTER x }}")
    assert sum(snapshot["q"].added_count for snapshot in store.stream(hops(1, 6), stride=2)) == 0
    assert store.advance(6.000001)["q"].added["b"].to_pylist() == ["b1"]


def test_without_an_anchor_expiry_can_add_a_row(store):
    store.watch("q", f"{HOP} WHERE NOT (b)-->(a)")
    store.ingest([{"src": "b50", "dst": "a", "time": 0}, *hops(50)])
    assert store.advance(101)["q"].added["x.id"].to_pylist() == [1]


def test_an_own_window_may_stand_on_either_side_of_within_and_not_exceed_the_store_s(store):
    store.ingest(hops(1, 8, 9, 12))
    pairs = "MATCH (b)<-[x]-(a)-[y]->(c) WHERE x.id < y.id"
    assert store.count(f"{pairs} WINDOW 4 WITHIN 3") == store.count(f"{pairs} WITHIN 3 WINDOW 4") == 2
    with pytest.raises(ms.PatternError, match="window"):
        store.watch("q", f"{HOP} WINDOW 101")


@pytest.mark.parametrize("clause", ["ORDER BY a", "SKIP 1", "LIMIT 1"])
def test_a_standing_query_has_no_order(store, clause):
    with pytest.raises(ms.PatternError, match=clause.split()[0]):
        store.watch("q", f"{HOP} RETURN a {clause}")


def test_a_simulation_reports_the_net_change_of_each_call(store):
    store.watch("q", HOP, "dual-simulation")
    changes = store.ingest([*hops(1), {"src": "c", "dst": "d", "time": 200}])["q"]
    assert (sorted(changes.added["vertex"].to_pylist()), changes.removed_count) == (["c", "d"], 0)


def test_evidence_has_the_edges_as_they_were_and_the_clock_of_its_event(opened):
    store = opened(window=100, keep_changes=1000)
    store.watch("q", f"{HOP} WITH a, count(*) AS n WHERE n >= 25 RETURN a", evidence=True)
    store.ingest(hops(*range(24), 50, port=22)[::-1])
    store.advance(500)
    added = next(store.changes())
    assert (added["time"], added["evidence"]["total"]) == (50, 25)
    assert [edge["port"] for edge in added["evidence"]["edges"]] == [22] * 20


def test_positions_outlast_a_restart_and_one_above_suffices(opened):
    opened().ingest(hops(1), positions={"p": 5, "q": 5})
    store = opened()
    store.ingest(hops(2), positions={"p": 5, "q": 4})
    store.ingest(hops(3), positions={"p": 4, "q": 6})
    assert (store.positions(), store.edges()["time"].to_pylist()) == ({"p": 5, "q": 6}, [1, 3])


def test_erasing_deletes_edges_as_events_and_keeps_the_ids_in_use(store):
    store.watch("q", HOP)
    store.ingest(hops(1, 2))
    assert store.erase("b2")["q"].removed_reasons.to_pylist() == ["deleted"]
    added = store.ingest(hops(3))["q"].added
    assert (added["x.id"].to_pylist(), added["_event"].to_pylist()) == ([2], [3])
