"""`trace`, against a twin that sorts all the live edges and walks them one by one."""

import random
from datetime import UTC, datetime

import pytest

import mnemonic_store as ms
from mnemonic_store._execution import time_order


def naive_trace(edges, vertex, since=None, until=None, backward=False, passes=lambda edge: True, max_hops=None):
    hops, rows = {vertex: 0}, []
    for edge in sorted(edges, key=lambda edge: (edge["time"], edge["id"]), reverse=backward):
        via, other = (edge["dst"], edge["src"]) if backward else (edge["src"], edge["dst"])
        is_in_time = (since is None or edge["time"] >= since) and (until is None or edge["time"] <= until)
        if is_in_time and passes(edge) and via in hops and other not in hops:
            hops[other] = hops[via] + 1
            rows.append({"vertex": other, "via": via, "id": edge["id"], "time": edge["time"], "hops": hops[other]})
    return [row for row in rows if max_hops is None or row["hops"] <= max_hops]


CONDITIONS = {
    None: lambda edge: True,
    "e.port <> 22 AND e.time % 7 > 0": lambda edge: edge["port"] not in (22, None) and edge["time"] % 7 > 0,
    "e:TCP OR e.id < 150": lambda edge: edge["label"] == "TCP" or edge["id"] < 150,
}


@pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")
@pytest.mark.parametrize("disorder", [0, 3, 60])
@pytest.mark.parametrize("is_held", [True, False])
def test_it_agrees_with_its_twin_on_ties_and_disorder(opened, monkeypatch, disorder, is_held):
    rng, on_disk = random.Random(disorder), []
    sort = time_order._sorted_on_disk
    monkeypatch.setattr(time_order, "_sorted_on_disk", lambda pieces: on_disk.append(1) or sort(pieces))
    monkeypatch.setattr(time_order, "_HELD_BYTES", 1 if is_held else 200_000_000)
    monkeypatch.setattr("mnemonic_store._storage.log.BLOCK_ROWS", 32)
    store = opened(window=50, late="drop", threads=2, memory_window=10)
    times = [n // 10 - rng.randint(0, disorder) * (rng.random() < 0.3) for n in range(600)]
    ends = {end: rng.choices(range(60), k=600) for end in ("src", "dst")}
    values = {"label": rng.choices(["TCP", "UDP"], k=600), "port": rng.choices([22, 80, 443, None], k=600)}
    store.ingest({**ends, "time": times, **values})
    store.delete(ids=[*rng.sample(range(600), 40), *range(300, 360)])
    live, most = store.edges().to_pylist(), 0
    for _ in range(25):
        where, since, until = rng.choice([*CONDITIONS]), rng.choice([None, 0, 20]), rng.choice([None, 45])
        asked = {"since": since, "until": until, "backward": rng.random() < 0.5, "max_hops": rng.choice([None, 0, 3])}
        rows = store.trace(vertex := rng.randrange(60), where=where, **asked).to_pylist()
        assert rows == naive_trace(live, vertex, passes=CONDITIONS[where], **asked)
        most = max(most, len(rows))
    assert most > 20
    assert bool(on_disk) == (disorder > 0 and not is_held)


def edges(*triples):
    return [{"src": src, "dst": dst, "time": time} for src, dst, time in triples]


def test_of_equal_times_the_lower_id_comes_first(store):
    store.ingest(edges(("b", "x", 5), ("a", "b", 5), ("b", "c", 5)))
    assert store.trace("a")["vertex"].to_pylist() == ["b", "c"]
    assert store.trace("c", backward=True)["vertex"].to_pylist() == ["b", "a"]
    assert store.trace("x", backward=True)["vertex"].to_pylist() == ["b"]


def test_hops_are_those_of_the_first_arrival_though_a_later_route_is_shorter(store):
    store.ingest(edges(("a", "b", 1), ("b", "c", 2), ("a", "c", 3), ("c", "a", 4)))
    assert store.trace("a")["hops"].to_pylist() == [1, 2]
    assert store.trace("a", max_hops=1)["vertex"].to_pylist() == ["b"]


def test_dates_come_back_as_dates(store):
    moment = datetime(2024, 3, 1, 12, 0, 0, 1, tzinfo=UTC)
    store.ingest(edges(("a", "b", moment)))
    assert store.trace("b", since="2024-03-01", backward=True)["time"].to_pylist() == [moment]


def test_a_name_that_the_store_lacks_gives_no_rows_and_a_warning(store):
    store.ingest(edges(("a", "b", 1)))
    with pytest.warns(ms.StoreWarning, match="no vertex named 'A'"):
        assert store.trace("A").schema == store.trace("a").schema


@pytest.mark.parametrize(
    ("asked", "error", "words"),
    [
        ({"where": "e.prot = 22"}, ms.PatternError, "nearest name is 'port'"),
        ({"where": "e.port = 'ssh'"}, ms.PatternError, "port"),
        ({"where": "x.port = 22"}, ms.PatternError, "x"),
        ({"max_hops": -1}, ms.UsageError, "max_hops"),
        ({"since": "soon"}, ms.UsageError, "since"),
    ],
)
def test_a_mistake_is_an_error_and_not_an_empty_trace(store, asked, error, words):
    store.ingest([{"src": "a", "dst": "b", "time": 1, "port": 22}])
    with pytest.raises(error, match=words):
        store.trace("a", **asked)
