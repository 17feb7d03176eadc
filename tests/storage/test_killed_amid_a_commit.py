"""LMDB writes a commit to its file first, and tells readers after. A writer can be killed between the two."""

import subprocess
import sys

import pytest

import mnemonic_store as ms
from mnemonic_store._storage.kv.blobs import Blobs

# Commits, takes back what follows the meta page's write, and dies with LMDB's lock for writers held.
KILLED_WRITER = """
import os, sys
from pathlib import Path
import lmdb
import mnemonic_store as ms

path = Path(sys.argv[1])
note, readers = (path / "last-commit").read_bytes(), os.open(path / "lock.mdb", os.O_RDWR)
with ms.open(path) as store:
    store.ingest([{"src": "b", "dst": "c"}])
(path / "last-commit").write_bytes(note)
unfinished = lmdb.open(str(path), lib_version=0).begin(write=True)
last = unfinished.id() - 1
place = os.pread(readers, 128, 0).index(last.to_bytes(8, sys.byteorder), 8)
os.pwrite(readers, (last - 1).to_bytes(8, sys.byteorder), place)
os._exit(0)
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def reader(path):
    """Was there at the kill. Without one, LMDB would make its table of readers anew."""
    with ms.open(path) as store:
        store.watch("hop", "MATCH (a)-->(b) RETURN b")
        for _ in range(20):  # no other word of the table has so high a number
            store.ingest([{"src": "a", "dst": "b"}])
    with ms.open(path, readonly=True) as reader:
        assert reader.count("MATCH (a)-->(b)") == 20
        subprocess.run([sys.executable, "-c", KILLED_WRITER, path], check=True)
        assert reader.count("MATCH (a)-->(b)") == 20
        yield reader


@pytest.mark.parametrize("first_step", [lambda store: None, ms.Store.compact, ms.Store.reset])
def test_the_next_writer_goes_on_from_a_commit_of_which_readers_were_not_told(reader, path, first_step):
    with ms.open(path) as store:
        first_step(store)
        assert len(store.edges()) == len(reader.edges()) == 21
        store.ingest([{"src": "c", "dst": "d"}])
        assert store.check() == []
    assert reader.edges()["dst"].to_pylist()[-3:] == ["b", "c", "d"]


def test_a_reader_whose_view_began_before_the_first_commit_sees_an_empty_store(path, monkeypatch):
    writer = Blobs(path, readonly=False, create=True)
    writer.look()
    reader = Blobs(path, readonly=True, create=False)
    begin_view = reader.database.begin_view
    monkeypatch.setattr(writer, "_note_commit", lambda: None)
    monkeypatch.setattr(reader.database, "begin_view", lambda: (begin_view(), writer.commit({})))
    try:
        assert reader.look()[1] == 0
    finally:
        reader.close()
        writer.close()
