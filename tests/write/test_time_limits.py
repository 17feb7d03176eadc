"""One query cannot silence the rest. The stopwatch's clock is the tests' own, so no result depends on real speed."""

import itertools
from types import SimpleNamespace

import pytest

import mnemonic_store as ms
from mnemonic_store._execution import stopwatch
from mnemonic_store._graph import record_builder

HOP = "MATCH (a)-[x]->(b)"
# On a clique, no shortcut counts this, and no machine finishes it.
EXPLOSIVE = "MATCH (a)-[p*9]->(b) WHERE ALL((e, f) IN steps(p) WHERE e.size + f.size > 0)"


def chain(first, end):
    return [{"src": f"v{n}", "dst": f"v{n + 1}", "time": 1, "size": 1} for n in range(first, end)]


def clique(size):
    return [{"src": f"c{a}", "dst": f"c{b}", "time": 1, "size": 1} for a in range(size) for b in range(size) if a != b]


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """Each look at it takes a tenth of a second."""

    def monotonic():
        clock.now += clock.step
        return clock.now

    clock = SimpleNamespace(now=0.0, step=0.1, monotonic=monotonic, process_time=lambda: 0.0)
    monkeypatch.setattr(stopwatch, "time", clock)
    return clock


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    ("pattern", "count"),
    [(EXPLOSIVE, False), (EXPLOSIVE, True), (f"{EXPLOSIVE} WITH a, count(*) AS n RETURN a", False)],
)
def test_a_query_that_passes_its_limit_is_suspended_and_the_others_go_on(opened, threads, pattern, count):
    store = opened(window=100, threads=threads, memory="300MB")
    store.watch("heavy", pattern, count=count, time_limit="4s")
    store.watch("hop", HOP)
    assert store.ingest(chain(0, 10))["heavy"].added_count == 2
    with pytest.warns(ms.StoreWarning, match="'heavy' is suspended, and reports nothing from event 10 on"):
        snapshots = list(store.stream(clique(30)))
    assert [snapshot["heavy"].suspended_at for snapshot in snapshots] == [10]
    assert [(snapshot["heavy"].added_count, snapshot["hop"].added_count) for snapshot in snapshots] == [(0, 870)]

    store = opened()
    with pytest.warns(ms.StoreWarning, match="'heavy' is suspended"):
        later = store.ingest(chain(10, 20))
    assert (later["heavy"].suspended_at, later["heavy"].added.num_rows, later["hop"].added_count) == (None, 0, 10)
    assert store.advance(500)["heavy"].removed_count == 0
    query = store.info()["queries"]["heavy"]
    assert (query["state"], query["suspension"]["event"], query["added"]) == ("suspended", 10, 2)

    store.watch("heavy", pattern, count=count, time_limit="4s")
    assert store.ingest([edge | {"time": 500} for edge in chain(0, 10)])["heavy"].added_count == 2


def test_rows_that_are_held_back_beyond_the_budget_all_come_if_the_query_finishes(opened):
    store = opened(memory="300MB")
    store.watch("held", "MATCH (a)-[x]->(b)-[y]->(c)-[z]->(d)", time_limit="1h")
    store.watch("prompt", "MATCH (a)-[x]->(b)-[y]->(c)-[z]->(d)")
    rows = {"held": [], "prompt": []}
    for snapshot in store.stream(clique(14)):
        for name, found in rows.items():
            found += zip(*snapshot[name].added.to_pydict().values(), strict=True)
    assert sorted(rows["held"]) == sorted(rows["prompt"])
    assert len(rows["held"]) == 14 * 13 * 12 * 11


@pytest.mark.parametrize("pattern", [EXPLOSIVE, f"{EXPLOSIVE} WITH a, count(*) AS n RETURN a"])
def test_a_backfill_that_passes_the_limit_reports_nothing(store, pattern):
    store.ingest(clique(30))
    with pytest.warns(ms.StoreWarning, match="suspended"):
        changes = store.watch("heavy", pattern, backfill=True, time_limit="3s")["heavy"]
    assert (changes.suspended_at, changes.added_count) == (870, 0)


def test_a_slow_query_is_named_once_while_it_works(store):
    store.watch("heavy", EXPLOSIVE, count=True, time_limit="7s")
    with pytest.warns(ms.StoreWarning) as warnings:
        store.ingest(clique(30))
    assert ["'heavy' has taken 5 seconds" in str(warning.message) for warning in warnings] == [True, False]
    assert store.info()["status"]["work_seconds"]["heavy"] >= 7


def test_a_process_that_was_frozen_suspends_nothing(store, clock):
    store.watch("hop", HOP, time_limit="30s")
    clock.step = 60
    assert store.ingest(chain(0, 3))["hop"].added_count == 3


def test_another_limit_does_not_start_a_query_anew(store):
    store.watch("hop", HOP)
    store.ingest(chain(0, 3))
    assert store.watch("hop", HOP, backfill=True, time_limit="1m")["hop"].added_count == 0
    assert store.info()["queries"]["hop"]["time_limit"] == 60


