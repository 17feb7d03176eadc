"""A store beside its readers, its backups, a second writer and other users."""

import os
import shutil
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest

import mnemonic_store as ms
from mnemonic_store._write import writer
from support.scenario import HOP, RELAY, edges_of, in_child, plain_flows

# Imports neither Arrow nor the engine, and copies without a pause until its input ends.
COPIER = """
import select, sys, mnemonic_store as ms
with ms.open(sys.argv[1], readonly=True) as store:
    copies = 0
    while not select.select([sys.stdin], [], [], 0)[0]:
        if store.info()["events"] > 10 * copies:
            store.backup(f"{sys.argv[2]}/{copies}")
            print(copies, flush=True)
            copies += 1
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def store(path):
    with ms.open(path, window=50, memory_window=5, batch_size=20) as store:
        store.watch("relay", RELAY.text, count=True)
        store.ingest(plain_flows(0, 60))
        yield store


def modes(path):
    return {stat.S_IMODE(file.stat().st_mode) for file in path.iterdir()}


def test_a_reader_finishes_its_call_on_the_old_file_and_makes_the_next_on_the_new(store, path):
    before = store.count(RELAY.text)
    with ms.open(path, readonly=True) as reader:
        with reader._session.viewing():
            store.ingest(plain_flows(60, 20))
            store.compact()
            store.ingest(plain_flows(80, 60))
            assert reader.count(RELAY.text) == before
            assert reader.check() == []
        assert edges_of(reader) == edges_of(store)
        assert reader.count(RELAY.text) == store.count(RELAY.text) != before


def test_another_process_makes_whole_backups_while_the_store_is_written_and_compacted(store, path, tmp_path):
    command = [sys.executable, "-c", COPIER, path, tmp_path / "copies"]
    states = {60: edges_of(store)}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as copier:
        copier.stdout.readline()
        for start in range(60, 160, 10):
            store.ingest(plain_flows(start, 10))
            states[start + 10] = edges_of(store)
            store.compact()
        copier.communicate()
    assert copier.returncode == 0
    for copy in (tmp_path / "copies").iterdir():
        with ms.open(copy, create=False) as restored:
            assert edges_of(restored) == states[restored.info()["events"]]
            assert restored.check() == []


def test_a_backup_amid_a_stream_is_of_the_last_commit(store, tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "COMMIT_SECONDS", float("inf"))
    before = edges_of(store)
    stream = store.stream(plain_flows(60, 100))
    next(stream)
    store.backup(tmp_path / "copy")
    with ms.open(tmp_path / "copy") as restored:
        assert edges_of(restored) == before and restored.check() == []


def test_a_backup_that_is_killed_is_no_store(store, path, tmp_path, monkeypatch):
    images = count()
    monkeypatch.setattr(os, "fsync", lambda _: shutil.copytree(tmp_path / "copy", tmp_path / f"killed-{next(images)}"))
    store.backup(tmp_path / "copy")
    with pytest.raises(ms.StoreError, match="not a store: it holds 'unfinished-copy'"):
        ms.open(tmp_path / "killed-0")


def test_compact_gives_back_the_space_and_the_vertices_of_dead_edges(path):
    edges = [{"src": f"a{n}", "dst": f"b{n}", "secret": os.urandom(100).hex()} for n in range(3000)]
    with ms.open(path, memory_window=0) as store:
        store.add_vertices([{"name": "declared"}])
        store.ingest(edges)
        store.delete(ids=range(10, 3000))
        reclaimable, sizes = store.info()["bytes"]["reclaimable"], store.compact()
        assert sizes["after"] == (path / "data.mdb").stat().st_size < sizes["before"] / 5
        assert reclaimable == pytest.approx(sizes["before"] - sizes["after"], rel=0.2)
        assert (store.info()["vertices"], store.count(HOP), store.check()) == (21, 10, [])


def test_a_second_writer_is_refused_by_name(store, path):
    refusal = f"already has a writer, process {os.getpid()}"
    assert refusal in in_child("ms.open(sys.argv[1])", path).stderr
    with pytest.raises(ms.StoreError, match=refusal):
        ms.open(path)
    store.ingest(plain_flows(60, 1))


def test_a_writer_stops_if_its_lock_is_deleted(store, path):
    (path / "writer.lock").unlink()
    with ms.open(path) as second:
        with pytest.raises(ms.StoreError, match=r"writer\.lock was moved or deleted"):
            store.ingest(plain_flows(60, 5))
        second.ingest(plain_flows(60, 1))
        assert second.info()["events"] == 61 and second.check() == []


def test_a_store_and_its_copies_are_private(tmp_path, path):
    umask = os.umask(0)
    try:
        with ms.open(path) as store:
            store.ingest(plain_flows(0, 5))
            store.compact()
            store.backup(tmp_path / "copy")
    finally:
        os.umask(umask)
    assert modes(tmp_path) == {0o700}
    assert modes(path) == modes(tmp_path / "copy") == {0o600}


def test_compact_keeps_the_access_that_the_owner_gave(store, path):
    owner = (4321, 8765) if os.geteuid() == 0 else (os.geteuid(), os.getegid())
    for file in path.iterdir():
        file.chmod(0o660)
        os.chown(file, *owner)
    store.compact()
    assert modes(path) == {0o660}
    assert {(file.stat().st_uid, file.stat().st_gid) for file in path.iterdir()} == {owner}


def test_a_second_thread_is_refused_amid_a_call_and_may_have_its_own_reader(store, path):
    def edges():  # a generator is read on a thread of its own
        yield from plain_flows(60, 1)
        for call in (store.edges, store.reset, store.close, lambda: store.advance(70)):
            with pytest.raises(ms.UsageError, match="another thread"):
                call()
        with ms.open(path, readonly=True) as reader:
            counts.append(reader.count(HOP))

    counts = []
    store.ingest(edges())
    with ThreadPoolExecutor(1) as pool:
        assert counts == [pool.submit(store.count, HOP).result()] == [51]
