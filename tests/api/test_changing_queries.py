"""Other values for a query's parameters, and an edit of its text: each reports just how the rows differ."""

import random
from collections import Counter

import pytest

import mnemonic_store as ms
from mnemonic_store._graph import index
from mnemonic_store._graph.graph import Graph

EDGE = "MATCH (a)-[x]->(b)"
HOSTS = [f"h{n}" for n in range(8)]
pytestmark = pytest.mark.filterwarnings("ignore:the query .* (starts from now|one step of the clock)")


def flows(first, count, seed=0):
    rng = random.Random(seed)
    return [
        {"src": rng.choice(HOSTS), "dst": rng.choice(HOSTS), "time": time, "port": rng.randrange(4)}
        for time in range(first, first + count)
    ]


def rows(table, columns=None):
    names = columns or [name for name in table.column_names if name != "_event"]
    return Counter(map(str, table.select(names).to_pylist()))


def draw_hosts(rng):
    return rng.sample(HOSTS, rng.randrange(5))


RULES = {
    "either end": (f"{EDGE} WHERE a.name IN $v OR b.name IN $v", None, draw_hosts),
    "a chain": (f"{EDGE}-[y]-(c) WHERE NOT b.name IN $v AND y.port = 1 AND x.time < y.time", None, draw_hosts),
    "a path": ("MATCH (a)-[p*1..2 {port: $v}]->(b)", None, lambda rng: rng.randrange(4)),
    "suffixes": (f"{EDGE} WHERE ANY(s IN $v WHERE b.name ENDS WITH s) RETURN DISTINCT a", None, draw_hosts),
    "absence": (f"{EDGE} WHERE NOT EXISTS {{ (b)-->(c) WHERE c.name IN $v WITHIN 9 AFTER x }}", None, draw_hosts),
    "a threshold": (f"{EDGE} WITH a, count(*) AS n WHERE n >= $v RETURN a", None, lambda rng: rng.randrange(2, 8)),
    "a span": (f"{EDGE}-[y]->(c) WITHIN $v RETURN a", None, lambda rng: rng.randrange(1, 6)),
    "a simulation": (f"{EDGE}-->(c) WHERE a.name IN $v", "dual-simulation", draw_hosts),
}


@pytest.mark.parametrize("most_amended", [10**6, 6], ids=["amended", "rebuilt"])
def test_the_changes_add_up_to_the_rows_and_none_is_repeated(opened, monkeypatch, most_amended):
    monkeypatch.setattr(index.Index, "_most_amended", most_amended)
    rng, store = random.Random(most_amended), opened(window=40, memory_window=10, batch_size=16)
    values, live = {name: draw(rng) for name, (_, _, draw) in RULES.items()}, {name: Counter() for name in RULES}
    for name, (pattern, semantics, _) in RULES.items():
        store.watch(name, pattern, semantics, params={"v": values[name]})

    def take(snapshot):
        for name, changes in snapshot.items():
            live[name].update(rows(changes.added))
            live[name].subtract(rows(changes.removed))

    for turn in range(4):
        take(store.ingest(flows(20 * turn, 20, turn)))
        store = opened() if turn == 2 else store
        for name, (pattern, semantics, draw) in RULES.items():
            values[name] = draw(rng)
            take(snapshot := store.set_params(name, {"v": values[name]}))
            assert +live[name] == rows(store.match(pattern, semantics, params={"v": values[name]})), name
            assert not rows(snapshot[name].added) & rows(snapshot[name].removed), name
            assert set(snapshot[name].removed_reasons.to_pylist()) <= {"changed"}
        take(store.delete(ids=[20 * turn + 3]))
        assert store.check() == []
    take(store.advance(1000))
    assert not any(count for counts in live.values() for count in counts.values())


def test_a_name_added_to_a_list_is_one_event_and_reads_only_its_edges(store, monkeypatch):
    names = [f"other{n}" for n in range(200)]
    store.watch("q", f"{EDGE} WHERE a.name IN $bad AND x.port < $most", params={"bad": names, "most": 9})
    store.watch("same", f"{EDGE} WHERE a.name IN $bad AND x.port < 9", params={"bad": names})
    store.ingest(edges := flows(0, 50))
    with monkeypatch.context() as patch:
        patch.delattr(Graph, "scan")
        patch.delattr(index.Index, "adopt")
        snapshot = store.set_params("q", {"bad": [*names, "h1"]})
    assert sorted(snapshot["q"].added["x.id"].to_pylist()) == [e["time"] for e in edges if e["src"] == "h1"]
    assert set(snapshot["q"].added["_event"].to_pylist()) == {50}
    assert store.set_params("q", {"most": 9})["q"].added_count == 0
    assert store.info()["events"] == 51
    later = store.ingest([{"src": "h1", "dst": "h2", "time": 51, "port": 1}])
    assert (later["q"].added_count, later["same"].added_count) == (1, 0)
    shown = store.info()["queries"]["q"]["params"]
    assert (shown["most"], shown["bad"]["items"]) == (9, 201)


def test_a_query_that_is_given_its_first_values_again_does_not_take_the_changed_list(store):
    pattern = f"{EDGE}-[y]->(c) WHERE a.name IN $bad"
    store.watch("q", pattern, params={"bad": ["h1"]})
    store.ingest(flows(0, 30))
    store.set_params("q", {"bad": ["h2"]})
    store.unwatch("q")
    store.watch("q", pattern, params={"bad": ["h1"]})
    assert set(store.ingest(flows(30, 30, 1))["q"].added["a"].to_pylist()) == {"h1"}


