"""What the random cases seldom reach in groups and orderings: extreme values, little memory, and long lives."""

import math
import random
from collections import Counter
from datetime import UTC, datetime, timedelta
from fractions import Fraction

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mnemonic_store as ms
from mnemonic_engine.aggregates import groups
from mnemonic_store._graph.budget import Budget
from mnemonic_store._storage import overflow
from mnemonic_store._views.groups import ordering, sortable, spool, state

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


PAIRS = """MATCH (a)-[x]->(b)-[y]->(c)
WITH a, y.tag AS tag, count(DISTINCT x.tag) AS n, count(*) AS ways, max(x.tag) AS top, collect(DISTINCT x.tag) AS tags
WHERE ways > 1 AND tags[0] <> top RETURN a, tag, n, ways, top, tags"""


@pytest.fixture
def squeeze(monkeypatch):
    """Gives the stores that are opened afterwards next to no memory. Returns a list of what is then mapped."""

    def squeeze(room):
        mapped, plain, divide = [], overflow.Overflow.mapped, Budget.__init__
        monkeypatch.setattr(overflow, "SMALLEST_MAPPED", 2000)
        monkeypatch.setattr(overflow.Overflow, "mapped", lambda self, *args: mapped.append(args) or plain(self, *args))
        shares = {"snapshot": room, "tables": 0}
        monkeypatch.setattr(Budget, "__init__", lambda self, given: divide(self, given) or vars(self).update(shares))
        return mapped

    return squeeze


def changes_of(path, edges, **options):
    found = Counter()
    for start in range(0, len(edges), 150):
        with ms.open(path, window=40, **options) as store:
            store.watch("q", PAIRS)
            changes = store.ingest(edges[start : start + 150])["q"]
            assert store.check() == []
        found.update(("added", repr(row)) for row in changes.added.to_pylist())
        found.update(("removed", repr(row)) for row in changes.removed.to_pylist())
    return found


