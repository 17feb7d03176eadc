"""The edges that come with an added row are those that were behind it at its event."""

import random

import pytest

import mnemonic_store as ms
from mnemonic_store._views.evidence import stages

pytestmark = pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")
WINDOW = 60


def chains(live):
    return [(x, y) for x in live for y in live if x["dst"] == y["src"] and x["src"] != y["dst"]]


def ends(live, **wanted):
    return [edge for edge in live if wanted.items() <= edge.items()]


def busy_pairs(live, row):
    own = ends(live, src=row["a"])
    return [edge for edge in own if len(ends(own, dst=edge["dst"])) >= 5]


def before(live, row):
    (x,) = ends(live, id=row["id"])
    earlier = ends(live, src=x["src"])
    return [x, *(y for y in earlier if (x["time"] - 9, -1) <= (y["time"], y["id"]) < (x["time"], x["id"]))]


def answered(live, row):
    """The edges of `a` that one of the same size follows from their target, and all those that follow."""
    pairs = [(x, y) for x in ends(live, src=row["a"]) for y in ends(live, src=x["dst"], size=x["size"])]
    return sum(pairs, ())


def repeated(live, row):
    own = (before(live, x) for x in ends(live, src=row["a"], size=0) if x["time"] - 9 >= live[-1]["time"] - WINDOW)
    return [edge for edges in own if len(edges) > 3 for edge in edges]


def relayed(live, row):
    def seen(x):
        return [y for y in live if (x["time"] - 9, -1) <= (y["time"], y["id"]) < (x["time"], x["id"])]

    own = (x for x in ends(live, src=row["a"], size=0) if x["time"] - 9 >= live[-1]["time"] - WINDOW)
    pairs = ((x, pair) for x in own for pair in chains(seen(x)) if pair[0]["src"] == row["a"])
    return [edge for x, pair in pairs for edge in (x, *pair)]


def short_paths(live, row):
    small = ends(live, size=0)
    paths = [(x,) for x in small] + chains(small)
    return [
        e for p in paths if p[0]["src"] == row["a"] and (on := ends(live, src=p[-1]["dst"], size=1)) for e in (*p, *on)
    ]


def outdone(live, row):
    sent = {edge["src"]: len(ends(live, src=edge["src"])) for edge in live}
    larger = {m: [edge for edge in ends(live, dst=m) if edge["size"] > n % 4] for m, n in sent.items()}
    return [edge for m, edges in larger.items() if edges for edge in edges + ends(live, src=m)]


# Each query, and the edges behind a row of it.
RULES = {
    "MATCH (a)-[p*1..2]->(b) WHERE ALL(e IN p WHERE e.size = 0) WITHIN 2s": lambda live, row: [
        edge for edge in live if edge["id"] in row["p.id"]
    ],
    "MATCH (a)-->() WITH a, count(*) AS n WHERE n % 4 = 0 RETURN a": lambda live, row: ends(live, src=row["a"]),
    "MATCH (a)-->(b)-->(c) WITH count(*) AS n WHERE n % 7 = 0 RETURN n": lambda live, _: sum(chains(live), ()),
    "MATCH (a)-->(b) WITH a, b, count(*) AS n WHERE n >= 5 WITH a, count(*) AS m WHERE m = 2 RETURN a": busy_pairs,
    "MATCH (a)-[x]->() WHERE COUNT { MATCH (a)-->() WITHIN 9s BEFORE x } >= 5 RETURN x.id AS id": before,
    "MATCH (a)-[x {size: 0}]->() WHERE NOT EXISTS { MATCH (a)-->() WITHIN 2s AFTER x } RETURN x.id AS id": (
        lambda live, row: ends(live, id=row["id"])
    ),
    """MATCH (m)-->() WITH m, count(*) AS sent CALL (m) { MATCH (m)--() RETURN count(*) AS both }
    WITH m, sent, both WHERE both > 2 * sent RETURN m""": lambda live, row: (
        ends(live, src=row["m"]) + ends(live, dst=row["m"])
    ),
    "MATCH (a)--() WITH a, count(*) AS n WITH sum(n % 3) AS m WHERE m = 2 RETURN m": lambda live, _: live,
    "MATCH (a)-[x {size: 0}]->(b) WHERE COUNT { MATCH (b)<--() } % 9 = 0 RETURN b, x.id": lambda live, row: ends(
        live, dst=row["b"]
    ),
    """MATCH (a)-[x]->(b) WHERE EXISTS { MATCH (b)-[y]->() WHERE y.size = x.size }
    WITH a, count(*) AS n WHERE n % 5 = 0 RETURN a""": answered,
    """MATCH (a)-[x {size: 0}]->() WHERE COUNT { MATCH (a)-->() WITHIN 9s BEFORE x } >= 3
    WITH a, count(*) AS n WHERE n % 2 = 0 RETURN a""": repeated,
    """MATCH (a)-[x {size: 0}]->() WHERE EXISTS { MATCH (a)-->()-->() WITHIN 9s BEFORE x }
    WITH a, count(*) AS n WHERE n % 2 = 0 RETURN a""": relayed,
    """MATCH (a)-[p*1..2]->(b) WHERE ALL(e IN p WHERE e.size = 0) AND (b)-[{size: 1}]->()
    WITH a, count(*) AS n WHERE n % 3 = 0 RETURN a""": short_paths,
    """MATCH (m)-->() WITH m, count(*) AS n WHERE EXISTS { MATCH ()-[y]->(m) WHERE y.size > n % 4 }
    WITH count(*) AS k WHERE k = 3 RETURN k""": outdone,
}


