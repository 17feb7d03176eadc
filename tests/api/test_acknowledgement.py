"""Only the loop's coming back, or a write from its own body, acknowledges a snapshot. So no failure loses a match."""

import asyncio
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

import mnemonic_store as ms
from support.small_graphs import HOP, ticks

TIMES = set(range(30))


@pytest.fixture
def flows(store, tmp_path):
    (file := tmp_path / "flows.csv").write_text("src,dst,time\n" + "".join(f"a,b,{time}\n" for time in sorted(TIMES)))
    store.watch("hop", HOP)
    return lambda: store.stream(ms.read(file), stride=10)


class Handler:
    """Fails once, at the second snapshot."""

    def __init__(self):
        self.calls, self.times = 0, set()

    def __call__(self, snapshot):
        self.calls += 1
        if self.calls == 2:
            raise ConnectionError
        self.times.update(snapshot["hop"].added["x.time"].to_pylist())


def relayed(snapshots):
    for snapshot in snapshots:  # noqa: UP028
        yield snapshot


@pytest.mark.parametrize("wrap", [iter, relayed, lambda snapshots: filter(None, snapshots)])
@pytest.mark.parametrize("first_write", [lambda store: None, lambda store: store.watch("hop", HOP)])
def test_a_loop_that_fails_and_streams_again_gets_every_match(store, flows, wrap, first_write):
    handle, snapshots = Handler(), wrap(flows())
    try:
        for snapshot in snapshots:
            handle(snapshot)
    except ConnectionError:
        first_write(store)
        for snapshot in flows():
            handle(snapshot)
    assert handle.times == TIMES


def test_the_same_loop_may_try_again(flows):
    handle, attempts = Handler(), []
    for _ in range(2):
        attempts.append(flows())
        with suppress(ConnectionError):
            for snapshot in attempts[-1]:
                handle(snapshot)
    assert handle.times == TIMES


def test_a_loop_that_may_also_be_left_in_good_order(store, flows):
    """Python copies what follows a `break` or a `return` into the loop's own code."""

    def attempt():
        try:
            for snapshot in snapshots:
                if snapshot.time > 100:
                    break
                if snapshot.time > 200:
                    return None
                with suppress(KeyError):
                    handle(snapshot)
        except ConnectionError:
            for snapshot in flows():
                handle(snapshot)
        finally:
            snapshots.close()
        return handle

    handle, snapshots = Handler(), flows()
    assert attempt().times == TIMES


def test_a_function_that_failed_may_be_called_again(store, flows):
    def attempt():
        store.watch("hop", HOP)
        snapshots = flows()
        for snapshot in snapshots:
            handle(snapshot)

    handle = Handler()
    try:
        attempt()
    except ConnectionError:
        attempt()
    assert handle.times == TIMES


@pytest.mark.parametrize("writes_while_failing", [False, True])
def test_a_stream_that_is_driven_by_next_and_fails(store, flows, writes_while_failing):
    handle, snapshots = Handler(), flows()
    try:
        while True:
            handle(next(snapshots))
    except ConnectionError:
        if writes_while_failing:
            store.add_vertices([{"name": "c"}])
    for snapshot in flows():
        handle(snapshot)
    assert handle.times == TIMES


def test_a_coroutine_that_failed_has_left_its_loop(store, flows):
    async def attempt(snapshots):
        for snapshot in snapshots:
            handle(snapshot)

    handle, kept = Handler(), flows()
    with suppress(ConnectionError):
        asyncio.run(attempt(kept))
    store.watch("hop", HOP)
    asyncio.run(attempt(flows()))
    assert handle.times == TIMES


def test_a_function_that_is_mapped_over_a_stream_may_call_the_store(store, flows):
    def events(_):
        store.add_vertices([{"name": "c"}])
        return store.info()["events"]

    assert [count for count in map(events, flows())] == [10, 20, 30]  # noqa: C416


