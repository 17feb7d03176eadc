"""Vertices, labels and texts are read a page at a time, and may all lie beyond the memory budget."""

import random

import numpy as np
import pyarrow as pa
import pytest

import mnemonic_store as ms
from mnemonic_engine.primitives import growing
from mnemonic_engine.primitives.dictionary import Dictionary, Texts, hashes_of
from mnemonic_store._base import arrays
from mnemonic_store._storage import overflow
from mnemonic_store._storage.kv.blobs import Blobs
from mnemonic_store._storage.paged import name_index, table
from mnemonic_store._storage.paged.dictionary import StoredDictionary
from mnemonic_store._write import maintenance

pytestmark = pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")
HOSTS = 2000


@pytest.fixture(autouse=True)
def small_pages(monkeypatch):
    monkeypatch.setattr(table, "PAGE_BITS", 3)
    monkeypatch.setattr(table, "VOLUME_PAGES", 64)
    monkeypatch.setattr(name_index, "MOST_UNINDEXED", 2)
    monkeypatch.setattr(growing, "ROWS_AT_ONCE", 100)


def spy(monkeypatch, owner, name):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(arguments) or real(*arguments))
    return calls


@pytest.fixture
def path(tmp_path):
    with ms.open(tmp_path / "store") as store:
        names = [f"host-{n}" for n in range(HOSTS + 1)]
        sites = [f"site-{n}" if n % 3 else None for n in range(HOSTS + 1)]
        store.add_vertices({"name": names, "label": names, "rank": range(HOSTS + 1), "site": sites})
        pattern = "MATCH (a)-[x]->(b)-[y]->(c) WHERE x.key = y.key AND a.rank < c.rank AND a.site <> c.label"
        store.watch("q", pattern + " AND a.name <> c.name AND b.rank > 0 RETURN a, a.site, c.label")
        keys = [f"key-{n}" for n in range(HOSTS)]
        store.ingest({"src": names[:-1], "dst": names[1:], "time": range(HOSTS), "key": keys})
    with ms.open(tmp_path / "store", memory_window=1) as store:
        store.advance(2 * HOSTS)
    return tmp_path / "store"


NEXT = [{"src": "host-701", "dst": "host-1500", "time": 2 * HOSTS, "key": "key-700"}]
FOUND = [{"a": "host-700", "a.site": "site-700", "c.label": "host-1500"}]


def test_the_stored_hashes_stay_as_they_are():
    texts = Texts.of(["a", "host-1234", "2001:db8:85a3::1000000000"])
    assert hashes_of(texts).tolist() == [1137119446558950863, 9179686665380574730, -3326041282816126900]


@pytest.mark.parametrize("share", [0, 1 << 30])
def test_a_stored_dictionary_agrees_with_a_dict(tmp_path, monkeypatch, share):
    monkeypatch.setattr(overflow, "SMALLEST_MAPPED", 1000)
    rng, known, blobs = random.Random(share), {}, Blobs(tmp_path, readonly=False, create=True)
    blobs.look()
    names, most = StoredDictionary(blobs, room := overflow.Overflow(tmp_path, share), {}), 0
    for _ in range(120):
        some = [str(rng.randrange(3000)) * rng.choice([0, 1, 1, 1, 9]) for _ in range(rng.choice([1, 3, 200]))]
        if (step := rng.random()) < 0.3:
            assert names.find(Texts.of(some)).tolist() == [known.get(name, 0) for name in some]
        elif step < 0.9:
            for name, number in zip(some, names.add(Texts.of(some)).tolist(), strict=True):
                assert known.setdefault(name, number) == number
        else:
            known = {name: number for name, number in known.items() if rng.random() < 0.6}
            names.keep(np.isin(np.arange(names.count), list(known.values())))
        most = max(most, len(known))
        assert len(names) == len(known) == len(set(known.values())) and names.count == most + 1
        if rng.random() < 0.5:
            blobs.commit(saved := names.save())
            names = StoredDictionary(blobs, room, saved)
    assert arrays.look_up(names, np.array(list(known.values()))) == pa.array(known)
    blobs.commit(names.save())
    assert blobs.strays(names.blobs()) == []
    blobs.close()


def test_new_names_reach_a_mapped_table_only_in_bulk(tmp_path):
    """A write here and there would send a page to the disk for each name."""
    names, sizes = Dictionary(overflow.Overflow(tmp_path, 0).zeros), set()
    for first in range(0, 20_000, 100):
        names.add(Texts.of([str(number) for number in range(first, first + 100)]))
        sizes.add(names.settled.used)
    assert names.recent.cells.flags.owndata and not names.settled.cells.flags.owndata and 2 < len(sizes) < 12
    assert names.find(Texts.of([str(number) for number in range(20_001)])).tolist() == [*range(1, 20_001), 0]


def test_a_small_call_after_opening_reads_and_writes_few_pages(path, monkeypatch):
    reads, writes = spy(monkeypatch, table.PagedTable, "read"), spy(monkeypatch, table, "write_table")
    with ms.open(path) as store:
        snapshot = store.ingest([*NEXT, {"src": "new", "dst": "host-9", "time": 2 * HOSTS, "key": "new"}])
        assert snapshot["q"].added.drop_columns("_event").to_pylist() == FOUND
        assert len(reads) < 50 < HOSTS >> table.PAGE_BITS and len(writes) == 2
        assert store.check() == []


def test_a_page_that_fails_inside_the_search_is_an_error_and_not_a_missing_value(path, monkeypatch):
    def read(pages, name, page, real=table.PagedTable.read):
        if name == ".site" and page == 701 >> table.PAGE_BITS:
            raise ms.DamageError("a bad page")
        return real(pages, name, page)

    with ms.open(path) as store:
        with monkeypatch.context() as patch, pytest.raises(ms.DamageError, match="a bad page"):
            patch.setattr(table.PagedTable, "read", read)
            store.ingest(NEXT)
        assert store.ingest(NEXT)["q"].added_count == 1


def test_a_derived_column_follows_new_and_changed_vertices(path):
    with ms.open(path) as store:

        def derived(*names):
            with store._session.reading() as graph:
                vertices = graph.catalog.vertices
                column = vertices.derived("key", arrays.TEXT, lambda numbers: vertices.attribute(numbers, "site"))
                return column.get(vertices.find(pa.array(names))).to_pylist()

        store.add_vertices([{"name": "idle", "site": "here"}])
        assert derived("host-1", "host-3", "idle") == ["site-1", None, "here"]
        store.add_vertices({"name": ["idle", *map(str, range(20))], "site": ["there"] * 21})
        assert derived("idle", "19") == ["there", "there"]


def test_labels_that_never_repeat_are_forgotten(tmp_path, monkeypatch):
    monkeypatch.setattr(maintenance, "FEWEST_VERTICES_TO_COLLECT", 20)
    monkeypatch.setattr(maintenance, "FEWEST_LABELS_TO_COLLECT", 20)
    with ms.open(tmp_path, window=29) as store:
        store.add_vertices([{"name": "a", "label": "Kept"}])
        store.watch("q", "MATCH (a:Kept)-[x:L595]->(b)")
        for start in range(0, 600, 30):
            times = range(start, start + 30)
            edges = {"src": ["a"] * 30, "dst": ["b"] * 30, "time": times, "label": [f"L{n}" for n in times]}
            assert store.ingest(edges)["q"].added_count == (start == 570)
        assert store.edges()["label"].to_pylist() == edges["label"] and store.check() == []
        with store._session.reading() as graph:
            assert graph.catalog.labels.count < 150
