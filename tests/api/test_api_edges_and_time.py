"""Names, ids, attributes, times and durations."""

from datetime import UTC, datetime, timedelta, timezone

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import mnemonic_store as ms
from support.small_graphs import HOP, column, edges, rows


def test_attributes_of_each_type_may_be_missing_and_may_come_later(store):
    store.ingest(edges("aa1 aa1"))
    attributes = {"size": 2**62, "share": 0.5, "ok": False, "user": "é"}
    store.ingest(edges("ab2", label="TCP", **attributes))
    first, twin, last = store.edges().to_pylist()
    assert first == {"id": 0, "src": "a", "dst": "a", "label": None, "time": 1} | dict.fromkeys(attributes)
    assert twin == first | {"id": 1}
    assert last == {"id": 2, "src": "a", "dst": "b", "label": "TCP", "time": 2} | attributes


def test_a_number_and_its_digits_are_one_vertex(store):
    store.ingest([{"src": "007", "dst": "7"}])
    store.ingest(pa.table({"src": [7], "dst": [8]}))
    assert rows(store.edges(), "src", "dst") == [("007", "7"), ("7", "8")]
    assert store.info()["vertices"] == 3
    assert store.edges(vertex=7) == store.edges(vertex="7") == store.edges()


@pytest.mark.parametrize("kind", [pa.table, pd.DataFrame, pl.DataFrame])
def test_integer_columns_make_a_store_of_integer_names(opened, kind):
    opened().ingest(kind({"src": [7], "dst": [-8]}))
    store = opened()
    store.ingest([{"src": "7", "dst": "9"}])
    for name in ("ann", "007"):
        with pytest.raises(ms.InputError, match="integer"):
            store.ingest([{"src": name, "dst": "9"}])
    assert rows(store.match(HOP), "a", "b") == [(7, -8), (7, 9)]


@pytest.mark.parametrize("other", [{"label": "Server"}, {"site": "south"}])
def test_a_vertex_changes_only_when_it_has_no_live_edge(store, other):
    vertex = {"name": "a", "label": "Comp", "site": "north"}
    store.add_vertices([vertex])
    store.ingest(edges("ab1"))
    store.add_vertices([vertex])
    with pytest.raises(ms.InputError, match="live edges"):
        store.add_vertices([vertex | other])
    store.advance(200)
    store.add_vertices([vertex | other])
    store.ingest(edges("ab200"))
    assert store.match(f"{HOP} RETURN a AS name, a.label AS label, a.site AS site").to_pylist() == [vertex | other]


def test_what_was_declared_outlives_the_edges_and_what_came_with_them_need_not(store):
    store.add_vertices([{"name": "a", "label": "Comp"}])
    store.ingest(edges("ab1", dst_label="IP"))
    with pytest.raises(ms.InputError, match="IP"):
        store.ingest(edges("ab2", dst_label="Comp"))
    store.advance(200)
    store.compact()
    assert store.info()["vertices"] == 1
    store.ingest(edges("ab200", dst_label="Comp"))
    assert store.count("MATCH (:Comp)-->(:Comp)") == 1


def test_late_edges_use_up_an_id_and_deletions_and_skipped_rows_do_not(opened, tmp_path):
    (tmp_path / "in.csv").write_text("op,src,dst,time\n+,a,b,500\n+,a,b,1\n-,a,b,\n+,,b,501\n+,c,d,502\n")
    store = opened(window=100)
    with pytest.warns(ms.StoreWarning):
        store.ingest(ms.read(tmp_path / "in.csv", on_error="skip"))
    assert column(store.edges(), "id") == [2]
    store.delete(ids=[2])
    store.compact()
    store = opened()
    store.ingest(edges("ab503"))
    assert column(store.edges(), "id") == [3]


def test_time_is_exact_to_the_microsecond(opened):
    store = opened(window="1s")
    store.ingest([{"src": "a", "dst": "b", "time": time} for time in (1700000000.000001, 1700000000.000002)])
    store.advance(1700000001.000002)
    assert column(store.edges(), "time") == [1700000000.000002]


def test_dates_are_utc_and_come_back_as_timestamps(store):
    noon = datetime(2024, 3, 1, 12, tzinfo=UTC)
    store.ingest([{"src": "a", "dst": "b", "time": noon.replace(tzinfo=None)}])
    store.ingest([{"src": "a", "dst": "b", "time": noon.astimezone(timezone(timedelta(hours=2)))}])
    snapshot = store.ingest(edges(f"ab{int(noon.timestamp())}"))
    assert column(store.edges(since="2024-03-01T12:00", until=noon), "time") == [noon] * 3
    assert (snapshot.time, store.info()["clock"]) == (noon, "2024-03-01T12:00:00+00:00")
    with pytest.raises(ms.Error):
        store.advance(10**11 * 2.6)  # past the last date


def test_a_store_that_first_got_numbers_gives_numbers(store):
    store.ingest(edges("ab1"))
    assert store.ingest([{"src": "a", "dst": "b", "time": datetime(1970, 1, 1, 0, 1)}]).time == 60
    assert column(store.edges(), "time") == [1, 60]


@pytest.mark.parametrize(("time", "clock"), [("1e-3", 0.001), ("-5", -5), ("2024-03-01", "2024-03-01T00:00:00+00:00")])
def test_a_first_advance_decides_the_kind_of_time(store, time, clock):
    store.advance(time)
    assert store.info()["clock"] == clock


def test_without_a_time_column_time_is_the_id(store):
    for _ in range(2):
        store.ingest({"src": ["a", "b"], "dst": ["b", "c"]})
    assert column(store.edges(), "time") == column(store.edges(), "id") == [0, 1, 2, 3]


def test_durations(opened):
    spellings = {
        "90s": 90,
        "10m": 600,
        "24h": 86_400,
        "3d": 259_200,
        "500ms": 0.5,
        7: 7,
        "8": 8,
        timedelta(hours=1): 3600,
    }
    for spelling, seconds in spellings.items():
        assert opened(memory_window=spelling).info()["settings"]["memory_window"] == seconds
