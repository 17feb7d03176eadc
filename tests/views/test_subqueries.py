"""Subqueries, anchors and a query's own window, on examples small enough to work out by hand."""

import signal
import warnings

import pytest

import mnemonic_store as ms
from support.scenario import in_child

UNANSWERED = "MATCH (a)-[x]->(b) WHERE NOT EXISTS { MATCH (b)-->(a) WITHIN 10s AFTER x } RETURN a, x.time AS at"
FIRST_SEEN = "MATCH (a)-[x]->(b) WHERE NOT EXISTS { MATCH (a)-->(b) WITHIN 10s BEFORE x } RETURN x.id AS id"


def edges(*rows):
    """Each is written as its two ends, its time and perhaps an amount."""
    return [dict(zip(("src", "dst", "time", "amount"), (*row[0], *row[1:]), strict=False)) for row in rows]


def changes(snapshot):
    found = snapshot["q"]
    kinds = ["added"] * len(found.added) + found.removed_reasons.to_pylist()
    rows = found.added.to_pylist() + found.removed.to_pylist()
    return sorted((row.pop("_event"), kind, *row.values()) for kind, row in zip(kinds, rows, strict=True))


def test_an_absence_is_reported_by_the_first_event_past_its_deadline(tmp_path):
    with ms.open(tmp_path, window=100) as store:
        store.watch("q", UNANSWERED)
        assert changes(store.ingest(edges(("ab", 0), ("cd", 0), ("dc", 10)))) == []
        assert store.count(UNANSWERED) == 0
    with ms.open(tmp_path) as store:  # nothing that waits was kept in memory alone
        assert changes(store.advance(10.000001)) == [(3, "added", "a", 0)]
        assert changes(store.advance(101)) == [(4, "added", "d", 10), (4, "expired", "a", 0)]


def test_a_late_edge_and_a_deletion_correct_the_rows(tmp_path):
    with ms.open(tmp_path, window=100) as store:
        store.watch("q", UNANSWERED)
        found = changes(store.ingest(edges(("ab", 0), ("cd", 12), ("ba", 5))))
        assert found == [(1, "added", "a", 0), (2, "changed", "a", 0)]
        assert changes(store.delete(ids=[2])) == [(3, "added", "a", 0)]


def test_lateness_waits_for_such_an_edge(tmp_path):
    with ms.open(tmp_path, window=100) as store:
        store.watch("q", UNANSWERED, lateness="3s")
        assert changes(store.ingest(edges(("ab", 0), ("cd", 13), ("ba", 5), ("cd", 19)))) == [(3, "added", "b", 5)]
        assert store.info()["queries"]["q"]["lateness"] == 3
        assert (store.count(UNANSWERED, lateness=4), store.count(UNANSWERED)) == (0, 1)


@pytest.mark.parametrize("comment", ["// @lateness 4s", "//@Lateness: 4\r"])
def test_a_comment_gives_the_lateness_unless_an_argument_does(tmp_path, comment):
    text = f"{comment}\n{UNANSWERED}"
    with ms.open(tmp_path, window=100) as store:
        store.watch("q", text)
        assert changes(store.ingest(edges(("ab", 0), ("cd", 14)))) == []
        assert (store.count(text), store.count(text, lateness=0)) == (0, 1)
        assert changes(store.advance(15)) == [(2, "added", "a", 0)]
        with pytest.raises(ms.UsageError, match="lateness is 'soon', which is not a duration"):
            store.count(f"// @lateness soon\n{UNANSWERED}")


@pytest.mark.parametrize("is_committed", [False, True])
def test_after_a_kill_an_absence_is_reported_once_at_the_same_event(tmp_path, is_committed):
    """The kill comes when the absence has been found, either before its commit or after it."""
    waiting, passing = edges(("ab", 0), ("cd", 5)), edges(("ef", 10), ("ef", 11), ("ef", 12))
    code = f"""if True:
        import os, signal
        store = ms.open(sys.argv[1], window=100, keep_changes="1h")
        store.watch("q", {UNANSWERED!r})
        store.ingest({waiting})
        for snapshot in [store.ingest({passing})] if {is_committed} else store.stream({passing}):
            print(snapshot["q"].added["_event"].to_pylist(), flush=True)
            os.kill(os.getpid(), signal.SIGKILL)"""
    killed = in_child(code, tmp_path)
    assert (killed.returncode, killed.stdout) == (-signal.SIGKILL, "[3]\n")
    with ms.open(tmp_path) as store:
        if not is_committed:
            assert changes(store.ingest(passing)) == [(3, "added", "a", 0)]
        assert changes(store.advance(16)) == [(5, "added", "c", 5)]
        assert [(change["event"], change["match"]["a"]) for change in store.changes()] == [(3, "a"), (5, "c")]


