"""Disorder, stray times and times of the future lose no rows unasked."""

import os
import time
import warnings

import numpy as np
import pyarrow as pa
import pytest

import mnemonic_store as ms
from mnemonic_store._base.units import SECOND
from mnemonic_store._inputs.model.chunk import Chunk
from mnemonic_store._storage.manifest import NO_TIME, Manifest, OpenRun, Settings
from mnemonic_store._write import order_check, writer

pytestmark = pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")


def table(times):
    return {"src": ["a"] * len(times), "dst": ["b"] * len(times), "time": list(times)}


@pytest.fixture
def file(tmp_path):
    def write(times, name="flows.csv"):
        (tmp_path / name).write_text("src,dst,time\n" + "".join(f"a,b,{time}\n" for time in times))
        return tmp_path / name

    return write


def counts(store):
    return store.info()["edges"]["inserted"], store.info()["edges"]["late"]


def with_late(count, late):
    """Rising times, but for `late` of them that are spread evenly."""
    times = 1000 + np.arange(count)
    times[np.linspace(1, count - 1, late).astype(int)] = 0
    return times.tolist()


@pytest.mark.parametrize(("count", "late", "is_refused"), [(20, 9, False), (100, 10, False), (99, 10, True)])
def test_over_a_tenth_and_at_least_ten_late_rows_are_refused(store, count, late, is_refused):
    if is_refused:
        with pytest.raises(ms.InputError, match=r"10 of the 99 rows.*--sort.*--late drop"):
            store.ingest(table(with_late(count, late)))
    else:
        store.ingest(table(with_late(count, late)))
    assert counts(store) == ((0, 0) if is_refused else (count - late, late))


def test_a_file_with_the_newest_first_is_refused_until_it_is_sorted_or_dropped(opened, file):
    store, flows = opened(window=100), file(range(5000, 0, -50))
    for _ in range(2):
        with pytest.raises(
            ms.InputError, match=r"furthest by \S*flows.csv, line 2, which has the time 5000"
        ) as refusal:
            store.ingest(ms.read(flows, on_error="skip"))
        assert counts(store) == (0, 0) and "new store" not in str(refusal.value)
    store.ingest(ms.read(flows, sort=True))
    assert counts(store) == (100, 0)
    store = opened(late="drop")
    store.ingest(table(range(9000, 4000, -50)))
    assert counts(store) == (103, 97)


def test_files_are_checked_together_and_a_resumed_run_is_the_same_run(opened, file, monkeypatch):
    monkeypatch.setattr(order_check, "GROUP_ROWS", 200)
    files = [file(range(start, start + 200), f"{start}.csv") for start in (5000, 5200, 1000)]
    for _ in range(2):
        store = opened(window=100)
        with pytest.raises(ms.InputError, match=r"1000.csv, line 2 on.*5000.csv, line 2, .*into a new store"):
            store.ingest(ms.read(files))
        assert counts(store) == (400, 0)


def test_a_resumed_run_judges_its_last_rows_with_those_before(opened, file, monkeypatch):
    monkeypatch.setattr(writer, "COMMIT_SECONDS", -1)
    store, flows = opened(window=100, batch_size=50), file([*range(1000, 1300), *[0] * 20])
    for snapshot in store.stream(ms.read(flows)):
        if snapshot.time == 1299:
            break
    assert counts(store) == (250, 0)
    store.ingest(ms.read(flows))
    assert counts(store) == (300, 20)


def test_rows_that_an_earlier_run_makes_late_are_only_warned_of(store, file):
    store.ingest(ms.read(file([5000], "new.csv")))
    with pytest.warns(ms.StoreWarning, match="50 of 50 edges"):
        store.ingest(ms.read(file(range(50))))


def test_a_stream_that_may_wait_is_not_read_ahead_in(store):
    batches = pa.table(table(with_late(50, 25))).to_batches(5)
    store.ingest(pa.RecordBatchReader.from_batches(batches[0].schema, iter(batches)))
    assert counts(store) == (25, 25)


def test_very_long_rows_are_not_held_back_by_the_thousand(monkeypatch):
    def chunks():
        for second in [*range(1000, 2000), *range(500)]:
            read.append(second)
            yield Chunk(name, name, str, np.array([second * SECOND]), attributes={"body": pa.array(["x" * 1000])})

    monkeypatch.setattr(order_check, "GROUP_ROWS", 2000)
    read, name, ahead = [], pa.array(["a"]), []
    manifest = Manifest(Settings(window=100 * SECOND))
    check = order_check.OrderCheck(manifest, OpenRun(NO_TIME, 0), may_commit=True, most_bytes=150_000)
    with pytest.raises(ms.InputError, match="--sort"):
        ahead.extend(len(read) - passed for passed, _ in enumerate(check.passing(chunks())))
    assert max(ahead) < 300
    assert 800 < len(ahead) <= 1200  # a tenth of the group may be late


def test_of_rows_that_fill_the_memory_only_those_after_a_leap_wait():
    def chunks():
        for second in [*range(200), 5000, *range(200, 400)]:
            read.append(second)
            yield Chunk(name, name, str, np.array([second * SECOND]), attributes={"body": pa.array(["x" * 1000])})

    read, name, ahead, strays = [], pa.array(["a"]), [], []
    manifest = Manifest(Settings(window=100 * SECOND))
    check = order_check.OrderCheck(manifest, OpenRun(NO_TIME, 0), may_commit=True, most_bytes=500)
    for passed, chunk in enumerate(check.passing(chunks())):
        ahead.append(len(read) - passed)
        strays += [passed] * len(check.strays_in(chunk))
    assert strays == [200] and max(ahead[:200]) == max(ahead[302:]) == 2


