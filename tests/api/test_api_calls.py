"""What each call takes, gives, keeps and refuses."""

import json

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import mnemonic_store as ms
from mnemonic_store._write import writer
from support.small_graphs import CHAIN, HOP, column, edges, rows, ticks

SMALL = "260MB"


def test_a_store_remembers_its_settings_edges_and_queries(opened):
    settings = {"memory_window": 10, "memory": 900_000_000, "threads": 1, "batch_size": 7}
    store = opened(window=100, **settings)
    store.watch("near", f"{CHAIN} WHERE c.name IN $ends", params={"ends": ["c"]})
    store.ingest(edges("ab1"))
    store = opened()
    assert store.info()["window"] == 100 and store.info()["settings"].items() >= settings.items()
    assert rows(store.ingest(edges("bc2 bd3"))["near"].added, "a", "c") == [("a", "c")]


def test_another_window_needs_consent_and_a_longer_one_brings_nothing_back(opened):
    opened(window=10, memory_window=0).ingest(edges("ab1 ab8 ab15"))
    with pytest.raises(ms.StoreError, match="change_window=True"):
        opened(window=100)
    store = opened(window=100, change_window=True)
    assert column(store.edges(), "time") == [8, 15]
    store.watch("hop", HOP, backfill=True)
    assert column(opened(window=5, change_window=True).advance(15)["hop"].removed, "x.time") == [8]


def test_readers_see_the_last_commit_and_cannot_write(store, path):
    with ms.open(path, readonly=True) as one, ms.open(path, readonly=True) as other:
        assert one.count(HOP) == 0
        store.ingest(edges("ab1"))
        assert one.count(HOP) == other.count(HOP) == 1
        writes = [one.compact, one.reset, lambda: one.advance(1), lambda: one.delete(ids=[0])]
        writes += [lambda: one.watch("q", HOP), lambda: one.unwatch("q"), lambda: one.add_vertices([{"name": "v"}])]
        for write in (*writes, lambda: one.ingest(edges("ab2")), lambda: one.stream(edges("ab2"))):
            with pytest.raises(ms.UsageError, match="read-only"):
                write()
    with pytest.raises(ms.UsageError, match="closed"):
        one.info()


def test_the_same_definition_does_nothing_and_another_replaces_it(store):
    store.watch("q", HOP)
    store.ingest(edges("ab1 bc2"))
    assert store.watch("q", HOP, backfill=True)["q"].added_count == 0
    assert store.info()["queries"]["q"]["added"] == 2
    assert store.watch("q", CHAIN, backfill=True)["q"].added_count == store.info()["queries"]["q"]["added"] == 1
    store.unwatch("q")
    with pytest.raises(ms.Error, match="no standing query named 'q'"):
        store.ingest(edges("ab3"))["q"]


def test_count_and_limit_list_less_and_count_all(store):
    store.watch("counted", HOP, count=True)
    store.watch("capped", HOP, limit=2)
    sizes = {name: (changes.added.num_rows, changes.added_count) for name, changes in store.ingest(ticks(5)).items()}
    assert sizes == {"counted": (0, 5), "capped": (2, 5)}
    assert [store.match(HOP, limit=limit).num_rows for limit in (0, 3, 9)] == [0, 3, 5]


@pytest.mark.parametrize("kind", [dict, pa.table, pd.DataFrame, pl.DataFrame, lambda c: pa.table(c).to_pylist()])
def test_a_table_in_memory_with_a_bad_row_changes_nothing(opened, kind):
    store = opened(batch_size=1)
    with pytest.raises(ms.InputError, match="row 2"):
        store.ingest(kind({"src": ["a", "b", None], "dst": ["b", "c", "d"], "extra": [1, 2, 3]}))
    assert (store.info()["events"], store.info()["vertices"], store.info()["attributes"]) == (0, 0, {})
    store.ingest(kind({"src": ["a"], "dst": ["b"]}))
    assert column(store.edges(), "id") == [0]


