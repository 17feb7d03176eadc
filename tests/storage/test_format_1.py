"""Today's code reads a store that format 1's code wrote, and goes on writing to it."""

import shutil

import pytest
from make_format_1 import DELETED, QUERIES, ROWS, STORED, WINDOW, edge, make_store, write_input

import mnemonic_store as ms
from mnemonic_store._planner.plan import Filter

pytestmark = pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")


@pytest.fixture
def store(tmp_path):
    with ms.open(shutil.copytree(STORED, tmp_path / "store"), create=False) as store:
        yield store
        assert store.check() == []


def rows_of(table):
    return sorted(map(repr, table.to_pylist()))


def future_of(store, folder):
    """The file has grown, and at last everything expires."""
    snapshots = [store.ingest(write_input(folder / "grown.csv", ROWS + 20))]
    assert store.info()["events"] == ROWS + len(DELETED) + 20
    store.compact()
    snapshots.append(store.advance(2000))
    return [
        {name: (rows_of(c.added), rows_of(c.removed), c.added_count) for name, c in snapshot.items()}
        for snapshot in snapshots
    ]


@pytest.fixture(scope="module")
def expected_future(tmp_path_factory):
    folder = tmp_path_factory.mktemp("new")
    make_store(folder / "store")
    with ms.open(folder / "store") as store:
        future = future_of(store, folder)
    assert all(any(any(snapshot[name]) for snapshot in future) for name in QUERIES)
    return future


def test_it_is_read_whole(store):
    live = [number for number in range(ROWS - 1 - WINDOW, ROWS) if number not in DELETED]
    assert store.edges().to_pylist() == [{"id": number} | edge(number) for number in live]
    server = store.match("MATCH (a:Server)-->(b) RETURN DISTINCT a, a.site, a.rank")
    assert server.to_pylist() == [{"a": "v0", "a.site": "north", "a.rank": 3}]
    info = store.info()
    assert (info["format"], info["window"], info["vertices"]) == (2, WINDOW, 12)
    assert info["edges"]["memory"] and info["edges"]["disk"]
    assert [query["pattern"] for query in info["queries"].values()] == [query["pattern"] for query in QUERIES.values()]


def test_it_goes_on_as_a_new_store_would(store, tmp_path, expected_future):
    assert future_of(store, tmp_path) == expected_future


def test_it_goes_on_when_a_release_gives_the_filters_other_keys(expected_future, store, tmp_path, monkeypatch):
    old_key = Filter.key.func
    monkeypatch.setattr(Filter, "key", property(lambda self: old_key(self) and old_key(self) ^ 2))
    old_keys = set(store._session.manifest.passing) - {0}
    assert store.check() == []
    assert future_of(store, tmp_path) == expected_future
    assert old_keys and old_keys.isdisjoint(store._session.manifest.passing)
