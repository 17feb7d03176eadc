"""An update reports the difference in each query's rows, and nothing else."""

import random

import numpy as np
import pytest

import mnemonic_store as ms
from mnemonic_engine.index import memory_tier
from mnemonic_store._graph import incident_edges
from mnemonic_store._write import declarations

pytestmark = pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")
QUERIES = {
    "labelled": ("MATCH (a:Bad)-[x]->(b)-[y]->(c) WHERE x.time < y.time", None),
    "limits": ("MATCH (a)-[x]->(b)-[y]->(c) WHERE a.rank < c.rank", None),
    "sites": ("MATCH (a)-->(b) WITH a.site AS site, count(*) AS n WHERE n > 6 RETURN site", None),
    "dual": ("MATCH (a:Bad)-->(b)-->(c) WHERE c.rank > 0", "dual-simulation"),
    "strong": ("MATCH (a:Bad)-->(b)-->(c) WHERE b.site = 'x'", "strong-simulation"),
}


def rows_of(table):
    return {tuple(row.values()) for row in table.select([c for c in table.column_names if c != "_event"]).to_pylist()}


def events(store):
    return store.info()["events"]


@pytest.mark.parametrize("seed", range(3))
def test_the_changes_add_up_to_the_one_off_rows(opened, monkeypatch, seed):
    monkeypatch.setattr(declarations, "_BYTES_AT_ONCE", 100)
    rng, store = random.Random(seed), opened(window=30, memory_window=10, batch_size=7)
    store.add_vertices([{"name": "0", "rank": 1, "site": "x"}])
    held, updated = {name: set() for name in QUERIES}, set()
    for name, (pattern, semantics) in QUERIES.items():
        store.watch(name, pattern, semantics)
    values = {"label": ["Bad", "Good", None], "rank": [0, 1, 2, None], "site": ["x", "y", None]}
    for step in range(24):
        if is_update := step % 3 > 0:
            names, fields = rng.choices("0123456789", k=rng.choice([1, 6])), rng.sample(list(values), 2)
            snapshot = store.update_vertices(
                {"name": names} | {f: rng.choices(values[f], k=len(names)) for f in fields}
            )
        else:
            ends = {end: rng.choices("0123456789", k=12) for end in ("src", "dst")}
            snapshot = store.ingest(ends | {"time": range(4 * step, 4 * step + 12)})
        for name, (pattern, semantics) in QUERIES.items():
            old, held[name] = held[name], rows_of(store.match(pattern, semantics))
            if is_update:
                changes = snapshot[name]
                assert (rows_of(changes.added), rows_of(changes.removed)) == (held[name] - old, old - held[name])
                assert changes.added_count + changes.removed_count == len(held[name] ^ old)
                updated |= {name} if held[name] != old else set()
        if step % 8 == 7:
            store = opened()
    assert len(updated) >= 4


def test_a_key_that_only_other_dicts_have_removes_no_value(store):
    store.update_vertices([{"name": "a", "site": "x"}, {"name": "b", "flag": 1}])
    with pytest.raises(ms.InputError, match=r"row 0 .* lacks 'site'.*give it None"):
        store.update_vertices([{"name": "a", "flag": 1}, {"name": "b", "site": "y", "flag": 1}])
    assert store.vertices()["site"].to_pylist() == ["x", None]
    store.update_vertices([{"name": "a", "site": None}, {"name": "b", "flag": 2}])
    assert store.vertices()["site"].to_pylist() == [None, None]


def test_columns_replace_and_empty_cells_remove(store):
    store.add_vertices([{"name": "a", "label": "Host", "site": "x", "rank": 1}])
    store.ingest([{"src": "a", "dst": "b", "time": 0}])
    store.update_vertices({"name": ["a", "a"], "label": ["Other", None], "rank": [7, 2.5]})
    assert store.vertices().to_pylist()[0] == {"name": "a", "label": None, "site": "x", "rank": 2.5}
    assert events(store) == 2
    store.update_vertices({"name": ["a", "b"], "label": [None, None], "site": ["x", None]})
    assert events(store) == 2


def test_an_updated_label_wins_over_what_edges_bring(opened, tmp_path):
    edge = {"src": "a", "dst": "b", "src_label": "Comp", "dst_label": "Comp"}
    opened(window=10).ingest([edge | {"time": 0}])
    opened().update_vertices({"name": ["a", "b"], "label": ["Scanner", None]})
    (tmp_path / "more.graph").write_text("t 0\nv a Comp\nv b Comp\ne a b\n")
    store = opened()
    for edges in ([edge | {"time": 1}], [edge | {"time": 100}], ms.read(tmp_path / "more.graph", format="graph")):
        store.ingest(edges)
        assert store.vertices()["label"].to_pylist() == ["Scanner", None]


def test_a_bad_table_changes_nothing_and_lets_a_stream_go_on(store):
    store.watch("q", "MATCH (a)-->(b) WHERE a.rank > 1")
    store.add_vertices([{"name": "a", "rank": 1}])
    added = 0
    for snapshot in store.stream({"src": ["a"] * 3, "dst": ["b"] * 3, "time": [0, 10, 20]}, stride=10):
        with pytest.raises(ms.InputError, match="rank"):
            store.update_vertices({"name": ["b", "a"], "label": ["B", "A"], "rank": [None, "high"]})
        added += snapshot["q"].added_count + store.update_vertices([{"name": "a", "rank": 2}])["q"].added_count
    assert added == 3 and events(store) == 4 and store.vertices()["label"].null_count == 2


@pytest.mark.parametrize("passes", [0, 10**9])
def test_a_flag_finds_its_edges_in_both_tiers_by_a_pass_or_by_lists(tmp_path, monkeypatch, passes):
    monkeypatch.setattr(memory_tier, "PASSES_FOR_A_SORT", passes)
    monkeypatch.setattr(incident_edges, "FEWEST_SLOTS_FOR_A_THREAD", 10)
    src, dst = np.random.default_rng(0).integers(20, size=(2, 1000))
    with ms.open(tmp_path / "store", memory_window=500, threads=2) as store:
        store.ingest({"src": src, "dst": dst, "time": np.arange(1000)})
        store.delete(ids=np.arange(0, 1000, 7))
        store.watch("rule", "MATCH (a)-[x]->(b) WHERE a.flagged OR b.flagged RETURN x.id", "homomorphism")
        for host in (3, 4, 5):
            added = store.update_vertices([{"name": host, "flagged": True}])["rule"].added["x.id"].to_pylist()
            is_new = ((src == host) | (dst == host)) & ~np.isin([src, dst], range(3, host)).any(axis=0)
            assert sorted(added) == [edge for edge in np.flatnonzero(is_new) if edge % 7]
        assert store.check() == []