@pytest.mark.parametrize("is_file", [False, True])
def test_a_file_or_stream_keeps_the_rows_before_a_bad_one(opened, tmp_path, is_file):
    (tmp_path / "in.csv").write_text("src,dst\na,b\n,c\nc,d\n")
    stream = pa.table({"src": ["a", None, "c"], "dst": ["b", "c", "d"]}).to_reader()
    store = opened()
    store.watch("hop", HOP)
    with pytest.raises(ms.InputError) as refusal:
        store.ingest(ms.read(tmp_path / "in.csv") if is_file else stream)
    assert column(refusal.value.snapshot["hop"].added, "a") == column(opened().edges(), "src") == ["a"]


def test_a_result_too_large_for_the_budget_is_refused_and_streams_in_pieces(opened):
    store, hub = opened(memory=SMALL), edges("ah1") * 600 + edges("hb2") * 600
    store.watch("chain", CHAIN)
    with pytest.raises(ms.LimitError, match=r"stream.*limit"):
        store.ingest(hub)
    assert store.info()["events"] == 0
    pieces = [snapshot["chain"].added.num_rows for snapshot in store.stream(hub, stride=10)]
    assert sum(pieces) == 600**2 > 2 * max(pieces)
    with pytest.raises(ms.LimitError, match="limit"):
        store.match(CHAIN)


@pytest.mark.filterwarnings("ignore:.*resuming")
@pytest.mark.parametrize("commit_seconds", [0, 1e9])
def test_leaving_a_stream_early_loses_no_match(opened, tmp_path, monkeypatch, commit_seconds):
    monkeypatch.setattr(writer, "COMMIT_SECONDS", commit_seconds)
    pd.DataFrame(ticks(50)).to_csv(tmp_path / "in.csv", index=False)
    store = opened(batch_size=4)
    store.watch("hop", HOP)
    stream = store.stream(ms.read(tmp_path / "in.csv"), stride=10)
    assert store.info()["events"] == 0
    seen = [time for _ in range(2) for time in column(next(stream)["hop"].added, "x.time")]
    stream.close()
    kept = store.info()["events"]
    assert seen == list(range(20)) and kept == (0 if commit_seconds else 10)
    assert sorted(column(opened().ingest(ms.read(tmp_path / "in.csv"))["hop"].added, "x.time")) == list(range(kept, 50))


def test_other_calls_may_come_between_a_stream_s_snapshots(store):
    counts = []
    for snapshot in store.stream(ticks(30), stride=10):
        store.delete(ids=[snapshot.time])
        counts.append(store.count(HOP))
    assert counts == [9, 18, 27]


def test_edges_leave_memory_when_they_are_older_than_the_memory_window(opened):
    store = opened(memory_window=10, batch_size=5)
    for _ in store.stream(ticks(60)):
        assert store.info()["edges"]["memory"] < 11 + 5
    assert [store.info()["edges"][tier] for tier in ("memory", "disk", "spilled")] == [11, 49, 49]


def test_edges_and_vertices_leave_memory_to_keep_the_budget(opened):
    store = opened(memory=SMALL)
    store.ingest(pa.table({"src": pa.repeat(1, 200_000), "dst": pa.repeat(2, 200_000)}))
    assert store.info()["edges"]["disk"] > 0
    store.add_vertices(pa.table({"name": pa.array(range(400_000))}))
    assert store.info()["vertices"] == 400_000


def test_edges_selects_by_vertex_and_time(store):
    store.ingest(edges("ab1 ca2 aa3 bc4"))
    assert column(store.edges(vertex="a", since=2), "id") == [1, 2]
    assert column(store.edges(since=2, until=2), "id") == [1]
    assert store.edges(vertex="nobody").schema == store.edges().schema


def test_info_is_plain_json_and_a_copy(store):
    store.watch("hop", HOP)
    store.ingest(edges("ab1", port=1))
    info = store.info()
    assert json.loads(json.dumps(info)) == info
    info["attributes"].clear()
    assert store.info()["attributes"] == {"port": "integer"}


def test_a_store_keeps_parameters_as_plain_values_and_never_as_code(opened):
    store = opened()
    store.watch("hop", f"{HOP} WHERE a.name = $name", params={"name": "__import__('os').abort()"})
    with pytest.raises(ms.Error, match="name"):
        store.watch("hop", f"{HOP} WHERE a.name = $name", params={"name": json})
    assert opened().ingest([{"src": "__import__('os').abort()", "dst": "b"}])["hop"].added_count == 1


