"""What the random cases seldom reach in distinct rows and groups: extreme sums, little memory, and long lives."""

import math
import random
from collections import Counter
from fractions import Fraction

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mnemonic_store as ms
from mnemonic_engine.aggregates import groups
from mnemonic_store._views.groups import spill, state, view

TOTAL = "MATCH (a)-[x]->(b) WITH a, sum(x.amount) AS total RETURN a, total"


def totals(table):
    return dict(zip(table["a"].to_pylist(), table["total"].to_pylist(), strict=True))


def nearest_float(terms):
    exact = sum(map(Fraction, terms))
    return float(exact) if abs(exact) < 2**1024 - 2**970 else math.inf if exact > 0 else -math.inf


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.lists(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5), min_size=1))
def test_a_sum_is_the_float_nearest_to_the_exact_one(tmp_path_factory, amounts):
    edges = [{"src": a, "dst": -1, "amount": term} for a, terms in enumerate(amounts) for term in terms]
    with ms.open(tmp_path_factory.mktemp("sums")) as store:
        store.ingest(edges)
        assert totals(store.match(TOTAL)) == {a: nearest_float(terms) for a, terms in enumerate(amounts)}


def test_terms_that_come_and_go_leave_no_trace(tmp_path):
    amounts = [-0.1, 1e300, 3e-310, -7.0, math.inf, 2.5e17]
    pattern = "MATCH (a)-[x]->(b) WITH a, sum(x.amount) AS total, count(*) AS n WHERE n = 1 RETURN a, total"
    with ms.open(tmp_path) as store:
        store.watch("q", pattern)
    for amount in amounts:  # each widens the sum, which is below zero at times
        with ms.open(tmp_path) as store:
            store.ingest([{"src": "s", "dst": "d", "amount": amount}])
    with ms.open(tmp_path) as store:
        assert store.check() == []
        assert totals(store.delete(ids=range(1, len(amounts)))["q"].added) == {"s": -0.1}


def test_sums_of_integers_are_exact_and_never_wrap(tmp_path):
    amounts = {"fits": [2**63 - 1, -(2**63), 2**62 + 1], "over": [2**63 - 1, 2**63 - 1]}
    with ms.open(tmp_path) as store:
        store.ingest([{"src": a, "dst": "d", "amount": term} for a, terms in amounts.items() for term in terms])
        assert totals(store.match(TOTAL.replace("WITH", "WHERE a.name = 'fits' WITH"))) == {"fits": 2**62}
        assert totals(store.match(TOTAL))["over"] == 2.0**64


def test_a_key_stays_the_same_when_its_integers_become_floats(tmp_path):
    with ms.open(tmp_path) as store:
        store.watch("q", "MATCH ()-[x]->() RETURN DISTINCT x.size AS size")
        store.ingest([{"src": "a", "dst": "b", "size": 2}])
        added = store.ingest([{"src": "a", "dst": "b", "size": size} for size in (2.0, 2.5)])["q"].added
        assert added["size"].to_pylist() == [2.5]
        assert store.delete(ids=[0, 1])["q"].removed.to_pylist() == [{"size": 2.0, "_event": 4}]


@pytest.mark.parametrize("tail", ["DISTINCT x.n * 2 + 1 AS k", "a, sum(x.n * 2) AS k"])
def test_a_value_that_overflows_leaves_its_neighbours_exact(tmp_path, tail):
    with ms.open(tmp_path) as store:
        store.watch("q", f"MATCH (a)-[x]->(b) RETURN {tail}")
        store.ingest({"src": ["a", "b"], "dst": ["c", "c"], "n": [2**60 + 1, 2**62]})
        assert store.delete(ids=[0])["q"].removed_count == 1
        assert store.check() == []


def test_a_group_that_an_insertion_spoils_is_removed_as_changed(tmp_path):
    with ms.open(tmp_path) as store:
        store.watch("q", "MATCH (a)-->() WITH a, count(*) AS n WHERE n < 2 RETURN a, n")
        changes = store.ingest([{"src": "a", "dst": "b"}] * 2)["q"]
        assert changes.removed.to_pylist() == [{"a": "a", "n": 2, "_event": 1}]
        assert changes.removed_reasons.to_pylist() == ["changed"]


