"""A store's record of the files that it has taken."""

import gc
import gzip
import os
import time

import pytest
from consumer import Consumer, append, impatient  # noqa: F401
from reading import record_of, take, write

import mnemonic_store as ms
from mnemonic_store._inputs.sources import logs, tracker
from mnemonic_store._inputs.sources.stamps import is_settled
from mnemonic_store._inputs.text.streams import OpenFile

pytestmark = pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")


def csv(number):
    return f"src,dst,time\na{number},b,{2 * number}\nc{number},d,{2 * number + 1}\n"


def settled(path):
    while not is_settled(path.stat()):
        time.sleep(0.02)
    return path


@pytest.fixture
def reads(monkeypatch):
    paths = []
    monkeypatch.setattr(tracker, "OpenFile", lambda path: paths.append(path) or OpenFile(path))
    return paths


@pytest.mark.parametrize("sort", [False, True])
def test_an_unchanged_file_is_not_opened_again(store, tmp_path, reads, sort):
    (folder := tmp_path / "logs").mkdir()
    write(folder / "1.csv", csv(1).rstrip())
    settled(write(folder / "2.csv.gz", gzip.compress(csv(2).encode())))
    store.ingest(ms.read(folder, sort=sort))
    reads.clear()
    store.ingest(source := ms.read(folder, sort=sort))
    assert (reads, source.tally.known, store.info()["events"]) == ([], 4, 4)
    store.ingest(ms.read(folder, again=True))
    assert store.info()["events"] == 8


def test_a_change_that_keeps_the_size_and_the_time_is_noticed(store, tmp_path):
    store.ingest(ms.read(path := settled(write(tmp_path / "log", csv(1)))))
    before = path.stat()
    write(path, csv(1).replace(",d,", ",e,"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(ms.InputError, match="count twice"):
        store.ingest(ms.read(path))


def test_a_file_that_has_only_just_changed_gets_no_stamp(tmp_path, monkeypatch):
    path, offsets = write(tmp_path / "log", csv(1)), {}
    monkeypatch.setattr(time, "time", lambda: path.stat().st_ctime + 0.001)
    take(ms.read(path), offsets)
    assert list(offsets) == ["file:1"]


def test_a_stamp_does_not_outlast_a_stopped_run_that_took_the_file_anew(tmp_path):
    path, offsets = settled(write(tmp_path / "log", csv(1))), {}
    take(ms.read(path), offsets)
    take(ms.read(path, again=True), offsets, limit=1)
    assert take(ms.read(path), offsets).column("src") == ["c1"]


def test_the_year_goes_on_from_a_file_that_is_not_read(tmp_path):
    offsets, first = {}, settled(write(tmp_path / "a", "src,dst,time\na,b,Dec 31 23:00:00\n"))
    [before] = take(ms.read(first, year=2023), offsets).column("time")
    second = write(tmp_path / "b", "src,dst,time\nc,d,Jan 1 01:00:00\n")
    assert take(ms.read(first, second, year=2023), offsets).column("time") == [before + 7200 * 10**6]


@pytest.mark.usefixtures("impatient")
def test_a_follower_keeps_hold_of_a_file_that_it_has_not_had_to_read(tmp_path):
    reader = Consumer(path := settled(write(tmp_path / "log", csv(1))), follow=True)
    reader.catch_up()
    reader.restart().catch_up()
    append(path, "x,y,9\n")
    path.unlink()
    assert reader.catch_up() == ["a1", "c1", "x"]
    reader.kill()


@pytest.mark.usefixtures("impatient")
def test_a_follower_forgets_the_files_that_have_gone(tmp_path, monkeypatch):
    monkeypatch.setattr(logs, "CACHED_TERMS", 20)
    monkeypatch.setattr(tracker, "_MOST_HELD", 2)
    record, offsets = {}, {}
    chunks = (source := ms.read(tmp_path, follow=True)).chunks(record)
    for number in range(40):
        path, rounds = write(tmp_path / f"{number}.csv", csv(number)), source._tracker.rounds if number else 0
        while (chunk := next(chunks)) is not None and source._tracker.rounds < rounds + 2:
            offsets |= chunk.offsets_after(len(chunk)) if chunk.offsets_after else {}
        record |= record_of(offsets)
        path.unlink()
    gc.collect()
    assert source.tally.read == 80 and len(source._tracker._logs._by_key) < 15
    write(tmp_path / "copy.csv", csv(0) + "x,y,99\n")
    assert next(filter(len, chunks)).src.to_pylist() == ["x"]
    chunks.close()


def test_the_manifest_does_not_grow_and_the_record_outlasts_compacting(tmp_path):
    (folder := tmp_path / "logs").mkdir()
    for number in range(60):
        write(folder / f"{number}.csv", csv(number))
    with ms.open(tmp_path / "store") as store:
        store.ingest(ms.read(folder))
        assert store._session.manifest.source_offsets == {}
        store.compact()
        store.ingest(ms.read(write(tmp_path / "copy", csv(7))))
        assert store.info()["events"] == 120 and not store.check()
        assert [len(store.info(inputs=most)["inputs"]) for most in (5, None)] == [5, 60]
