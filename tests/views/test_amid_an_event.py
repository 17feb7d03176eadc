"""A store that the first release left in the middle of an event goes on as if it had not been cut off."""

import shutil

import pytest
from make_amid_an_event import AFTER, QUERIES, STORED, make_store

import mnemonic_store as ms

pytestmark = pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")


def changes(snapshot):
    return {
        name: [sorted(map(repr, table.to_pylist())) for table in (snapshot[name].added, snapshot[name].removed)]
        for name in QUERIES
    }


def keep_house(store):
    store.compact()
    store.reset()
    assert store.check() == []


@pytest.fixture
def path(tmp_path):
    return shutil.copytree(STORED, tmp_path / "cut")


@pytest.mark.parametrize("before_reopening", [lambda store: None, keep_house])
def test_the_repeated_input_reports_each_change_once(path, tmp_path, before_reopening):
    with ms.open(path) as store:
        assert (store.info()["clock"], store.info()["events"]) == (15, 6)
        before_reopening(store)
    with make_store(tmp_path / "whole") as whole:
        for rows in (AFTER[:2], AFTER[2:]):
            with ms.open(path) as store:
                assert changes(store.ingest(rows)) == changes(whole.ingest(rows))
                assert store.check() == []


@pytest.mark.parametrize(
    "event", [lambda store: store.advance(15), lambda store: store.set_params("listed", {"ports": [22, 80, 1]})]
)
def test_any_other_event_reports_the_expiry(path, tmp_path, event):
    with ms.open(path) as store, make_store(tmp_path / "whole") as whole:
        assert changes(event(store)) == changes(whole.advance(15))
        assert changes(store.ingest(AFTER)) == changes(whole.ingest(AFTER))
        assert store.check() == []


def test_an_edit_leaves_no_row_open(path):
    with ms.open(path) as store:
        edited = store.watch("sources", "MATCH (a)-->() WHERE a.name <> 'g' RETURN DISTINCT a")["sources"]
        assert sorted(edited.removed["a"].to_pylist()) == ["a", "b", "f", "g"]
        assert store.ingest(AFTER[:1])["sources"].added["a"].to_pylist() == ["a"]
        assert store.check() == []