@pytest.mark.parametrize(
    "arguments",
    [
        {"path": None},
        {"path": ""},
        {"path": "a\0"},
        {"window": "3 weeks"},
        {"window": -1},
        {"window": True},
        {"memory": "lots"},
        {"memory": "1MB"},
        {"threads": 0},
        {"batch_size": 1.5},
        {"reset_every": 0},
        {"readonly": "no"},
        {"readonly": True},
        {"create": False},
    ],
    ids=str,
)
def test_a_refused_open_makes_nothing(path, arguments):
    with pytest.raises(ms.Error):
        ms.open(**{"path": path} | arguments)
    assert not path.exists()


def test_a_wrong_argument_is_named_and_changes_nothing(store, path):
    store.ingest(edges("ab1"))
    before = store.info()
    mistakes = [
        (lambda: store.watch("", HOP), "name"),
        (lambda: store.watch("q", None), "pattern"),
        (lambda: store.watch("q", HOP, semantics="iso"), "semantics"),
        (lambda: store.watch("q", HOP, report="removed"), "report"),
        (lambda: store.watch("q", HOP, count="no"), "count"),
        (lambda: store.watch("q", HOP, limit=-1), "limit"),
        (lambda: store.watch("q", HOP, params=[1]), "params"),
        (lambda: store.unwatch("q"), "'q'"),
        (lambda: store.unwatch(["q"]), "'q'"),
        (lambda: store.ingest(5), "int"),
        (lambda: store.stream(edges("ab2"), stride=0), "stride"),
        (lambda: store.delete(), "ids"),
        (lambda: store.delete(ids=["0"]), "ids"),
        (lambda: store.advance("soon"), "time"),
        (lambda: store.advance(float("nan")), "time"),
        (lambda: store.match("MATCH (a)-[x]->(b) WHERE x.tme > 0"), "'time'"),
        (lambda: store.edges(vertex=1.5), "vertex"),
        (lambda: store.add_vertices([{"label": "Comp"}]), "name"),
        (lambda: store.backup(None), "destination"),
        (lambda: store.backup(path), "exists already"),
        (lambda: store.backup(path / "data.mdb" / "copy"), "cannot make a backup"),
    ]
    for mistake, words in mistakes:
        with pytest.raises(ms.Error, match=words):
            mistake()
    assert store.info() == before


def test_info_has_the_promised_fields_and_its_counters_cover_the_store_s_whole_life(opened):
    store = opened(window=20, memory_window=5, batch_size=1)
    store.watch("hop", HOP)
    store.ingest(ticks(30))
    store.delete(ids=[10])
    with pytest.warns(ms.StoreWarning, match="late"):
        store.ingest(edges("ab0"))
    counters = {"inserted": 30, "live": 20, "expired": 9, "deleted": 1, "late": 1}
    counters |= {"memory": 6, "disk": 14, "spilled": 24}
    query = {"pattern": HOP, "semantics": "isomorphism", "added": 30, "removed": 10}
    slots = store.info()["slots"]
    assert slots["allocated"] + slots["recycled"] == 30 and slots["recycled"] > 20
    for upkeep in (ms.Store.info, ms.Store.compact, ms.Store.reset):
        upkeep(store)
        info = (store := opened()).info()
        assert (info["format"], info["clock"], info["window"], info["vertices"]) == (2, 29, 20, 5)
        assert info["edges"].items() >= counters.items() and info["queries"]["hop"].items() >= query.items()
        assert info["slots"]["recycled"] == slots["recycled"]
        assert 0 < info["bytes"]["used"] <= info["bytes"]["file"]


def test_the_budget_is_2_gb_at_first(store):
    assert store.info()["settings"]["memory"] == 2_000_000_000


def test_every_public_error_derives_from_one():
    errors = [getattr(ms, name) for name in ms.__all__ if name.endswith("Error")]
    assert len(errors) > 1 and all(issubclass(error, ms.Error) for error in errors)
