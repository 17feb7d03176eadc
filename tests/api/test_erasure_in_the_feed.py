"""An erasure blanks the kept changes that show a vertex, however they spell it, and no others."""

import json
import re

import pytest

pytestmark = pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")
HOP = "MATCH (a)-[x]->(b) "


def rows(store, query="q"):
    return [change["match"] for change in store.changes() if change["query"] == query and change["change"] == "added"]


@pytest.mark.parametrize("name", ["ann", "安娜", 'é/"\\\x7f\u2028😀ann'])
def test_rows_that_show_the_vertex_are_blanked_though_their_queries_are_gone(opened, name):
    store, other = opened(keep_changes=100), f"{name}e"
    store.add_vertices([{"name": name, "mail": "her@home", "id": 4711}, {"name": other, "mail": "a@b", "id": 1}])
    values = ["a.name", "'u:' + a.name", "b.name + '/' + toUpper(a.name) + '!'", "[a.name]", "a.mail", "a.ID"]
    values += ["'<' + a.mail + '>'", "CASE WHEN x.time < 0 THEN b.name ELSE a.name END"]
    patterns = [f"{HOP} RETURN {value} AS shown, x.port AS port" for value in values]
    patterns += [
        f"{HOP} WITH x.port AS port, collect(a.name) AS names WITH port, names AS shown RETURN shown, port",
        f"{HOP} CALL (x, b) {{ MATCH (c)-[y]->(b) WHERE y.port = x.port RETURN max(c.name) AS shown }} RETURN shown",
    ]
    for number, pattern in enumerate(patterns):
        store.watch(f"q{number}", pattern)
    store.ingest({"src": [name, other], "dst": ["pc", "pc"], "time": [1, 2], "port": [22, 80]})
    before = [rows(store, f"q{number}") for number in range(len(patterns))]
    store.unwatch("q1")
    store.watch("q2", f"{HOP} RETURN count(*) AS shown")
    store.erase(name)
    for number, (hers, others) in enumerate(before):
        assert rows(store, f"q{number}")[:2] == [dict.fromkeys(hers), others], patterns[number]
    assert "her@home" not in json.dumps(list(store.changes()))


VALUES = ["a.mail", "b.mail", "x.path", "x.amount", "x.label", "toUpper(split(x.path, '/')[1])", "left(a.name, 3)"]
VALUES += ["a.mail + ':' + x.path", "[x.path, b.mail]", "coalesce(x.path, 'none')", "split(x.path, '/')"]
FORMS = [f"{HOP} RETURN {{}} AS shown", f"{HOP} RETURN DISTINCT {{}} AS shown"]
OF_GROUPS = [
    f"{HOP} WITH x.port AS port, collect(x.path) AS paths, max(b.mail) AS mail, count(*) AS n RETURN paths, mail",
    f"{HOP} WITH a, count(*) AS n RETURN a.mail",
    "MATCH (a)-[p*1..2]->(b) RETURN p[0].path AS shown",
    f"{HOP} CALL (b) {{ MATCH ()-[y]->(b) RETURN max(y.path) AS shown }} RETURN shown",
]


def test_earlier_values_and_those_of_edges_that_are_gone_are_blanked(opened):
    store = opened(window=10, keep_changes=100)
    patterns = [form.format(value) for form in FORMS for value in VALUES] + OF_GROUPS
    for number, pattern in enumerate(patterns):
        store.watch(f"q{number}", pattern)
    store.add_vertices([{"name": name, "mail": f"{name[:3]}@old"} for name in ("anna", "bob", "carl", "dora")])
    hers = {"src": "anna", "dst": "anna2", "label": "annual", "path": "/annex/1", "amount": 47.11, "port": 1}
    others = {"src": "bob", "dst": "carl", "label": "PAY", "path": "/tmp/2", "amount": 2.0, "port": 2}
    store.ingest([hers | {"time": 1}, hers | {"src": "anna2", "dst": "anna", "path": "/annex/2", "time": 2}])
    store.update_vertices([{"name": "anna", "mail": "ann@new"}])
    store.watch("q2", FORMS[0].format("x.path").replace("RETURN", "WHERE x.time > 1 RETURN"), backfill=True)
    store.advance(20)
    kept = len(list(store.changes()))
    given = store.ingest([others | {"time": 20}])
    assert given["q0"].added.column_names == ["shown", "_event"]
    before = list(store.changes(after=kept - 1))
    assert before[0]["match"] == {"shown": "bob@old"} and len(before) == len(patterns)
    store.erase("anna")
    assert list(store.changes(after=kept - 1)) == before
    left = [change for change in store.changes() if re.search(r"annex|annual|ann@|47\.11", json.dumps(change), re.I)]
    assert left == []