def test_a_one_off_query_gives_up_at_its_timeout(store):
    store.ingest(clique(30))
    with pytest.raises(ms.LimitError, match="limit of 2s"):
        store.count(EXPLOSIVE, timeout="2s")
    with pytest.raises(ms.LimitError, match="limit of 2s"):
        store.match(f"{EXPLOSIVE} WITH a, count(*) AS n RETURN a", timeout=2)
    assert store.count(HOP, timeout="1m") == 870


@pytest.mark.parametrize("pattern", [f"{HOP} WHERE b.name =~ 'v.*'", f"{HOP}-[y]->(c) WHERE sqrt(x.size) <= y.size"])
def test_the_time_of_its_own_filter_counts_for_a_query(store, monkeypatch, pattern):
    monkeypatch.setattr(record_builder, "time", SimpleNamespace(thread_time=itertools.count(step=60).__next__))
    store.watch("costly", pattern, time_limit="30s")
    store.watch("hop", HOP, time_limit="30s")
    with pytest.warns(ms.StoreWarning, match="'costly' is suspended"):
        changes = store.ingest(chain(0, 10))
    assert (changes["costly"].suspended_at, changes["costly"].added_count, changes["hop"].added_count) == (0, 0, 10)


@pytest.mark.filterwarnings("ignore:.*starts from now")
def test_a_filter_that_is_too_slow_for_the_live_edges_is_never_indexed(store, clock, monkeypatch):
    def thread_time():
        clock.now += 60
        return clock.now

    store.ingest(chain(0, 10))
    clock.process_time = lambda: clock.now
    monkeypatch.setattr(record_builder, "time", SimpleNamespace(thread_time=thread_time))
    with pytest.warns(ms.StoreWarning, match="'costly' is suspended"):
        store.watch("costly", f"{HOP} WHERE b.name =~ 'v.*'", time_limit="30s")
    assert store.info()["queries"]["costly"]["suspension"]["event"] == 10


def test_an_edit_is_held_to_its_own_limit(store):
    store.watch("rule", f"{HOP} WHERE x.size = 0 RETURN a")
    store.ingest(clique(30))
    with pytest.warns(ms.StoreWarning, match="limit of 4s"):
        store.watch("rule", f"{EXPLOSIVE} RETURN a", backfill=True, count=True, time_limit="4s")


@ms.edge_matcher
def is_sized(edge, _):
    return edge.size > 0


@pytest.fixture
def slow_filters(monkeypatch):
    """Whatever a record builder times takes a minute."""
    return lambda: monkeypatch.setattr(
        record_builder, "time", SimpleNamespace(thread_time=itertools.count(step=60).__next__)
    )


@pytest.mark.parametrize("how", ["long", "matcher"])
def test_a_long_condition_and_an_edge_matcher_count_for_their_query(store, slow_filters, how):
    long = f"{HOP} WHERE " + " OR ".join(f"b.name ENDS WITH '{n}'" for n in range(5, 100))
    store.watch(
        "costly",
        *[long] if how == "long" else [HOP],
        edge_matcher=is_sized if how == "matcher" else None,
        time_limit="30s",
    )
    store.watch("hop", f"{HOP} WHERE x.size = 1", time_limit="30s")
    assert store.ingest(chain(0, 10))["costly"].added_count == (6 if how == "long" else 10)
    slow_filters()
    with pytest.warns(ms.StoreWarning, match="'costly' is suspended"):
        changes = store.ingest(chain(10, 20))
    assert (changes["costly"].suspended_at, changes["costly"].added_count, changes["hop"].added_count) == (10, 0, 10)


@pytest.mark.filterwarnings("ignore:.*starts from now")
def test_a_query_is_held_to_its_limit_while_its_lists_are_built(opened, slow_filters):
    store = opened(memory_window=0)
    store.watch("old", f"{HOP} WHERE x.size > 0", time_limit="10s")
    store.ingest(chain(0, 10))
    store.advance(5)
    for name, condition in {"wide": "x.size = 1", "narrow": "b.name = 'v3'"}.items():
        store.watch(name, f"{HOP} WHERE {condition}", time_limit="50s" if name == "wide" else "100s")
    slow_filters()
    with pytest.warns(ms.StoreWarning) as caught:
        changes = store.ingest(chain(2, 3))
    said = " ".join(str(warning.message) for warning in caught)
    assert "'narrow' has taken 5 seconds to be indexed" in said
    assert "from event 11 on: its index took longer than its limit of 50s" in said
    assert {name: one.added_count for name, one in changes.items()} == {"old": 1, "narrow": 1, "wide": 0}
    assert changes["wide"].suspended_at == 11
    assert store.check() == []


def test_a_new_parameter_is_tried_on_the_live_edges_within_the_limit(store, clock, monkeypatch):
    store.watch("rule", f"{HOP} WHERE x.size = $size", params={"size": 0}, time_limit="30s")
    store.ingest(chain(0, 10))
    masks, clock.process_time = record_builder.RecordBuilder.masks, lambda: clock.now

    def slowly(*arguments):
        clock.now += 60
        return masks(*arguments)

    monkeypatch.setattr(record_builder.RecordBuilder, "masks", slowly)
    with pytest.warns(ms.StoreWarning, match="'rule' is suspended"):
        changes = store.set_params("rule", {"size": 1})["rule"]
    assert (changes.suspended_at, changes.added_count) == (10, 0)
    assert store.info()["queries"]["rule"]["params"] == {"size": 1}
