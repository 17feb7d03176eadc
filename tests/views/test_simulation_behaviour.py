"""The simulations on small graphs whose rows can be worked out by hand."""

import random

import pyarrow as pa
import pytest

import mnemonic_store as ms
from mnemonic_store._api.control import Control
from mnemonic_store._execution import scratch_index
from mnemonic_store._graph import budget
from mnemonic_store._storage.kv import directory
from mnemonic_store._views.simulation import rows as simulation_rows
from mnemonic_store._write import writer

pytestmark = pytest.mark.filterwarnings("ignore:.*starts from now")
DUAL, STRONG = "dual-simulation", "strong-simulation"
both = pytest.mark.parametrize("semantics", [DUAL, STRONG])
MUTUAL = "MATCH (a)-->(b)-->(a)"
TRIANGLE = "MATCH (a)-->(b)-->(c)-->(a)"


def edges(text, time=0, **fields):
    """From "pq qr": p to q, and q to r."""
    return [{"src": src, "dst": dst, "time": time, **fields} for src, dst in text.split()]


def rows(table):
    columns = [table[name].to_pylist() for name in table.column_names if name != "_event"]
    return sorted("".join(map(str, row)) for row in zip(*columns, strict=True))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def store(path):
    with ms.open(path, window=100) as opened:
        yield opened
        assert opened.check() == []


def test_a_long_cycle_simulates_a_short_one_but_not_inside_a_ball(store):
    store.ingest(edges("pq qr rs sp xy yx"))
    assert rows(store.match(MUTUAL, DUAL)) == sorted(variable + vertex for variable in "ab" for vertex in "pqrsxy")
    assert rows(store.match(MUTUAL, STRONG)) == ["xax", "xay", "xbx", "xby", "yax", "yay", "ybx", "yby"]
    assert (store.count(MUTUAL, DUAL), store.count(MUTUAL, STRONG)) == (12, 8)


def test_one_edge_admits_a_whole_cycle_and_its_loss_evicts_it(store):
    store.watch("q", MUTUAL, DUAL)
    assert store.ingest(edges("pq qr rs"))["q"].added_count == 0
    assert store.ingest(edges("sp", 50))["q"].added_count == 8
    changes = store.advance(101)["q"]
    assert changes.removed_reasons.to_pylist() == ["expired"] * 8
    assert set(changes.removed["_event"].to_pylist()) == {4}


def test_a_ball_is_measured_over_edges_that_the_pattern_does_not_take(store):
    store.watch("q", "MATCH (a)-[:A]->(b)-[:A]->(a)", STRONG)
    assert store.ingest(edges("pq qr rs sp", label="A"))["q"].added_count == 0
    assert {row[0] for row in rows(store.ingest(edges("pr", label="B"))["q"].added)} == {"p", "r"}
    assert store.delete(ids=[4])["q"].removed_reasons.to_pylist() == ["deleted"] * 16