def test_little_memory_changes_no_row(tmp_path, monkeypatch, squeeze):
    draw = random.Random(1)
    edges = [
        {"src": draw.randrange(8), "dst": draw.randrange(8), "time": n // 30 * 15, "tag": f"t{n // 9 + n % 2}"}
        for n in range(450)
    ]
    expected = changes_of(tmp_path / "roomy", edges)
    mapped = squeeze(10_000)
    monkeypatch.setattr(spool, "DELTAS_AT_ONCE", 100)
    monkeypatch.setattr(groups, "READINGS_AT_ONCE", 29)
    monkeypatch.setattr(state, "FEWEST_TEXTS_TO_COLLECT", -100)
    assert changes_of(tmp_path / "tight", edges, batch_size=70) == expected
    assert len(expected) > 300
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
        answer._chain.groupings[0].groups.tallies[0].values.rows[0, -1] += 1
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


def test_aggregates_keep_the_types_of_texts_and_times(tmp_path):
    start = datetime(2077, 1, 1, tzinfo=UTC)
    times = [start + timedelta(microseconds=micros) for micros in (1, 3, 8)]
    pattern = """MATCH (a)-[x]->(b) RETURN a, min(x.time) AS first, percentileDisc(x.time, 0.5) AS middle,
    collect(x.time) AS times, max(b.name) AS last, collect(DISTINCT x.user) AS users, min(x.ok) AS ok,
    avg(x.size) AS mean, max(x.time) - min(x.time) AS span, collect(x.size) AS sizes"""
    edges = {"src": ["s"] * 3, "dst": ["z", "é", "a"], "time": times, "user": ["b", None, "ab"]}
    with ms.open(tmp_path) as store:
        store.ingest(edges | {"ok": [True, False, True], "size": [2.0, 4.0, None]})
        [row] = store.match(pattern).to_pylist()
    assert list(row.values()) == ["s", times[0], times[1], times, "é", ["ab", "b"], False, 3.0, 7e-6, [2.0, 4.0]]
    assert list(map(type, row["sizes"])) == [float, float]


def test_ordered_aggregates_go_on_after_reopening(tmp_path):
    draw, sizes = random.Random(2), []
    pattern = "MATCH (a)-[x]->() WITH a, percentileDisc(x.size, 0.5) AS median, min(toString(x.size)) AS low "
    pattern += "RETURN DISTINCT median, low"
    for _ in range(4):
        with ms.open(tmp_path, window=50) as store:
            store.watch("q", pattern)
            times = range(len(sizes), len(sizes) + 40)
            sizes += [draw.randrange(200) for _ in times]
            added = store.ingest([{"src": "s", "dst": "d", "time": time, "size": sizes[time]} for time in times])["q"]
            assert store.check() == []
        for row in added.added.to_pylist():
            live = sorted(sizes[max(0, row["_event"] - 50) : row["_event"] + 1])
            assert (row["median"], row["low"]) == (live[(len(live) - 1) // 2], min(map(str, live)))
        assert added.added_count > 5


def test_a_list_is_written_out_only_for_a_row_that_is_shown(tmp_path, monkeypatch):
    listed, plain = [], groups.Groups.items
    monkeypatch.setattr(groups.Groups, "items", lambda *args: listed.extend(args[-1].tolist()) or plain(*args))
    with ms.open(tmp_path) as store:
        store.watch("q", "MATCH (a)-->(b) WITH a, collect(DISTINCT b) AS hosts WHERE size(hosts) >= 3 RETURN a, hosts")
        changes = store.ingest({"src": [0] * 5000, "dst": range(5000, 0, -1)})["q"]
        assert changes.added.to_pylist() == [{"a": 0, "hosts": [4998, 4999, 5000], "_event": 2}]
    assert listed == [3]


def test_a_list_beyond_the_budget_is_refused(tmp_path):
    with ms.open(tmp_path) as store:
        store.ingest({"src": [0] * 1000 + [1] * 1000 + [2] * 1000, "dst": [1] * 1000 + [2] * 1000 + [3] * 1000})
        with pytest.raises(ms.LimitError, match=r"1,000,000,000 items of a collect\(\).*DISTINCT"):
            store.match("MATCH (a)-->(b)-->(c)-->(d) RETURN a, collect(d) AS ends")


@pytest.mark.parametrize(
    ("items", "kind"),
    [
        (st.integers(-(2**63), 2**63 - 1), pa.int64()),
        (st.floats(allow_nan=False), pa.float64()),
        (st.text("\0\1aé\U0010ffff", max_size=3), pa.string()),
        (st.booleans(), pa.bool_()),
        (st.lists(st.none() | st.text("\0a", max_size=2), max_size=2), pa.list_(pa.string())),
    ],
)
@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(data=st.data())
def test_lists_as_bytes_sort_alike_and_come_back(items, kind, data):
    def rank(value):
        return (1,) if value is None else (0, list(map(rank, value)) if isinstance(value, list) else value)

    lists = data.draw(st.lists(st.lists(st.none() | items, max_size=3), min_size=1, max_size=6))
    array = pa.array([[], *lists], pa.list_(kind))[1:]
    assert sortable.from_bytes(sortable.to_bytes(array), array.type).to_pylist() == lists
    codes = sortable.as_binary(array).to_pylist()
    assert sorted(range(len(lists)), key=codes.__getitem__) == sorted(range(len(lists)), key=lambda n: rank(lists[n]))


def test_a_list_stays_the_same_key_when_its_missing_items_get_a_type(tmp_path):
    with ms.open(tmp_path) as store:
        with pytest.warns(ms.StoreWarning, match="user"):
            store.watch("q", "MATCH ()-[x]->() RETURN DISTINCT [x.user] AS users")
            store.ingest([{"src": "a", "dst": "b"}])
        store.ingest([{"src": "a", "dst": "b", "user": "ann"}])
        assert store.delete(ids=[0])["q"].removed["users"].to_pylist() == [[None]]
        assert store.check() == []


def test_lists_are_keys_and_items(tmp_path):
    with ms.open(tmp_path) as store:
        store.ingest({"src": [1, 10, 9, 2, 2], "dst": [2, 2, 2, 3, 4]})
        paths = store.match("MATCH (a)-[p*1..2]->(b) WHERE b.name = 3 RETURN b, collect(p.vertices) AS paths")
        assert paths["paths"].to_pylist() == [[[1, 2, 3], [2, 3], [9, 2, 3], [10, 2, 3]]]
        alike = "MATCH (a)-->(b) WITH a, collect(b) AS ends RETURN ends, count(*) AS n ORDER BY ends DESC"
        assert store.match(alike).to_pylist() == [{"ends": [3, 4], "n": 1}, {"ends": [2], "n": 3}]


@pytest.mark.parametrize(("skip", "limit"), [(0, None), (5, 3), (700, 900), (0, 0), (5000, None)])
@pytest.mark.parametrize("room", [None, 6000])
def test_an_ordering_is_that_of_a_sort_in_any_memory(tmp_path, monkeypatch, squeeze, skip, limit, room):
    mapped, draw = squeeze(room) if room else [], random.Random(3)
    monkeypatch.setattr(ordering, "FEWEST_TO_CUT", 10)
    monkeypatch.setattr("mnemonic_engine.search.workers.OUTPUT_WORDS", 500)
    sizes, users = ([draw.choice([None, *values]) for _ in range(2000)] for values in (range(40), "abc"))
    pattern = f"MATCH ()-[x]->() RETURN x.id AS id ORDER BY x.size DESC, x.user SKIP {skip}"
    with ms.open(tmp_path) as store:
        store.ingest({"src": range(2000), "dst": [-1] * 2000, "size": sizes, "user": users})
        mapped.clear()
        found = store.match(pattern + f" LIMIT {limit}" * (limit is not None))["id"].to_pylist()
    wanted = sorted(range(2000), key=lambda n: (-(99 if sizes[n] is None else sizes[n]), users[n] or "z", n))
    assert found == wanted[skip:][:limit]
    assert len(mapped) > 5 or not room or limit in (0, 3)


def test_an_ordering_before_a_later_clause_spans_all_lengths_of_a_path(tmp_path):
    pattern = "MATCH (a)-[p*1..3]->(b) WITH a, b, p ORDER BY b DESC, a LIMIT 4 WITH a, b, p WHERE a.name > 1 "
    with ms.open(tmp_path) as store:
        store.ingest({"src": [1, 2, 3], "dst": [2, 3, 4]})
        assert store.match(pattern + "RETURN p.vertices AS way")["way"].to_pylist() == [[2, 3, 4], [3, 4]]


def test_a_group_that_an_update_empties_is_shown_with_what_its_key_carried(tmp_path):
    pattern = "MATCH (a)-->(b) WHERE b.risk > 0 WITH a, count(*) AS n RETURN toUpper(a.name) AS name"
    with ms.open(tmp_path) as store:
        store.add_vertices([{"name": "b", "risk": 1}])
        store.watch("q", pattern)
        store.ingest([{"src": "a", "dst": "b"}])
        assert store.update_vertices([{"name": "b", "risk": 0}])["q"].removed["name"].to_pylist() == ["A"]
