"""One event at a time: the edges of the rules that random cases seldom meet, and what users are told."""

import pytest

import mnemonic_store as ms
from support.small_graphs import CHAIN, HOP, column, edges, rows, ticks

YEAR = 365 * 86_400


def test_an_edge_as_old_as_the_window_is_live_and_an_older_one_is_late(store):
    with pytest.warns(ms.StoreWarning, match=r"1 of 4 edges \(25.0%\) were late.*--sort"):
        store.ingest(edges("ab0 ab101 ab1 ab0"))
    assert rows(store.edges(), "id", "time") == [(1, 101), (2, 1)]
    assert [store.info()["edges"][name] for name in ("inserted", "expired", "late")] == [3, 1, 1]


def test_the_clock_moves_before_the_edge_goes_in(store):
    store.watch("chain", CHAIN)
    assert store.ingest(edges("ab0 bc101"))["chain"].added_count == 0


def test_without_a_window_nothing_expires_and_no_time_is_a_jump(opened):
    store = opened()
    store.ingest(edges(f"ab0 ab{50 * YEAR} ab1"))
    assert store.count(HOP) == 3


def test_a_deletion_takes_the_lowest_id_and_leaves_the_clock(store):
    store.ingest(edges("ab9", label="UDP") + edges("ab7 ab5", label="TCP"))
    assert store.delete(edges("ab50", label="TCP")).time == 9
    assert column(store.edges(), "id") == [0, 2]


def test_deleting_what_is_not_live_is_counted_and_warned_of(store):
    store.ingest(edges("ab1"))
    with pytest.warns(ms.StoreWarning, match="3 deletions named an edge that was not live"):
        store.delete(ids=[0, 0, 5, -1])
    with pytest.warns(ms.StoreWarning, match="1 deletion named"):
        store.delete([{"src": "nobody", "dst": "b"}])
    assert [store.info()["edges"][name] for name in ("deleted", "missed_deletions")] == [1, 4]


def test_a_jump_of_over_ten_years_is_a_bad_row_unless_it_is_allowed(opened):
    store = opened(window=100)
    store.ingest(edges(f"ab{50 * YEAR}"))
    for jump in (lambda: store.ingest(edges(f"ab{61 * YEAR}")), lambda: store.advance(61 * YEAR)):
        with pytest.raises(ms.InputError, match="max_jump"):
            jump()
    assert store.count(HOP) == 1
    assert opened(max_jump=12 * YEAR).advance(61 * YEAR).time == 61 * YEAR


def test_changes_carry_their_event_and_reason(store):
    store.watch("both", "MATCH (a)-[x]-(b)")
    assert rows(store.ingest(edges("ab1 cd2"))["both"].added, "a", "_event") == [("a", 0), ("b", 0), ("c", 1), ("d", 1)]
    store.advance(0)
    deleted, expired = store.delete(ids=[1])["both"], store.advance(102)["both"]
    assert (column(deleted.removed, "_event"), deleted.removed_reasons.to_pylist()) == ([3, 3], ["deleted"] * 2)
    assert (column(expired.removed, "_event"), expired.removed_reasons.to_pylist()) == ([4, 4], ["expired"] * 2)
    assert expired.added.column_names == expired.removed.column_names == ["a", "b", "x.id", "x.time", "_event"]


def test_matches_that_exist_are_reported_only_with_backfill_and_their_removal_either_way(store):
    store.ingest(edges("ab1 bc2"))
    with pytest.warns(ms.StoreWarning, match="2 live edges were not searched"):
        assert store.watch("from_now", CHAIN)["from_now"].added_count == 0
    assert column(store.watch("filled", CHAIN, backfill=True)["filled"].added, "c") == ["c"]
    store.watch("gains", CHAIN, report="added", backfill=True)
    removed = {name: changes.removed_count for name, changes in store.advance(102).items()}
    assert removed == {"from_now": 1, "filled": 1, "gains": 0}


def test_a_snapshot_ends_just_before_the_event_that_reaches_the_stride_s_multiple(store):
    store.watch("hop", HOP)
    snapshots = list(store.stream(edges("ab3 ab9 ab10 ab8 ab19 ab45"), stride=10))
    assert [column(snapshot["hop"].added, "x.time") for snapshot in snapshots] == [[3, 9], [10, 8, 19], [45]]
    assert [snapshot.time for snapshot in snapshots] == [9, 19, 45]


