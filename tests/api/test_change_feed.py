"""The feed has each committed change once and in order, or says that it has not; positions go with their edges."""

import json
import re
import subprocess
import sys
import time
from pathlib import Path

import pyarrow as pa
import pytest

import mnemonic_store as ms
from mnemonic_store._storage import change_feed

pytestmark = pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")
HOP = "MATCH (a)-[x]->(b)"


def edges(first, end):
    return [{"src": f"v{n}", "dst": f"v{n + 1}", "time": n} for n in range(first, end)]


def ids(changes):
    return [change["match"]["x.id"] for change in changes]


@pytest.fixture
def store(tmp_path):
    with ms.open(tmp_path / "store", keep_changes=1000) as store:
        store.watch("hop", HOP)
        yield store
        assert store.check() == []


@pytest.mark.parametrize("chunk_bytes", [500, 4 << 20])
def test_changes_are_numbered_across_calls_chunks_and_restarts(tmp_path, monkeypatch, chunk_bytes):
    monkeypatch.setattr(change_feed, "CHUNK_BYTES", chunk_bytes)
    for first in (0, 20):
        with ms.open(tmp_path / "s", window=30, batch_size=3, keep_changes=None if first else "1d") as store:
            store.watch("hop", HOP)
            for n in range(first, first + 10):
                store.ingest(edges(n, n + 1))
            list(store.stream(edges(first + 10, first + 20)))
            store.compact()
    with ms.open(tmp_path / "s", readonly=True) as store:
        changes = list(store.changes())
        assert [change["seq"] for change in changes] == list(range(49))
        assert ids(change for change in changes if change["change"] == "added") == list(range(40))
        assert [change["event"] for change in changes] == sorted(change["event"] for change in changes)
        removal = {"query": "hop", "change": "removed", "reason": "expired", "event": 31}
        assert changes[31] == {"seq": 31, **removal, "match": {"a": "v0", "b": "v1", "x.id": 0, "x.time": 0}}
        for after in (-1, 0, 17, 47, 48, 1000):
            assert list(store.changes(after, 5)) == changes[after + 1 : after + 6]
        assert (len(store._session.manifest.changes.chunks) == 1) == (chunk_bytes > 500)
        assert store.check() == []


def test_what_was_undone_is_not_in_the_feed(store, tmp_path):
    store.ingest(edges(0, 2))
    with pytest.raises(ms.InputError):
        store.ingest([*edges(2, 4), {"src": "a", "dst": None, "time": 5}])
    for _ in store.stream(edges(2, 9), stride=2):
        assert ids(store.changes()) == [0, 1]
        break
    store.ingest(edges(2, 3))
    assert [(change["seq"], change["match"]["a"]) for change in store.changes()] == [(0, "v0"), (1, "v1"), (2, "v2")]


def test_backfilled_and_counted_rows_are_changes_too(store):
    store.ingest(edges(0, 2))
    store.watch("again", HOP, backfill=True, limit=1)
    listed, left_out = store.changes(after=1)
    assert (listed["query"], listed["change"]) == ("again", "added")
    assert left_out == {"seq": 3, "query": "again", "change": "truncated", "added": 1, "removed": 0}


def test_changes_that_are_gone_are_an_error_and_never_a_gap(store, tmp_path):
    with ms.open(tmp_path / "store", readonly=True) as reader:
        store.ingest(edges(0, 3))
        store.ingest(edges(500, 502))
        store.advance(1002)
        assert ids(reader.changes()) == [0, 1, 2, 3, 4]
        slow = reader.changes()
        store.advance(1003)
        for ask in (lambda: next(slow), lambda: reader.changes(after=1), lambda: store.changes(after=-1)):
            with pytest.raises(ms.StoreError, match=r"no longer keeps .* to 2\. .* after 2,"):
                ask()
        assert ids(reader.changes()) == ids(reader.changes(after=2)) == [3, 4]
        store.advance(9000)
        assert (list(reader.changes()), reader.info()["changes"]["bytes"]) == ([], 0)
        store.ingest(edges(9000, 9001))
        assert [change["seq"] for change in reader.changes(after=4)] == [5]


def test_a_reader_is_told_when_a_backup_takes_the_store_s_place(tmp_path):
    with ms.open(tmp_path / "s", keep_changes=1000) as store:
        store.watch("hop", HOP)
        store.backup(tmp_path / "backup")
        store.ingest(edges(0, 2))
    with ms.open(tmp_path / "s", readonly=True) as reader:
        changes = reader.changes()
        (tmp_path / "s").rename(tmp_path / "old")
        (tmp_path / "backup").rename(tmp_path / "s")
        with pytest.raises(ms.StoreError, match="fewer changes"):
            next(changes)