def test_a_step_past_both_deadline_and_expiry_is_warned_of(tmp_path):
    with ms.open(tmp_path, window=100) as store:
        store.watch("q", UNANSWERED)
        store.ingest(edges(("ab", 0)))
        with pytest.warns(UserWarning, match="'q': one step of the clock passed both the deadline"):
            assert changes(store.advance(500)) == []


def test_a_first_sighting_goes_before_its_span_expires_and_never_comes_back(tmp_path):
    with ms.open(tmp_path, window=30) as store:
        store.watch("q", FIRST_SEEN)
        found = changes(store.ingest(edges(("ab", 0), ("ab", 0), ("ab", 10), ("ab", 21))))
        assert found == [(0, "added", 0), (3, "added", 3), (3, "expired", 0)]
    with ms.open(tmp_path, window=300, change_window=True) as store:
        assert store.match(FIRST_SEEN).to_pylist() == [{"id": 3}]
        assert changes(store.advance(25)) == []


def test_values_of_a_call_follow_a_group(tmp_path):
    mule = """MATCH (m)-[paid]->() WITH m, sum(paid.amount) AS sent
        CALL (m) { MATCH ()-[got]->(m) RETURN sum(got.amount) AS received }
        WITH m, sent, received WHERE received > 0 AND sent >= 0.9 * received RETURN m, sent, received"""
    with ms.open(tmp_path, window=100) as store:
        store.watch("q", mule)
        found = changes(store.ingest(edges(("am", 0, 100), ("mb", 1, 95), ("cm", 2, 50), ("xy", 101, 1))))
        assert found == [(1, "added", "m", 95, 100), (2, "changed", "m", 95, None), (3, "added", "m", 95, 50)]


def test_a_query_s_own_window_leaves_anchored_subqueries_their_span(tmp_path):
    burst = "MATCH (a)-[x]->() WHERE COUNT { MATCH (a)-->() WITHIN 50s BEFORE x } > 0 WINDOW 5s RETURN x.id AS id"
    with ms.open(tmp_path, window=100) as store:
        store.watch("q", burst)
        assert changes(store.ingest(edges(("ab", 0), ("ab", 40), ("cd", 46)))) == [(1, "added", 1), (2, "expired", 1)]


def test_no_snapshot_ends_between_two_changes_of_a_row_that_are_out_of_order(tmp_path):
    with ms.open(tmp_path) as store:
        store.watch("q", "MATCH (a)-->() WINDOW 1s WITH a, count(*) AS n RETURN a")
        store._session.writer.graph.budget.snapshot = 0
        snapshots = [changes(one) for one in store.stream(edges(("ab", 0), ("cd", 2), ("ab", 4)))]
    events = [event for found in snapshots for event, *_ in found]
    assert events == [0, 1, 1, 2, 2]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("MATCH (a)-->() WINDOW 101s", {}, "WINDOW of 101s exceeds the store's window of 100s"),
        (UNANSWERED, {"lateness": 90}, r"AFTER 10s \+ lateness 90s is not less than the store's window"),
        (FIRST_SEEN.replace("10s", "100s"), {}, "BEFORE 100s is not less than the store's window"),
        (UNANSWERED.replace("RETURN", "WINDOW 10s RETURN"), {}, "AFTER 10s is not less than its WINDOW of 10s"),
        ("MATCH (a)-->(b) WINDOW 5s", {"semantics": "dual-simulation"}, "does not take WINDOW"),
        ("MATCH (a)-->(b) WHERE (b)-->(a)", {"semantics": "strong-simulation"}, "does not take subqueries"),
    ],
)
def test_a_span_that_cannot_be_seen_is_refused(tmp_path, text, options, words):
    with ms.open(tmp_path, window=100) as store:
        for call in (lambda: store.watch("q", text, **options), lambda: store.count(text, **options)):
            with pytest.raises(ms.PatternError, match=words):
                call()


def test_the_window_cannot_shrink_under_a_standing_query(tmp_path):
    with ms.open(tmp_path, window=100) as store:
        store.watch("q", UNANSWERED)
    with pytest.raises(ms.PatternError, match="too short for the query 'q'"):
        ms.open(tmp_path, window=10, change_window=True)


@pytest.mark.parametrize(
    "clause",
    [
        "WHERE NOT EXISTS { MATCH (b)-[y]->(a) WHERE y.time > x.time }",
        "CALL (b, x) { MATCH (b)-[y]->() RETURN count(CASE WHEN y.time > x.time THEN 1 END) AS later } RETURN later",
    ],
)
def test_comparing_times_without_an_anchor_is_warned_of(tmp_path, clause):
    text = f"MATCH (a)-[x]->(b) {clause}"
    with ms.open(tmp_path) as store:
        with pytest.warns(UserWarning, match="AFTER x or WITHIN 1h BEFORE x"):
            store.watch("q", text)
        with warnings.catch_warnings(action="error"):
            store.watch("other", text.replace(".time", ".id"))
