"""The next batch's names are looked up, and the last commit is written, while a batch is searched."""

import errno
import threading
from dataclasses import replace

import pyarrow as pa
import pytest

import mnemonic_store as ms
from mnemonic_store._inputs.model.chunk import Chunk
from mnemonic_store._storage.kv.environment import Database
from mnemonic_store._storage.kv.errors import explained
from mnemonic_store._write import numbering, writer

CHAIN = "MATCH (a)-->(b)-->(c)"


def path_of(count):
    return [{"src": f"v{n}", "dst": f"v{n + 1}", "time": n} for n in range(count)]


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "COMMIT_SECONDS", -1)
    with ms.open(tmp_path / "store", batch_size=1, window=100) as store:
        store.watch("chain", CHAIN)
        yield store


def on_writes_beside(monkeypatch, action):
    """`action` comes before each transaction that is not on the caller's thread."""
    write, caller = Database.write, threading.current_thread()

    def intercepted(*arguments):
        if threading.current_thread() is not caller:
            action()
        write(*arguments)

    monkeypatch.setattr(Database, "write", intercepted)


def test_a_commit_is_written_beside_the_next_search_and_stands_before_its_snapshot(store, tmp_path, monkeypatch):
    searched, search, waits = threading.Semaphore(0), writer.Writer._apply_and_search, []

    def searching(self, *arguments):
        yield from search(self, *arguments)
        if self.manifest.events > 1:
            searched.release()

    monkeypatch.setattr(writer.Writer, "_apply_and_search", searching)
    on_writes_beside(monkeypatch, lambda: waits.append(len(waits) >= 3 or searched.acquire(timeout=30)))
    with ms.open(tmp_path / "store", readonly=True) as reader:
        for acknowledged, _ in enumerate(store.stream(path_of(4))):
            assert reader.info()["events"] == acknowledged
            store.backup(tmp_path / f"backup-{acknowledged}")
        assert reader.info()["events"] == 4
    assert len(waits) > 3 and all(waits)
    with ms.open(tmp_path / "backup-2") as backup:
        assert backup.check() == [] and backup.info()["events"] == 2


def test_a_commit_that_fails_beside_a_search_ends_the_stream_at_the_one_before(store, tmp_path, monkeypatch):
    failures, snapshots = iter([False, False, True]), []

    def fail():
        if next(failures, False):
            with explained(tmp_path, "write to"):
                raise OSError(errno.ENOSPC, "No space left on device")

    on_writes_beside(monkeypatch, fail)
    with pytest.raises(ms.StoreError, match="No space left"):
        for snapshot in store.stream(path_of(6)):
            snapshots.append(snapshot)
    assert len(snapshots) == 3 and store.info()["events"] == 2
    assert store.ingest(path_of(6)[2:])["chain"].added_count == 4
    assert store.check() == []


def test_names_that_were_looked_up_before_a_collection_are_looked_up_again(store):
    store.ingest(path_of(2))
    with store._session.writing() as writing:
        catalog, names = writing.graph.catalog, pa.array(["v0", "new", "v2"])
        chunk = numbering.looking_up(catalog)(Chunk(names, names, str))
        assert (chunk.known["src"][0] > 0).tolist() == [True, False, True] and len(catalog.vertices.names) == 3
        unread = replace(chunk, src=pa.array(["other", "new", "other"]))
        assert catalog.vertex_values(numbering.numbers_of(catalog, unread, "src", slice(0, 3)), "name") == names
    store.advance(1000)
    with store._session.writing() as writing:
        writing.maintenance.collect_names()
        catalog.vertices.intern(pa.array(list("abcd")))
        assert catalog.vertex_values(numbering.numbers_of(catalog, chunk, "src", slice(0, 3)), "name") == names