@pytest.mark.parametrize("follow", [False, True])
def test_a_pipe_is_checked_unless_it_is_followed(store, follow):
    reading, writing = os.pipe()
    with os.fdopen(writing, "w") as pipe:
        pipe.write("src,dst,time\n" + "".join(f"a,b,{1000 - 10 * row}\n" for row in range(50)))
    with pytest.warns(ms.StoreWarning, match="late") if follow else pytest.raises(ms.InputError, match="--sort"):
        store.ingest(ms.read(f"/dev/fd/{reading}", follow=follow))
    os.close(reading)
    assert counts(store) == ((11, 39) if follow else (0, 0))


def test_the_rows_of_a_pipe_that_pauses_are_not_held_back(store):
    reading, writing = os.pipe()
    os.write(writing, b"src,dst,time\na,b,1\nc,d,2\n")
    for _ in store.stream(ms.read(f"/dev/fd/{reading}")):
        assert counts(store) == (2, 0)
        os.close(writing)
    os.close(reading)


def test_long_flows_stop_nothing(store, tmp_path):
    """Each is logged as it ends, and every other one took 500 seconds."""
    rows = [(end - 500 * (end % 2), 500 * (end % 2)) for end in range(1000, 1200)]
    (log := tmp_path / "netflow").write_text("".join(f"{t},{d},Comp1,Comp2,6,Port01,80,1,1,1,1\n" for t, d in rows))
    store.ingest(ms.read(log))
    assert counts(store) == (100, 100)


def test_a_stray_time_is_a_bad_row(store, file):
    flows = file([1, 2, 90_000, 3, 4, 5])
    for _ in range(2):
        with pytest.raises(ms.InputError, match=r"line 4: the time 90000 .* most of the next rows late.*--late drop"):
            store.ingest(ms.read(flows))
        assert store.edges()["time"].to_pylist() == [1, 2]
    store.ingest(ms.read(flows, on_error="skip"))
    assert store.edges()["time"].to_pylist() == [1, 2, 3, 4, 5]


def test_a_pause_in_the_input_is_no_stray(store):
    store.ingest(table([1, 2, 90_000, 3, 90_001, 90_002, 200_000]))
    assert counts(store) == (6, 1)


def naive_check(times, window, group, after):
    """The rows that are stray, or None if the input is refused."""
    clock, strays, is_late = times[0], [], []
    for row, at in enumerate(times):
        following = times[row + 1 : row + 1 + after]
        made_late = sum(clock - window <= other < at - window for other in following)
        if at - clock > window and 2 * made_late > len(following):
            strays.append(row)
        else:
            clock = max(clock, at)
        is_late.append(at < clock - window)
    groups = [is_late[start : start + group] for start in range(0, len(times), group)]
    return None if any(sum(some) >= 10 and 10 * sum(some) > len(some) for some in groups) else strays


@pytest.mark.parametrize("seed", range(12))
def test_the_verdicts_do_not_depend_on_how_the_input_is_cut(store, file, monkeypatch, seed):
    monkeypatch.setattr(order_check, "GROUP_ROWS", 150)
    monkeypatch.setattr(order_check, "ROWS_AFTER_STRAY", 6)
    rng = np.random.default_rng(seed)
    times = 1000 + rng.choice([1, 150], 500, p=[0.98, 0.02]).cumsum()
    times = (times + rng.choice([0, -300, 5000], 500, p=[0.97 - seed / 150, seed / 150, 0.03])).tolist()
    parts = np.split(times, np.unique(rng.integers(1, 500, 8)))
    source = ms.read([file(part, f"part-{number}.csv") for number, part in enumerate(parts)], on_error="skip")
    if (strays := naive_check(times, 100, 150, 6)) is None:
        with pytest.raises(ms.InputError, match="would be lost"):
            store.ingest(source)
    else:
        store.ingest(source)
        assert sum(counts(store)) == 500 - len(strays) < 500
        assert store.info()["clock"] == max(np.delete(times, strays))


@pytest.mark.parametrize("is_followed", [False, True])
def test_a_time_ahead_of_the_machine_s_is_a_bad_row(opened, is_followed):
    now, store = int(time.time()), opened(window="30d")
    edges = pa.table(table([now, now + 80_000, now + 90_000]))
    with pytest.raises(ms.InputError, match=r"row 2.*more than 1d ahead of this machine's.*--max-ahead"):
        store.ingest(edges.to_reader() if is_followed else edges)
    opened(max_ahead="2d").ingest(edges[2:])
    opened(max_ahead="off").ingest(table([now + 10**6]))
    store = opened(max_ahead="1h")  # a clock that is in the future already may go on
    store.ingest(table([now + 2 * 10**6]))
    assert store.info()["clock"] == now + 2 * 10**6


def test_without_a_window_any_order_and_time_will_do(opened):
    store = opened()
    with warnings.catch_warnings(action="error"):
        store.ingest(table([1, 10**10, *range(50, 0, -1)]))
    assert counts(store) == (52, 0)