def test_evidence_is_what_was_behind_the_row(tmp_path, monkeypatch):
    monkeypatch.setattr(stages, "MOST_LISTED_APART", 60)
    monkeypatch.setattr(stages, "LISTS_AT_ONCE", 16)
    monkeypatch.setattr(stages, "FEW", 20)
    monkeypatch.setattr(stages, "ALL", 200)
    draw, live, states, found = random.Random(1), [], [], dict.fromkeys(RULES, 0)

    def judge(snapshot, state_at):
        for number, (pattern, behind) in enumerate(RULES.items()):
            for row in snapshot[str(number)].added.to_pylist() if str(number) in snapshot else ():
                clock, edges = state_at(row["_event"])
                wanted, shown = {edge["id"]: edge for edge in behind(edges, row)}, row["_evidence"]["edges"]
                assert (row["_time"], row["_evidence"]["total"]) == (clock, len(wanted)), pattern
                assert len({edge["id"] for edge in shown}) == len(shown) == min(20, len(wanted))
                assert all(edge == wanted[edge["id"]] for edge in shown)
                assert "CALL" in pattern or shown[-1]["id"] == max(wanted)
                found[pattern] += 1

    for start in range(0, 240, 80):
        with ms.open(tmp_path, window=WINDOW, memory_window=20) as store:
            edges = []
            for number in range(start, start + 80):
                src, dst = draw.sample("aabcd", 2)
                dst = "e" if src == dst else dst
                edges.append({"src": src, "dst": dst, "time": number * 3 // 4, "size": draw.randrange(4)})
                live = [edge for edge in live if edge["time"] >= edges[-1]["time"] - WINDOW]
                live.append({"id": number, "label": None, **edges[-1]})
                states.append((edges[-1]["time"], live[:]))
            judge(store.ingest(edges), states.__getitem__)
            for number, pattern in enumerate(RULES):
                judge(store.watch(str(number), pattern, evidence=True, backfill=True), lambda _: states[-1])
            gone = [live.pop(draw.randrange(len(live)))["id"]]
            states.append((states[-1][0], live[:]))
            judge(store.delete(ids=gone), states.__getitem__)
            assert store.check() == []
    assert min(found.values()) >= 2, found


def test_only_added_rows_have_evidence_and_new_attributes_join_it(tmp_path):
    with ms.open(tmp_path, window=5, batch_size=1) as store:
        assert store.watch("q", "MATCH (a)-->(b)", evidence=True)["q"].removed.column_names == ["a", "b", "_event"]
        first = store.ingest([{"src": "a", "dst": "b", "time": 1, "size": 1}])["q"].added
        changes = store.ingest([{"src": "a", "dst": "c", "time": 9, "size": 0.5, "user": "ann"}])["q"]
        assert changes.removed.to_pylist() == [{"a": "a", "b": "b", "_event": 1}]
        assert changes.added.column_names == ["a", "b", "_time", "_rule", "_evidence", "_event"]
        both = ms._base.snapshot.join_tables([first, changes.added])["_evidence"].to_pylist()
        assert [(one["edges"][0]["size"], one["edges"][0]["user"]) for one in both] == [(1, None), (0.5, "ann")]
        with pytest.raises(ms.UsageError, match="evidence has a column _time"):
            store.watch("r", "MATCH ()-[x]->() RETURN x.time AS _time", evidence=True)


@pytest.mark.parametrize("backfill", [False, True])
@pytest.mark.parametrize("semantics", ["dual-simulation", "strong-simulation"])
def test_a_simulation_shows_the_edges_that_witness_a_row(tmp_path, semantics, backfill):
    edges = [{"src": "hub", "dst": "b", "label": "T"}] * 25 + [{"src": "hub", "dst": "c", "label": "T"}]
    edges += [{"src": "hub", "dst": "idle", "label": "T"}, {"src": "b", "dst": "z", "label": "U"}]
    edges += [{"src": "c", "dst": "z", "label": "U"}, {"src": "b", "dst": "hub", "label": "V"}]
    with ms.open(tmp_path) as store:
        if backfill:
            store.ingest(edges)
        snapshot = store.watch("q", "MATCH (x)-[:T]->(y)-[:U]->(w)", semantics, backfill=backfill, evidence=True)
        rows = (snapshot if backfill else store.ingest(edges))["q"].added.to_pylist()
    shown = {row["vertex"]: row["_evidence"] for row in rows if row.get("centre", "hub") == "hub"}
    assert {vertex: one["total"] for vertex, one in shown.items()} == {"hub": 26, "b": 26, "c": 2, "z": 2}
    assert [edge["id"] for edge in shown["hub"]["edges"]] == list(range(6, 26))


def test_a_ball_has_only_its_own_witnesses(tmp_path):
    with ms.open(tmp_path) as store:
        store.watch("q", "MATCH (x)-->(y)", "strong-simulation", evidence=True)
        rows = store.ingest({"src": ["hub"] * 3, "dst": list("abc")})["q"].added.to_pylist()
    of_hub = {
        row["centre"]: [edge["dst"] for edge in row["_evidence"]["edges"]] for row in rows if row["vertex"] == "hub"
    }
    assert of_hub == {"hub": ["a", "b", "c"], "a": ["a"], "b": ["b"], "c": ["c"]}


@pytest.mark.parametrize(
    ("tail", "totals"),
    [
        ("", [1, 1]),
        ("RETURN DISTINCT a", [2]),
        ("AND EXISTS { MATCH (b)-->() } RETURN a", [2]),
        ("AND EXISTS { MATCH (b)-->(c) WHERE c <> a AND c.name > toString(a.risk) } RETURN DISTINCT a", [2]),
    ],
)
def test_rows_that_an_update_or_a_parameter_adds_have_evidence(tmp_path, tail, totals):
    def totals_in(snapshot):
        added = snapshot["q"].added.to_pylist()
        assert {row["_time"] for row in added} == {2}
        return [row["_evidence"]["total"] for row in added]

    with ms.open(tmp_path) as store:
        store.add_vertices([{"name": "a", "risk": 0}])
        store.watch("q", f"MATCH (a)-->(b) WHERE a.risk > $least {tail}", params={"least": 1}, evidence=True)
        store.ingest({"src": list("aab"), "dst": list("bcd"), "time": [0, 1, 2]})
        assert totals_in(store.update_vertices([{"name": "a", "risk": 2}])) == totals
        assert store.set_params("q", {"least": 5})["q"].removed_count == len(totals)
        assert totals_in(store.set_params("q", {"least": 0})) == totals
        store.reset()
        assert store.check() == []


@pytest.mark.parametrize("tail", ["", "RETURN DISTINCT a"])
def test_an_edit_adds_rows_with_evidence_and_repeats_none(tmp_path, tail):
    with ms.open(tmp_path) as store:
        store.watch("q", f"MATCH (a)-[x]->(b) WHERE x.size > 5 {tail}")
        store.ingest({"src": list("ab"), "dst": list("cd"), "size": [9, 1]})
        changes = store.watch("q", f"MATCH (a)-[x]->(b) WHERE x.size > 0 {tail}", evidence=True, backfill=True)["q"]
        assert [row["_evidence"]["edges"][0]["src"] for row in changes.added.to_pylist()] == ["b"]
        changes = store.watch("q", f"MATCH (a)-[x]->(b) WHERE x.size > 5 {tail}", evidence=True, backfill=True)["q"]
        assert (changes.added_count, changes.removed["a"].to_pylist()) == (0, ["b"])
        assert "_evidence" not in changes.removed.column_names
        assert store.check() == []


def test_the_rows_at_a_hub_share_one_reading_of_its_edges(tmp_path, monkeypatch):
    plain, read = stages.Behind.newest, []
    monkeypatch.setattr(stages.Behind, "newest", lambda *lists: read.append(len(lists[-1])) or plain(*lists))
    monkeypatch.setattr(stages, "FEW", 20)
    with ms.open(tmp_path) as store:
        store.ingest({"src": [0] * 1000, "dst": list(range(1, 1001))})
        rule = "MATCH (a)-->(b) WHERE COUNT { MATCH (a)-->() } > 5"
        added = store.watch("q", rule, evidence=True, backfill=True)["q"].added
    assert [one["total"] for one in added["_evidence"].to_pylist()] == [1000] * 1000
    assert sum(read) < 50 * 1000


@pytest.mark.parametrize("members", [100, 2000])
@pytest.mark.parametrize("inner", ["(a)-[:READ]->()", "(a)-[:READ]->()-[:PART_OF]->()"])
def test_the_members_of_a_group_on_a_hub_share_one_reading_of_their_spans(tmp_path, monkeypatch, members, inner):
    plain, read, span = stages.Behind.newest, [], 3000
    monkeypatch.setattr(stages.Behind, "newest", lambda *lists: read.append(len(lists[-1])) or plain(*lists))
    files = list(range(1, span + 1))
    rule = f"""MATCH (a)-[x:SENT]->() WHERE EXISTS {{ MATCH {inner} WITHIN 1d BEFORE x }}
        WITH a, count(*) AS n WHERE n = {members} RETURN a"""
    with ms.open(tmp_path) as store:
        store.watch("q", rule, evidence=True)
        for src, dst, label in [
            ([0] * span, files, "READ"),
            (files, [-1] * span, "PART_OF"),
            ([0] * members, [-2] * members, "SENT"),
        ]:
            added = store.ingest({"src": src, "dst": dst, "label": [label] * len(src), "time": [1] * len(src)})[
                "q"
            ].added
    assert [one["total"] for one in added["_evidence"].to_pylist()] == [members + span * inner.count("->")]
    assert sum(read) < 20 * span