def test_a_row_survives_an_event_that_expires_its_support_and_relabels_its_vertex(tmp_path):
    with ms.open(tmp_path, window=5) as store:
        store.watch("q", "MATCH (a)-->() RETURN DISTINCT a")
        store.ingest([{"src": "a", "dst": "b", "time": 0, "src_label": "Old"}])
        changes = store.ingest([{"src": "a", "dst": "b", "time": 10, "src_label": "New"}])["q"]
        assert (changes.added_count, changes.removed_count) == (0, 0)


PAIRS = """MATCH (a)-[x]->(b)-[y]->(c) WITH a, y.tag AS tag, count(DISTINCT x.tag) AS n, count(*) AS ways
WHERE ways > 1 RETURN a, tag, n, ways"""


def changes_of(path, edges, **options):
    found = Counter()
    for start in range(0, len(edges), 150):
        with ms.open(path, window=40, **options) as store:
            store.watch("q", PAIRS)
            changes = store.ingest(edges[start : start + 150])["q"]
            assert store.check() == []
        found.update(("added", *row.values()) for row in changes.added.to_pylist())
        found.update(("removed", *row.values()) for row in changes.removed.to_pylist())
    return found


def test_little_memory_changes_no_row(tmp_path, monkeypatch):
    draw = random.Random(1)
    edges = [
        {"src": draw.randrange(8), "dst": draw.randrange(8), "time": n // 30 * 15, "tag": f"t{n // 9 + n % 2}"}
        for n in range(450)
    ]
    expected = changes_of(tmp_path / "roomy", edges)
    mapped, plain = [], spill.Overflow.mapped
    monkeypatch.setattr(spill.Overflow, "mapped", lambda self, *args: mapped.append(args) or plain(self, *args))
    monkeypatch.setattr(view, "Overflow", lambda store, _: spill.Overflow(store, 2000))
    monkeypatch.setattr(view, "DELTAS_AT_ONCE", 40)
    monkeypatch.setattr(groups, "READINGS_AT_ONCE", 9)
    monkeypatch.setattr(state, "FEWEST_TEXTS_TO_COLLECT", -100)
    assert changes_of(tmp_path / "tight", edges, batch_size=70) == expected
    assert len(expected) > 500
    assert len(mapped) > 20


def test_what_is_kept_levels_off_when_keys_never_repeat(tmp_path, monkeypatch):
    monkeypatch.setattr(state, "FEWEST_TEXTS_TO_COLLECT", 100)
    sizes = []
    with ms.open(tmp_path, window=200) as store:
        store.watch("q", "MATCH ()-[x]->() RETURN DISTINCT x.tag AS tag", count=True)
        for start in range(0, 8000, 100):
            times = range(start, start + 100)
            store.ingest(pa.table({"src": ["a"] * 100, "dst": ["b"] * 100, "time": times, "tag": [*map(str, times)]}))
            sizes.append(sum(size for _, size in store._session.manifest.queries["q"].blobs))
    assert max(sizes[40:]) < 1.2 * max(sizes[:40])


def test_check_finds_wrong_groups_and_reset_mends_them(tmp_path):
    with ms.open(tmp_path) as store:
        store.watch("q", "MATCH (a)-->(b) WITH a, count(DISTINCT b) AS n RETURN a, n")
        store.ingest([{"src": "a", "dst": "b"}, {"src": "a", "dst": "c"}])
        [(_, _, answer)] = store._session.writer.views
        answer._state.groups.supports[0].rows[0, -1] += 1
        [problem] = store.check()
        assert "the rows kept for the query 'q'" in problem
        store.reset()
        assert store.check() == []
        assert store.delete(ids=[0, 1])["q"].removed.to_pylist() == [{"a": "a", "n": 0, "_event": 3}]


@pytest.mark.parametrize("tail", ["", " RETURN DISTINCT a, b, c, d, e"])
def test_a_one_off_query_stops_at_its_limit(tmp_path, tail):
    with ms.open(tmp_path) as store:  # a star whose rows could not be listed in a lifetime
        store.ingest({"src": [0] * 20_000, "dst": range(1, 20_001)})
        assert store.match(f"MATCH (a)-->(b), (a)-->(c), (a)-->(d), (a)-->(e){tail}", limit=5).num_rows == 5