def test_nothing_is_written_to_the_database_amid_a_search(store, monkeypatch):
    monkeypatch.setattr(change_feed, "CHUNK_BYTES", 100)
    feed = store._session.transaction.changes
    with monkeypatch.context() as patch:
        patch.setattr(store._session.blobs, "write", None)
        for _ in range(30):
            feed.write(b'{"query": "hop"}\n')
    store.ingest(edges(0, 1))
    assert [change["seq"] for change in store.changes()] == list(range(31))


def test_a_pause_in_keeping_is_no_quiet_time(store, tmp_path):
    with ms.open(tmp_path / "s", keep_changes=1000) as paused:
        paused.watch("hop", HOP)
        paused.ingest(edges(0, 2))
    with ms.open(tmp_path / "s", keep_changes="off") as paused:
        paused.ingest(edges(2, 4))
        with pytest.raises(ms.StoreError, match="keeps no changes"):
            paused.changes()
    with ms.open(tmp_path / "s", keep_changes=1000) as paused:
        paused.ingest(edges(4, 5))
        with pytest.raises(ms.StoreError, match="no longer keeps"):
            paused.changes(after=1)
        assert ids(paused.changes()) == [4]
        assert paused.check() == []


def test_a_call_whose_positions_were_taken_changes_nothing(store, tmp_path):
    assert store.ingest(edges(0, 2), positions={"p0": 0, "p1": 5})["hop"].added_count == 2
    commits = store._session.blobs.commit_number
    assert store.ingest(edges(0, 2), positions={"p0": 0, "p1": 4})["hop"].added.num_rows == 0
    assert store._session.blobs.commit_number == commits
    assert store.ingest(edges(2, 3), positions={"p0": 1, "p1": 4})["hop"].added_count == 1
    store.ingest([], positions={"p2": 9})
    store.ingest(edges(3, 4), positions={})
    with ms.open(tmp_path / "store", readonly=True) as reader:
        assert (reader.positions(), ids(reader.changes())) == ({"p0": 1, "p1": 5, "p2": 9}, [0, 1, 2, 3])


def test_with_positions_a_stream_is_taken_whole_or_not_at_all(store, monkeypatch):
    monkeypatch.setattr("mnemonic_store._write.writer.COMMIT_SECONDS", 0)
    table = pa.Table.from_pylist([*edges(0, 5), {"src": "a", "dst": None, "time": 5}])
    with pytest.raises(ms.InputError):
        store.ingest(table.to_reader(2), positions={"p": 6})
    assert (store.positions(), store.info()["events"], list(store.changes())) == ({}, 0, [])


@pytest.mark.parametrize("positions", [[1], {0: 1}, {"p": 1.5}, {"p": "1"}, {"p": True}, {"p": None}])
def test_positions_are_whole_numbers_by_name(store, positions):
    with pytest.raises(ms.UsageError, match="position"):
        store.ingest(edges(0, 1), positions=positions)
    assert store.info()["events"] == 0


def test_the_recipe_for_kafka_takes_each_record_once_though_it_is_killed(tmp_path):
    """The brokers are librdkafka's mock cluster, which listens on loopback."""
    kafka = pytest.importorskip("confluent_kafka")
    (recipe,) = re.findall(r"```python\n(.*?)```", (Path(__file__).parents[2] / "docs/feed.md").read_text(), re.DOTALL)
    producer = kafka.Producer({"test.mock.num.brokers": 1, "log_level": 0})
    (broker,) = producer.list_topics("flows", timeout=30).brokers.values()
    with ms.open(tmp_path / "s") as store:
        store.watch("hop", HOP)
    with ms.open(tmp_path / "s", readonly=True) as store:
        for end in (300, 600):
            for edge in edges(end - 300, end):
                producer.produce("flows", json.dumps(edge), partition=edge["time"] % 3)
            producer.flush()
            with subprocess.Popen(
                [sys.executable, "-c", recipe, tmp_path / "s", f"{broker.host}:{broker.port}", "flows"]
            ) as program:
                try:
                    while sum(store.positions().values()) < end:
                        assert program.poll() is None
                        time.sleep(0.02)
                finally:
                    program.kill()
        assert store.positions() == {f"flows-{n}": 200 for n in range(3)}
        assert sorted(change["match"]["x.time"] for change in store.changes()) == list(range(600))