def test_a_match_keeps_the_values_of_other_edges_that_are_gone(opened):
    store = opened(window=10, keep_changes=100)
    store.watch("q", f"{HOP} RETURN a, x.path")
    store.watch("sums", f"{HOP} WITH a, sum(x.size) AS size RETURN a, size")
    store.watch("users", f"{HOP} RETURN DISTINCT split(b.name, '@')[0] AS user")
    store.ingest({"src": ["a", "b"], "dst": ["c@x", 'd"@x'], "time": [1, 2], "path": ["one", "two"], "size": [1, 2]})
    store.advance(50)
    store.compact()
    store.erase("c@x")
    assert rows(store) == [{"a": None, "x.path": None}, {"a": "b", "x.path": "two"}]
    assert rows(store, "sums") == [{"a": "a", "size": 1}, {"a": "b", "size": 2}]
    assert rows(store, "users") == [{"user": None}, {"user": 'd"'}]


def test_a_name_that_is_joined_without_a_mark_goes_too(opened):
    store = opened(keep_changes=100)
    store.watch("q", f"{HOP} RETURN a.name + b.name AS pair, x.id")
    store.ingest({"src": ["ann", "bob"], "dst": ["pc", "pc"]})
    store.erase(["ann", ""])
    assert rows(store) == [{"pair": None, "x.id": 0}, {"pair": "bobpc", "x.id": 1}]


def test_another_text_that_spells_the_name_is_blanked_alone(opened):
    store = opened(keep_changes=100)
    store.watch("q", f"{HOP} RETURN b, x.path", evidence=True)
    store.watch("dual", HOP, "dual-simulation")
    store.ingest({"src": ["a", "a.b"], "dst": ["a-pc", "pc"], "time": [1, 2], "path": ["/home/a", "/home/ab"]})
    store.ingest({"src": ["c"], "dst": ["pc"], "time": [3], "path": ["/home/a/"]})
    store.erase("a")
    assert [list(row.values()) for row in rows(store)] == [[None, None], ["pc", "/home/ab"], ["pc", None]]
    shown = [change for change in store.changes() if "evidence" in change]
    assert [list(change["evidence"]["edges"][0].values()) for change in shown] == [
        [0, None, None, None, 1, None],
        [1, "a.b", "pc", None, 2, "/home/ab"],
        [2, "c", "pc", None, 3, None],
    ]
    assert [change.get("erased") for change in shown] == [True, None, True]
    assert {row["vertex"] for row in rows(store, "dual") if row["variable"] == "a"} == {None, "a.b", "c"}


def test_a_number_is_an_integer_name_only_where_it_was_made_from_one(opened):
    store = opened(keep_changes=100)
    store.add_vertices([{"name": 1, "role": "user"}, {"name": 5, "role": "user"}])
    store.watch("q", f"{HOP} RETURN a AS who, x.port AS port, x.agent AS agent, count(*) AS n")
    store.watch("roles", f"{HOP} RETURN a.role")
    store.watch("strong", HOP, "strong-simulation")
    store.ingest({"src": [1, 5], "dst": [7, 8], "port": [22, 1], "agent": ["ssh", "curl/1.1"]})
    store.erase(1)
    assert [list(row.values()) for row in rows(store)[:2]] == [[None] * 4, [5, 1, "curl/1.1", 1]]
    assert rows(store, "roles")[:2] == [{"a.role": None}, {"a.role": "user"}]
    assert not any(1 in row.values() for row in rows(store, "strong"))


def test_origins_go_with_their_changes(opened):
    store = opened(keep_changes=10)
    store.watch("q", HOP)
    store.ingest({"src": ["a"], "dst": ["b"], "time": [1]})
    assert store._session.manifest.changes.origins
    store.advance(100)
    assert not store._session.manifest.changes.origins
