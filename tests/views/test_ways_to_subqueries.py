"""However a subquery comes by its matches, and however little memory it has, the changes are the same.

The naive model's random cases check the plain way, which reads each span from the log. They are too small for the rest.
"""

import random
import warnings
from collections import Counter

import numpy as np
import pytest

import mnemonic_store as ms
from mnemonic_store._execution import finder
from mnemonic_store._graph import budget
from mnemonic_store._storage import log, overflow
from mnemonic_store._views.subqueries import probes, searched

SPREAD = "RETURN avg(y.size) AS mean, max(y.time) AS last, count(DISTINCT y.tag) AS tags, collect(y.size) AS sizes"
RULES = {
    "first": "MATCH (a)-[x]->(b) WHERE NOT EXISTS { MATCH (a)-->(b) WITHIN 25s BEFORE x }",
    "busy": "MATCH (a)-[x]-() WHERE COUNT { MATCH (a)--() WITHIN 20s AFTER x } % 3 = 1",
    "many": "MATCH (a)-[x]->() WHERE COUNT { MATCH (a)-->() WITHIN 30s BEFORE x } >= 14",
    "new tag": "MATCH (a)-[x]->() WHERE NOT EXISTS { MATCH (a)-[y]->() WHERE y.tag = x.tag WITHIN 30s BEFORE x }",
    "above": f"MATCH (a)-[x]->() CALL (a, x) {{ MATCH (a)-[y]->() WITHIN 20s BEFORE x {SPREAD} }} "
    "WITH x, mean, last, tags, sizes WHERE x.size > mean RETURN x.id AS id, mean, last, tags, sizes",
    "record": "MATCH (a)-[x]->() WHERE NOT EXISTS { MATCH (a)-[y]->() WHERE y.size > x.size WITHIN 9s BEFORE x }",
    "relayed": "MATCH (a)-[x]->(b) WHERE EXISTS { MATCH (b)-->()-->(a) WITHIN 4s AFTER x } WITH a, count(*) AS n "
    "WHERE n > 1 RETURN a, n",
    "balance": "MATCH (a)-[x]->(b) WINDOW 9s WITH a, b, sum(x.size) AS sent "
    "CALL (a) { MATCH ()-[y]->(a) RETURN sum(y.size) AS got } WITH a, b, sent, got WHERE 3 * sent > got "
    "RETURN a, b, got",
}


def history():
    """Ties, stragglers and deletions, among few vertices."""
    draw, rows = random.Random(5), []
    for number in range(330):
        ends = {"src": int(draw.random() ** 2 * 6), "dst": draw.randrange(7)}
        time = number // 3 - (draw.randrange(30) if draw.random() < 0.06 else 0)
        values = {"size": draw.choice([None, *range(9)]), "tag": draw.choice([None, *"abcdefg"])}
        rows.append(ends | values | {"time": time, "op": "-" if draw.random() < 0.06 else "+"})
    return rows


def play(path, **settings):
    found = Counter()
    with warnings.catch_warnings(action="ignore"), ms.open(path, window=60, **settings) as store:
        for name, text in RULES.items():
            store.watch(name, text, lateness=int(name == "busy"))
        for name, changes in store.ingest(history()).items():
            found.update((name, "added", str(row)) for row in changes.added.to_pylist())
            reasons = changes.removed_reasons.to_pylist()
            found.update((name, why, str(row)) for why, row in zip(reasons, changes.removed.to_pylist(), strict=True))
            live = store.match(RULES[name], lateness=int(name == "busy")).to_pylist()
            found.update((name, "live", str(row)) for row in live)
            assert len(live) == changes.added_count - changes.removed_count
        assert store.check() == []
    return found


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    found = play(tmp_path_factory.mktemp("plain"))
    assert {(name, kind) for name in RULES for kind in ("added", "expired", "live")} <= {key[:2] for key in found}
    return found


def counted(monkeypatch, owner, name):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **named: calls.append(given) or real(*given, **named))
    return calls


def test_from_the_index_on_disk(plain, tmp_path, monkeypatch):
    monkeypatch.setattr(log.Log, "cost_between", lambda *_: 2**50)
    searches = counted(monkeypatch, finder.Finder, "at_vertices")
    assert play(tmp_path, batch_size=45, memory_window=5) == plain
    assert len(searches) > 100


def test_from_sliding_tallies(plain, tmp_path, monkeypatch):
    monkeypatch.setattr(log.Log, "cost_between", lambda _, start, end, most: min(end - start, 10**8) // 10**6)
    monkeypatch.setattr(searched, "_SLIDING_COST", 0.5)
    monkeypatch.setattr(finder, "FREE_READING", -10)
    slides = counted(monkeypatch, searched.SearchedSubquery, "_from_log")
    assert play(tmp_path, batch_size=14) == plain
    assert sum(len(spans) == 2 for _, _, spans in slides) > 40


def test_in_little_memory_and_without_bounds_on_counts(plain, tmp_path, monkeypatch):
    monkeypatch.setattr(searched, "FEWEST_CHANGES_TO_BOUND", 10**6)
    real = budget.Budget.__init__

    def init(made, settings):
        real(made, settings)
        made.snapshot, made.scan_size = 3000, 150

    monkeypatch.setattr(budget.Budget, "__init__", init)
    monkeypatch.setattr(probes, "FEWEST_PAIRS_AT_ONCE", 1)
    files = counted(monkeypatch, overflow.Overflow, "mapped")
    assert play(tmp_path) == plain
    assert len(files) > 20


def test_an_existence_does_not_list_all_the_paths_through_a_hub(tmp_path, monkeypatch):
    """The first question is passed on along two million paths, the second along one, and the third along none."""
    rows = [("a", "b", "ASK"), ("c", "d", "ASK"), ("e", "f", "ASK"), ("d", "g", "TELL"), ("g", "h", "TELL")]
    rows += [("b", "hub", "TELL"), ("hub", "z", "TELL")] * 1500
    text = "MATCH (a)-[x:ASK]->(b) WHERE EXISTS { MATCH (b)-[:TELL]->()-[:TELL]->() WITHIN 5s AFTER x } RETURN a"
    pieces = counted(monkeypatch, probes.Probes, "steps")
    with ms.open(tmp_path, window=60) as store:
        store.watch("q", text)
        store.ingest([{"src": src, "dst": dst, "label": label, "time": 0} for src, dst, label in rows])
        assert sorted(store.advance(6)["q"].added["a"].to_pylist()) == ["a", "c"]
        assert sorted(store.match(text)["a"].to_pylist()) == ["a", "c"]
    assert sum(items.matches.count for _, items, *_ in pieces) < 1500**2 // 4


def test_an_existence_that_starts_anew_for_the_rows_without_a_match(plain, tmp_path, monkeypatch):
    real = searched.SearchedSubquery._items

    def in_small_pieces(*given):
        for items in real(*given):
            count = items.matches.count
            yield from map(items.take, np.array_split(np.arange(count), min(count, 3)))

    monkeypatch.setattr(searched.SearchedSubquery, "_items", in_small_pieces)
    monkeypatch.setattr(finder, "FREE_READING", 0)
    monkeypatch.setattr(finder, "LOOKUP_COST", 0)
    restarts = counted(monkeypatch, probes.Probes, "take")
    assert play(tmp_path) == plain
    assert len(restarts) > 5
