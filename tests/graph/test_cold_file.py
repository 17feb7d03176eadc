"""While the file is missing from the page cache, searches ask the disk ahead. They find what they always do."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import mnemonic_store as ms
from mnemonic_engine.index.frames import FrameReader
from mnemonic_store._api.control import Control

pytestmark = pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")
RUNS, ROWS, HOSTS = 20, 20_000, 2000
PATTERNS = {"two hops": "MATCH (a)-->(b)-->(c)", "there and back": "MATCH (a)-->(b)-->(a)"}


def flows(first, count):
    """The first hosts are hubs, whose lists take many frames."""
    src, dst = (HOSTS * np.random.default_rng(first).random((2, count)) ** 3).astype(int)
    return {"src": src, "dst": dst, "time": first + np.arange(count)}


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    path = tmp_path_factory.mktemp("cold") / "store"
    with pytest.MonkeyPatch.context() as patch, ms.open(path, window=(RUNS + 5) * ROWS, memory_window=0) as store:
        patch.setattr("mnemonic_engine.index.merge_policy.SMALL", 0)
        for first in range(0, RUNS * ROWS, ROWS):
            store.ingest(flows(first, ROWS))
        assert len(store.info()["runs"]) == RUNS
    return path


def play(filled, path, pattern, edges, prepare=Path.read_bytes):
    """The matches that the edges add, those that go with some old pairs, and the requests to the disk for the first."""
    with ms.open(shutil.copytree(filled, path)) as store:
        store.watch("q", pattern, count=True)
        prepare(path / "data.mdb")
        added, requests = store.ingest(edges)["q"].added_count, Control.of(store).statistics()["disk_requests"]
        old = flows(0, ROWS)
        return added, store.delete({end: old[end][:50] for end in ("src", "dst")})["q"].removed_count, requests


def stay_cold(monkeypatch):
    init = FrameReader.__init__
    monkeypatch.setattr(FrameReader, "__init__", lambda self: init(self) or setattr(self, "coldness", 1 << 40))


@pytest.mark.parametrize("count", [100, 10_000])
@pytest.mark.parametrize("name", PATTERNS)
def test_rehearsed_lookups_find_the_same(filled, tmp_path, monkeypatch, name, count):
    edges = flows(RUNS * ROWS, count)
    *warm, requests = play(filled, tmp_path / "warm", PATTERNS[name], edges)
    assert all(warm) and not requests
    stay_cold(monkeypatch)
    *cold, requests = play(filled, tmp_path / "cold", PATTERNS[name], edges)
    assert cold == warm and requests


def test_a_pair_that_no_run_has_costs_about_one_read_of_each(filled, tmp_path, monkeypatch):
    stay_cold(monkeypatch)
    edges = {"src": 1000 + np.arange(100), "dst": 1500 + np.arange(100), "time": np.full(100, RUNS * ROWS)}
    *_, requests = play(filled, tmp_path / "store", PATTERNS["there and back"], edges)
    assert 100 * RUNS <= requests < 2 * 100 * RUNS


@pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="reads /proc")
def test_an_evicted_file_is_noticed(filled, tmp_path):
    def bytes_read():
        return int(Path("/proc/self/io").read_text().partition("read_bytes:")[2].split()[0])

    def evict(data):
        with data.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        before.append(bytes_read())

    before = []
    *_, requests = play(filled, tmp_path / "store", PATTERNS["two hops"], flows(RUNS * ROWS, 100), evict)
    if bytes_read() == before[0]:
        pytest.skip("this file system keeps its files in memory")
    assert requests > RUNS
