"""What the body of a loop over a stream may do to the store."""

import pytest

import mnemonic_store as ms
from mnemonic_store._api.control import Control
from support.small_graphs import HOP, ticks


def test_a_query_may_be_registered_while_a_followed_file_is_quiet(store, tmp_path):
    (file := tmp_path / "edges.csv").write_text("src,dst,time\na,b,1\n")
    store.watch("first", HOP)
    for snapshot in Control.of(store).stream(ms.read(file, follow=True), stride=10):
        if snapshot["first"].added_count:
            store.watch("second", HOP, backfill=True)
            Control.of(store).stop()
    assert [query["added"] for query in store.info()["queries"].values()] == [1, 1]


@pytest.mark.parametrize(
    ("between", "cause"),
    [({"src": "a", "dst": "b", "user": 1}, "'user' is text here"), ({"src": 1, "dst": 2}, "src is not an integer")],
)
def test_the_rest_of_a_stream_is_judged_by_what_came_between(opened, between, cause):
    store = opened(batch_size=1)
    rows = [{"src": "a", "dst": "b", "op": "-"}, {"src": "a", "dst": "b", "op": "+", "user": "ann"}]
    with pytest.warns(match="delet"), pytest.raises(ms.InputError, match=cause):
        for _ in store.stream(rows):
            store.ingest([between])
    assert store.edges().num_rows == 1


def test_a_refused_query_leaves_the_stream_as_it_was(store):
    for _ in store.stream(ticks(30), stride=10):
        with pytest.raises(ms.PatternError, match="WITHIN"):
            store.watch("never", f"{HOP} WITHIN 1", "dual-simulation")
    assert store.edges().num_rows == 30


def test_a_stream_that_cannot_go_on_says_how_to_give_the_rest(store):
    with pytest.raises(ms.StoreError, match=r"compact\(\).*give only the rest"):
        for _ in store.stream(ticks(30), stride=10):
            store.compact()
    store.ingest(ticks(30)[store.info()["events"] :])
    assert store.edges()["time"].to_pylist() == list(range(30))