@pytest.mark.parametrize(
    ("name", "params", "words"),
    [
        ("other", {}, "no standing query named 'other'"),
        ("q", {"prot": 1}, "no parameter 'prot'; it has: 'port'"),
        ("q", {"port": "ssh"}, "compares a number with text"),
        ("q", {"port": None}, "never true"),
    ],
)
def test_values_that_are_refused_change_nothing(store, name, params, words):
    store.watch("q", f"{EDGE} WHERE x.port = $port", params={"port": 1})
    store.ingest(flows(0, 5))
    with pytest.raises(ms.Error, match=words):
        store.set_params(name, params)
    assert (store.info()["events"], store.info()["queries"]["q"]["params"]) == (5, {"port": 1})


@pytest.mark.parametrize("params", [{"bad": ["h1", "h2"]}, {"least": 2}])
def test_rows_that_parameters_add_have_their_evidence(store, params):
    rule = f"{EDGE} WHERE a.name IN $bad WITH a, count(*) AS n WHERE n >= $least RETURN a, n"
    store.watch("q", rule, params={"bad": ["h1"], "least": 1 if "bad" in params else 99}, evidence=True)
    store.ingest(flows(0, 40))
    (row,) = store.set_params("q", params)["q"].added.to_pylist()
    assert [edge["src"] for edge in row["_evidence"]["edges"]] == [row["a"]] * row["n"]


def test_comments_and_spacing_are_no_part_of_a_query(store):
    store.watch("q", f"{EDGE} WHERE x.port > 1")
    added = store.ingest(flows(0, 20))["q"].added_count
    reworded = "// mine\nmatch (a) - [x] -> (b)\n  where x.port>1;"
    assert store.watch("q", reworded, backfill=True)["q"].added_count == 0
    assert [store.info()["queries"]["q"][key] for key in ("pattern", "added")] == [reworded, added]
    store.watch("sum", f"{EDGE} RETURN x.port+1")
    assert store.watch("sum", f"{EDGE} RETURN x.port + 1")["sum"].added.column_names == ["x.port+1", "_event"]


@pytest.mark.parametrize("count", [False, True])
@pytest.mark.parametrize(
    ("old", "new", "identity"),
    [
        ("WHERE x.port < 2", "WHERE x.port > 0 RETURN *", ["x.id"]),
        ("WHERE x.port < 2 RETURN a, b", "-[y]->() WHERE x.port > 0 AND y.id = x.id + 1 RETURN b, a", ["a", "b"]),
        ("-[p*1..2]->(c) WHERE x.port = 0 WITHIN 5", "-[p*2..3]->(c) WHERE x.port = 0 WITHIN 7", ["x.id", "p.id"]),
        ("WITH a, count(*) AS n WHERE n <= 4", "WITH a, count(*) AS m, max(x.port) AS n WHERE m >= 4", ["a"]),
    ],
)
def test_an_edit_removes_the_rows_that_are_gone_and_adds_only_new_ones(store, old, new, identity, count):
    store.watch("q", f"{EDGE} {old}", count=count)
    store.ingest(flows(0, 40))
    before, after = (rows(store.match(f"{EDGE} {clauses}"), identity) for clauses in (old, new))
    changes = store.watch("q", f"{EDGE} {new}", backfill=True, count=count)["q"]
    assert before - after
    assert after - before
    assert (changes.removed_count, changes.added_count) == ((before - after).total(), (after - before).total())
    if not count:
        assert (rows(changes.removed, identity), rows(changes.added, identity)) == (before - after, after - before)
        assert set(changes.removed_reasons.to_pylist()) == {"changed"}
        assert changes.removed.column_names == changes.added.column_names
    totals = store.info()["queries"]["q"]
    assert totals["added"] - totals["removed"] == after.total()


def test_matches_that_look_alike_are_told_apart_by_their_edges(store):
    store.watch("q", f"{EDGE} WHERE x.port = 1 RETURN a")
    store.ingest({"src": ["u", "u"], "dst": ["v", "v"], "time": [1, 2], "port": [1, 2]})
    changes = store.watch("q", f"{EDGE} WHERE x.port = 2 RETURN a", backfill=True)["q"]
    assert (changes.added_count, changes.removed_count) == (1, 1)


@pytest.mark.parametrize(
    ("old", "new", "counts"),
    [
        ("RETURN a, b", "RETURN a, b, x.port", (0, 0)),
        ("RETURN a, x.port", "WHERE x.port = 1 RETURN a", (0, 1)),
        ("RETURN a", "RETURN b", (3, 0)),
        ("WITH a, count(*) AS n WHERE n = 1 RETURN n", "WITH a, count(*) AS n WHERE n = 2 RETURN n", (1, 1)),
        ("WITH a, b, count(*) AS n RETURN a, n", "WITH a, b, count(*) AS n RETURN a, b, n", (0, 0)),
    ],
)
def test_rows_keep_their_identity_whichever_part_of_it_is_shown(store, old, new, counts):
    store.watch("q", f"{EDGE} {old}")
    store.ingest({"src": ["u", "u", "w"], "dst": ["v", "v", "v"], "time": [1, 2, 3], "port": [1, 2, 1]})
    changes = store.watch("q", f"{EDGE} {new}", backfill=True)["q"]
    assert (changes.added_count, changes.removed_count) == counts


def test_an_edit_without_backfill_only_removes_and_one_of_the_identity_starts_anew(store):
    store.watch("q", f"{EDGE} WHERE x.port < 2")
    store.ingest(flows(0, 40))
    changes = store.watch("q", f"{EDGE} WHERE x.port > 0")["q"]
    assert (changes.added_count, changes.removed_count) == (0, store.count(f"{EDGE} WHERE x.port = 0"))
    changes = store.watch("q", f"{EDGE} RETURN DISTINCT a", backfill=True)["q"]
    assert (changes.added_count, changes.removed_count) == (len(HOSTS), 0)
