"""A wrong clock cannot blind a store, and a silent source cannot stop its clock."""

import json
import time
from contextlib import closing

import pytest

import mnemonic_store as ms
from mnemonic_store._api.control import Control
from mnemonic_store._inputs.sources import follow, part_source
from support.small_graphs import HOP

NOW = int(time.time())


@pytest.fixture
def log(tmp_path, monkeypatch):
    monkeypatch.setattr(part_source, "_HEARTBEAT", 0.01)
    monkeypatch.setattr(follow, "_POLL", 0.01)

    def write(*times):
        (path := tmp_path / "log").write_text("src,dst,time\n" + "".join(f"a,b,{time}\n" for time in times))
        return path

    return write


def follow_until(store, is_done, *paths, stride=None, **options):
    snapshots = []
    with closing(Control.of(store).stream(ms.read(*paths, follow=True, **options), stride)) as stream:
        for snapshot in stream:
            snapshots.append(snapshot)
            if is_done():
                Control.of(store).stop()
    return snapshots


@pytest.mark.parametrize("stride", [None, 10])
def test_the_clock_goes_on_while_no_input_comes(store, log, stride):
    store.watch("hop", HOP)
    path, is_done = log(NOW - 1000), lambda: store.info()["edges"]["expired"]
    snapshots = follow_until(store, is_done, path, stride=stride, idle_advance="1m")
    counts = [(one["hop"].added_count, one["hop"].removed_count) for one in snapshots]
    assert list(filter(any, counts)) == [(1, 0), (0, 1)]
    assert NOW - 60 <= store.info()["clock"] <= time.time() - 60


def test_a_backlog_is_no_silence(store, log, tmp_path, monkeypatch):
    """Checking a file's committed part gives no rows for a while."""
    monkeypatch.setattr(part_source, "_HEARTBEAT", 0)
    monkeypatch.setattr("mnemonic_store._inputs.text.streams.PIECE_BYTES", 64)
    store.ingest(ms.read(log(*range(NOW - 1000, NOW - 950))))
    with pytest.warns(ms.StoreWarning, match="resuming"):
        follow_until(
            store, lambda: store.info()["clock"] > NOW - 100, log(*range(NOW - 1000, NOW - 900)), idle_advance=1
        )
    assert (store.info()["edges"]["inserted"], store.info()["edges"]["late"]) == (100, 0)


def test_times_that_are_not_the_machine_s_are_not_advanced(store, log):
    with pytest.raises(ms.InputError, match="--idle-advance needs"):
        follow_until(store, lambda: False, log(1, 2), idle_advance=1)
    assert store.info()["edges"]["live"] == 2
    with pytest.raises(ms.UsageError, match="--follow"):
        ms.read(log(), idle_advance=1)


def test_losses_are_warned_of_while_they_come(store, log, recwarn):
    follow_until(store, lambda: len(recwarn) >= 2, log(10, 5000, 11, "soon", 12), on_error="skip")
    late, skipped = (str(warning.message) for warning in recwarn[:2])
    assert "2 more edges were late" in late and "to 5000, by " in late and "log, line 3" in late
    assert "line 5" in skipped and "log, line 3" in skipped


@pytest.mark.parametrize("is_followed", [False, True])
def test_an_unattended_run_skips_rows_from_the_future(opened, log, tmp_path, recwarn, is_followed):
    store = opened(window=100, max_ahead="1h")
    Control.of(store).session.is_unattended = True
    path = log(*(at + ahead for at in range(NOW, NOW + 30) for ahead in (7200, 0, 10**9)))
    if is_followed:
        follow_until(store, lambda: store.info()["events"], path, rejects=tmp_path / "rejects")
    else:
        store.ingest(ms.read(path, rejects=tmp_path / "rejects"))
    assert (store.info()["clock"], store.info()["edges"]["live"], store.info()["events"]) == (NOW + 29, 30, 30)
    causes = [json.loads(line)["cause"] for line in (tmp_path / "rejects").read_text().splitlines()]
    assert len(causes) == 60 and all("--max-ahead" in cause for cause in causes)
    assert any("skipped 60" in str(warning.message) for warning in recwarn)