@pytest.mark.parametrize("radius", [2, 3, 4, 5])
def test_a_shortcut_far_from_both_ends_brings_a_vertex_into_the_ball(store, radius):
    """A ring that is one vertex too long for any ball, and a detour from 0 to the far side that just reaches."""
    ring, detour = 2 * radius + 2, [0, *range(100, 99 + radius), radius + 1]
    store.watch("q", "MATCH (v0)" + "".join(f"-[:A]->(v{n % (2 * radius)})" for n in range(1, 2 * radius + 1)), STRONG)
    store.ingest([{"src": n, "dst": (n + 1) % ring, "label": "A", "time": 0} for n in range(ring)])
    steps = [{"src": detour[n], "dst": detour[n + 1], "label": "B", "time": 0} for n in range(radius)]
    middle = steps.pop(radius // 2)
    assert store.ingest(steps)["q"].added_count == 0
    assert set(store.ingest([middle])["q"].added["centre"].to_pylist()) == {0, radius + 1}
    assert set(store.delete([middle])["q"].removed["centre"].to_pylist()) == {0, radius + 1}


def test_a_loop_in_the_pattern_is_simulated_by_any_cycle(store):
    store.ingest(edges("pq qp qr ss"))
    assert rows(store.match("MATCH (a)-->(a)", DUAL)) == ["ap", "aq", "as"]
    assert rows(store.match("MATCH (a)-->(a) WHERE a.name <> 'q'", DUAL)) == ["as"]
    assert rows(store.match("MATCH (a)-->(a)", STRONG)) == ["sas"]


@both
def test_only_the_net_change_of_a_stride_is_reported(store, semantics):
    store.watch("q", MUTUAL, semantics)
    fleeting = edges("pq qp", op="+") + edges("pq", op="-")
    snapshots = list(store.stream(fleeting + edges("pq", 10, op="+") + edges("qp", 20, op="-"), stride=10))
    counts = [(snapshot["q"].added_count, snapshot["q"].removed_count) for snapshot in snapshots]
    assert counts == [(0, 0), (0, 0)]


def test_columns_name_every_variable(store):
    assert store.match(MUTUAL, STRONG).column_names == ["centre", "variable", "vertex"]
    store.ingest([{"src": 1, "dst": 2}])
    assert store.match("MATCH (a)-->()", DUAL).to_pydict() == {"variable": ["a", "#1"], "vertex": [1, 2]}


@both
def test_limits_cut_the_lists_and_not_the_counts(store, semantics):
    total = {DUAL: 9, STRONG: 27}[semantics]
    store.watch("few", TRIANGLE, semantics, limit=4)
    store.watch("counted", TRIANGLE, semantics, count=True)
    snapshot = store.ingest(edges("pq qr rp"))
    assert [(changes.added.num_rows, changes.added_count) for changes in snapshot.values()] == [(4, total), (0, total)]
    assert [store.match(TRIANGLE, semantics, limit).num_rows for limit in (0, 5, 99)] == [0, 5, total]
    late = store.watch("late", TRIANGLE, semantics, backfill=True, limit=2)["late"]
    assert (late.added.num_rows, late.added_count) == (2, total)


def test_the_widest_pattern(store):
    ring = "".join(f"-->(v{n % 32})" for n in range(1, 33))
    store.watch("q", f"MATCH (v0){ring}, " + ", ".join(f"(v{n})-->(v{n})" for n in range(32)), STRONG)
    assert store.ingest(edges("pq qp"))["q"].added_count == 2 * 32 * 2
    assert store.delete(ids=[0])["q"].removed_count == 2 * 32 * 2


@both
@pytest.mark.parametrize(
    ("pattern", "named"),
    [
        ("MATCH (a)-[x]->(b)-[y]->(c) WHERE x.time < y.time", "spans two edges, as the one on x and y"),
        ("MATCH (a)-[x]->(b)-[y]->(c) WHERE a <> c", "spans two edges, as the one on a and c"),
        ("MATCH (a)-[x]->(b)-[y]->(c) WHERE x.id > 1 OR c.name = 'p'", "spans two edges"),
        ("MATCH (a)-->(b) WITHIN 1m", "WITHIN"),
        ("MATCH (a)-->(b) RETURN a, b", "RETURN"),
        ("MATCH (a)-->(b) RETURN *", "RETURN"),
        ("MATCH (a)-->(b) RETURN DISTINCT a", "DISTINCT"),
        ("MATCH (a)-->(b) WITH a, count(*) AS n RETURN a, n", "groups"),
        ("MATCH (a)-[p*1..2]->(b)", "paths"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(store, semantics, pattern, named):
    store.watch("q", MUTUAL, semantics)
    for call in (store.match, store.count, lambda *asked: store.watch("q", *asked)):
        with pytest.raises(ms.PatternError, match=f"{semantics} does not take .*{named}"):
            call(pattern, semantics)
    assert store.ingest(edges("pq qp"))["q"].added_count


def commit_and_be_lost(store, arrivals):
    """The arrivals are committed amid their stride, and the end of the stride never comes."""

    def batches():
        yield pa.RecordBatch.from_pylist(arrivals)
        raise KeyboardInterrupt

    reader = pa.RecordBatchReader.from_batches(pa.RecordBatch.from_pylist(arrivals).schema, batches())
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(writer, "COMMIT_SECONDS", -1)
        store.ingest(reader)
    store.close()


@both
def test_a_stride_that_was_cut_short_is_reported_once_with_its_names(path, semantics):
    with ms.open(path, window=100) as store:
        store.watch("q", MUTUAL, semantics)
        before = rows(store.ingest(edges("pq qp"))["q"].added)
        commit_and_be_lost(store, edges("xy yx", 200))
    with ms.open(path) as store:
        assert store.info()["edges"]["expired"] == 2
        store.compact()  # would forget p and q, whose numbers s and t would then take
        changes = store.ingest(edges("st", 200))["q"]
        assert (rows(changes.removed), rows(changes.added)) == (before, rows(store.match(MUTUAL, semantics)))
    with ms.open(path) as store:
        changes = store.advance(201)["q"]
        assert (changes.added_count, changes.removed_count) == (0, 0)


@both
def test_reset_mends_damaged_rows(path, semantics):
    with ms.open(path, window=100) as store:
        store.watch("q", MUTUAL, semantics)
        before = rows(store.ingest(edges("pq qp"))["q"].added)
        store.compact()
    data = (path / directory.DATA).read_bytes()
    (path / directory.DATA).write_bytes(data.replace(b'{"key":["words"', b'{"kEy":["words"'))
    with ms.open(path) as store:
        assert "reset" in store.check()[0]
        with pytest.raises(ms.DamageError, match="reset"):
            store.advance(101)
        store.reset()
        assert store.check() == []
        assert rows(store.advance(101)["q"].removed) == before


@both
def test_check_finds_rows_that_are_not_those_of_the_edges(store, semantics, monkeypatch):
    store.watch("q", MUTUAL, semantics)
    store.ingest(edges("pq qp"))
    [(_, _, answer)] = store._session.writer.views
    [page] = answer._kept._pages
    with monkeypatch.context() as patch:
        patch.setattr(page, "entries", page.entries[1:])
        assert "rows kept for the query 'q' differ" in store.check()[0]


@pytest.mark.parametrize(("pattern", "within_reach"), [(MUTUAL, "qv"), ("MATCH (a)-->(b)-->(c)", "pqv")])
def test_only_balls_that_a_change_can_affect_are_worked_out(store, pattern, within_reach):
    def balls_after(arrivals):
        before = Control.of(store).statistics().get("balls", 0)
        store.ingest(arrivals)
        return Control.of(store).statistics().get("balls", 0) - before

    store.watch("q", pattern, STRONG)
    assert balls_after(edges("pq qp rs sr tu ut")) == 6
    assert balls_after(edges("pq sr")) == 0
    assert balls_after(edges("qv vq")) == len(within_reach)


@both
def test_rows_and_edges_that_outgrow_their_share_of_memory_go_to_disk(path, semantics, monkeypatch):
    rng = random.Random(1)
    arrivals = [{"src": n % 99, "dst": n % 99 + rng.choice([-1, 1, 2]), "time": n, "size": n % 7} for n in range(900)]
    pattern = "MATCH (a)-[x]->(b)-->(c)-->(a) WHERE x.size > 1"
    with ms.open(path, window=600) as store:
        store.ingest(arrivals[:800])
        roomy = rows(store.match(pattern, semantics))
    divide, spills, spill = budget.Budget.__init__, [], scratch_index.ScratchIndex._spill

    def divide_meanly(budget, settings):
        divide(budget, settings)
        budget.states, budget.tables, budget.result = 0, 0, 50_000

    monkeypatch.setattr(budget.Budget, "__init__", divide_meanly)
    monkeypatch.setattr(scratch_index.ScratchIndex, "_spill", lambda *given: spills.append(1) or spill(*given))
    monkeypatch.setattr(simulation_rows, "PAGE_ENTRIES", 64)
    with ms.open(path) as store:
        store.watch("q", pattern, semantics, count=True)
        assert rows(store.match(pattern, semantics)) == roomy != []
        changes = store.ingest(arrivals[800:])["q"]
        assert len(roomy) + changes.added_count - changes.removed_count == store.count(pattern, semantics)
        [(_, _, answer)] = store._session.writer.views
        assert spills
        assert all(page.entries is None for page in answer._kept._pages)
        store.ingest([{"src": n, "dst": -n, "time": 900, "size": 2} for n in range(9999)])
        assert not answer._relation.related.flags.owndata and store.check() == []
        store.unwatch("q")
        assert store.check() == []


@ms.edge_matcher
def grows(edge, position):
    return edge.size > position


@both
def test_an_edge_matcher_is_a_condition_on_each_edge(store, semantics):
    store.watch("q", MUTUAL, semantics, edge_matcher=grows)
    added = store.ingest(edges("pq rs sr", size=1) + edges("qp", size=2))["q"].added
    said = store.match("MATCH (a)-[x]->(b)-[y]->(a) WHERE x.size > 0 AND y.size > 1", semantics)
    assert rows(added) == rows(store.match(MUTUAL, semantics, edge_matcher=grows)) == rows(said)
    assert {row[-2:] for row in rows(added)} == {"ap", "bq"}
    assert rows(store.delete(ids=[3])["q"].removed) == rows(added)
    with pytest.raises(ms.UsageError, match="unique"):
        store.count(MUTUAL, semantics, unique=True)