def test_a_write_after_a_while_loop_that_failed_acknowledges_nothing(store, flows):
    handle, snapshots = Handler(), flows()
    with suppress(ConnectionError):
        while True:
            handle(next(snapshots))
    store.add_vertices([{"name": "c"}])
    for snapshot in flows():
        handle(snapshot)
    assert handle.times == TIMES


def test_a_write_after_a_bare_next_acknowledges_nothing(store, flows):
    handle, snapshots = Handler(), flows()
    handle(next(snapshots))
    with suppress(ConnectionError):
        handle(next(snapshots))
    assert store.info()["events"] == 20
    store.add_vertices([{"name": "c"}])
    for snapshot in flows():
        handle(snapshot)
    assert handle.times == TIMES


def test_a_first_next_may_stand_before_its_loop(store, flows):
    snapshots = flows()
    snapshot = next(snapshots, None)
    while snapshot is not None:
        store.add_vertices([{"name": "c"}])
        snapshot = next(snapshots, None)
    assert store.info()["events"] == 30


def test_info_says_where_a_stream_that_was_left_goes_on(store):
    store.watch("hop", HOP)
    snapshots = store.stream(ticks(30), stride=10)
    for _ in snapshots:
        break
    rest = store.ingest(ticks(30)[store.info()["events"] :])
    assert set(rest["hop"].added["x.time"].to_pylist()) == TIMES
    with pytest.raises(ms.StoreError, match="after its loop was left"):
        next(snapshots)


def in_a_handler(write):
    try:
        raise KeyError
    except KeyError:
        write()


def on_a_thread(write):
    with ThreadPoolExecutor() as pool:
        pool.submit(write).result()


@pytest.mark.parametrize("how", [lambda write: write(), in_a_handler, on_a_thread])
@pytest.mark.parametrize("wrap", [iter, relayed, enumerate])
def test_a_write_from_the_body_commits_the_stream_so_far(store, flows, path, how, wrap):
    committed = []
    for _ in wrap(flows()):
        how(lambda: store.add_vertices([{"name": "c"}]))
        with ms.open(path, readonly=True) as reader:
            committed.append(reader.info()["events"])
    assert committed == [10, 20, 30]


def test_a_handler_in_the_body_is_part_of_the_body(store, flows):
    for snapshot in flows():
        try:
            snapshot["another"]
        except KeyError:
            store.add_vertices([{"name": "c"}])
    assert store.info()["events"] == 30


def test_a_while_loop_and_another_task_may_call_the_store(store, flows):
    snapshots = flows()
    while next(snapshots).time < 15:
        store.add_vertices([{"name": "c"}])

    async def events():
        return store.info()["events"]

    async def the_rest():
        return [await asyncio.create_task(events()) for _ in snapshots]

    assert asyncio.run(the_rest()) == [30]


@pytest.mark.parametrize("is_file", [False, True])
@pytest.mark.parametrize("odd", ["a,b,+,1", "x,y,-,600", "a,b,+,1\na,b,+,never"])
def test_a_warning_that_is_an_error_commits_nothing(store, tmp_path, is_file, odd):
    (file := tmp_path / "flows.csv").write_text(f"src,dst,op,time\na,b,+,500\n{odd}\n")
    rows = [dict(zip(("src", "dst", "op", "time"), line.split(","), strict=True)) for line in file.read_text().split()]
    store.watch("hop", HOP)
    store.advance(450)
    with warnings.catch_warnings(action="error"), pytest.raises((ms.StoreWarning, ms.InputError)):
        store.ingest(ms.read(file) if is_file else rows[1:])
    assert store.info()["edges"]["inserted"] == store.info()["queries"]["hop"]["added"] == 0


def test_a_deletion_s_warning_that_is_an_error_commits_nothing(store):
    store.ingest(ticks(2))
    with warnings.catch_warnings(action="error"), pytest.raises(ms.StoreWarning):
        store.delete(ids=[0, 7])
    assert store.edges().num_rows == 2
