"""Today's code reads a store that the first release wrote, and goes on with each kind of standing query."""

import shutil

import pytest
from make_format_1 import DELETED, MORE_QUERIES, QUERIES, RELEASED, ROWS, WINDOW, edge, is_loaded, write_input

import mnemonic_store as ms
from mnemonic_store._storage import stored_form
from mnemonic_store._storage.manifest import Manifest

pytestmark = pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")
ALL_QUERIES = QUERIES | MORE_QUERIES


@pytest.fixture
def path(tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "store")


def live_counts(store):
    options = ("semantics", "params", "edge_matcher", "unique")
    return {
        name: store.count(query["pattern"].removesuffix(" WITHIN 5s"), **{o: query[o] for o in options if o in query})
        for name, query in ALL_QUERIES.items()
    }


def test_a_reader_sees_it_whole_and_changes_nothing(path):
    with ms.open(path, readonly=True, functions=[is_loaded]) as store:
        live = [number for number in range(ROWS - 1 - WINDOW, ROWS) if number not in DELETED]
        assert store.edges().to_pylist() == [{"id": number} | edge(number) for number in live]
        assert list(store.info()["queries"]) == list(ALL_QUERIES)
        assert store.check() == []
    assert (path / "data.mdb").read_bytes() == (RELEASED / "data.mdb").read_bytes()


def test_its_file_is_resumed_and_each_query_reports_how_its_rows_change(path, tmp_path):
    with ms.open(path, functions=[is_loaded]) as store:
        before = live_counts(store)
        grown = store.ingest(write_input(tmp_path / "grown.csv", ROWS + 20))
        assert store.info()["events"] == ROWS + len(DELETED) + 20
        assert store.check() == []
        after, emptied = live_counts(store), store.advance(2000)
        for name in ALL_QUERIES.keys() - {"pairs"}:  # which reports no removals
            assert grown[name].added_count - grown[name].removed_count == after[name] - before[name], name
            assert emptied[name].removed_count == after[name], name
        assert store.check() == []


def test_a_manifest_may_lack_keys_and_have_unknown_ones():
    stored = stored_form.encode(Manifest(events=3, last_reset=5)) | {"unheard_of": 1}
    del stored["last_reset"]
    assert stored_form.decode(stored, stored_form.FORMAT) == Manifest(events=3)


def test_a_writer_makes_it_format_2_and_its_queries_may_be_given_again(path):
    with ms.open(path, readonly=True) as store:
        before = store.info()
    with ms.open(path, functions=[is_loaded]) as store:
        for name, query in ALL_QUERIES.items():
            assert store.watch(name, **query, backfill=True)[name].added_count == 0
        store.advance(before["clock"])
    with ms.open(path, readonly=True, functions=[is_loaded]) as store:
        after = store.info()
        assert store.check() == []
        assert store.count(MORE_QUERIES["not_servers"]["pattern"]) == 6
    assert (before["format"], after["format"]) == (1, 2)
    assert all(before[fact] == after[fact] for fact in ("edges", "vertices", "inputs", "settings", "attributes"))