def test_counts_are_exact_up_to_the_largest_integer_and_never_wrap(opened):
    def star(leaves):
        return "MATCH " + ", ".join(f"(a)-->(b{n})" for n in range(leaves))

    store, spokes = opened(), [{"src": "hub", "dst": f"v{n}"} for n in range(511)]
    store.watch("seven", star(7), "homomorphism", count=True)
    assert store.ingest(spokes)["seven"].added_count == store.count(star(7), "homomorphism") == 511**7
    with pytest.raises(ms.LimitError, match="'seven'"):
        store.ingest([{"src": "hub", "dst": "last"}])
    with pytest.raises(ms.LimitError):
        store.count(star(8), "homomorphism")
    assert store.info()["queries"]["seven"]["added"] == 511**7


def test_sums_do_not_drift(store):
    store.watch("paid", f"{HOP} WITH a, sum(x.amount) AS total WHERE total = 0.1 RETURN a, total")
    store.ingest(edges("ab1", amount=1e20) + edges("ab2", amount=0.1))
    assert column(store.delete(ids=[0])["paid"].added, "total") == [0.1]


def test_reset_every_goes_by_the_store_s_clock_and_changes_no_result(opened):
    store = opened(window=100, memory_window=2, batch_size=5, reset_every=20)
    store.watch("chain", f"{CHAIN} WHERE y.time = x.time + 1")
    assert store.ingest(ticks(50))["chain"].added_count == 49
    assert store._session.manifest.last_reset == 44_000_000


def told(recwarn):
    """The store's warnings since this was last asked."""
    messages = [str(warning.message) for warning in recwarn if warning.category is ms.StoreWarning]
    recwarn.clear()
    return messages


def test_a_label_that_nothing_has_had_is_warned_of_once_for_each_definition(store, recwarn):
    unknown = "the query 'q': no edge or vertex has had the label '{}'; labels are case-sensitive"
    store.watch("q", "MATCH (a)-[:TCP|UDP|udp]->(b)")
    list(store.stream(edges("ab1", label="TCP") + edges("ab200", label="UDP"), stride=10))
    assert told(recwarn) == [unknown.format("udp")]
    store.watch("q", "MATCH (a)-[:tcp]->(b)")
    assert "1 live edge was not searched" in told(recwarn)[0]
    store.ingest(edges("ab201"))
    assert told(recwarn) == [unknown.format("tcp")]
    store.watch("q", "MATCH (a:Comp)-[:TCP]->(b)", backfill=True)
    assert told(recwarn) == [unknown.format("Comp")]
    store.ingest(edges("ab202"))
    assert told(recwarn) == []


def test_an_attribute_that_a_standing_query_lacks_is_missing_and_the_first_input_says_so(opened, recwarn):
    opened().watch("q", f"{HOP} WHERE x.prot IS NULL")
    assert told(recwarn) == []
    assert opened().ingest(edges("ab1", port=22))["q"].added_count == 1
    assert told(recwarn) == [
        "the query 'q': no edge has the attribute 'prot'; the nearest name is 'port'. It counts as missing"
    ]
    assert column(opened().ingest(edges("ab2") + edges("ab3", prot=6))["q"].added, "x.time") == [2]
    assert told(recwarn) == []


@pytest.mark.parametrize("times", [range(60), [time * 7 % 60 for time in range(60)]])
def test_deletions_take_one_pairs_edges_by_rising_id(tmp_path, times):
    edges = [{"src": "a", "dst": "b", "label": "xy"[n % 3 == 0], "time": time} for n, time in enumerate(times)]
    wanted = "x" * 15 + "yx" * 20
    left = {label: [n for n, edge in enumerate(edges) if edge["label"] == label] for label in "xy"}
    with ms.open(tmp_path) as store:
        store.watch("q", "MATCH (a)-[x]->(b)")
        store.ingest(edges)
        removed = store.delete([{"src": "a", "dst": "b", "label": label} for label in wanted])["q"].removed
    assert removed.sort_by("_event")["x.id"].to_pylist() == [left[label].pop(0) for label in wanted]
