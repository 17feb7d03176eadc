"""Every storage operation of a store's life is made to fail in turn."""

import errno
import os
import shutil
import subprocess
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import pytest

import mnemonic_store as ms
from mnemonic_store._storage.kv import blobs, directory, environment
from mnemonic_store._storage.kv.environment import Database
from mnemonic_store._storage.kv.errors import explained
from support.random_cases import ListEdges, Search
from support.scenario import LIFE, OPEN, RELAY, edges_of, in_child, ingest, plain_flows, play_on, referee_of, twin_of

OPERATIONS = [
    (Database, "write"),
    (Database, "copy_to"),
    (directory, "note_commit"),
    (directory, "sync_path"),
    (blobs, "sync_path"),
    (environment, "sync_path"),
    (Path, "unlink"),
    (Path, "replace"),
]
AFTERWARDS = [
    ListEdges(None, None, None),
    Search(RELAY.text, RELAY.pattern, "isomorphism", None, False),
    ingest(40, 3),
]


@pytest.fixture(autouse=True)
def early_flushes(monkeypatch):
    monkeypatch.setattr(blobs, "FLUSH_BYTES", 3 * blobs.SEGMENT_BYTES)


@contextmanager
def intercepted(intercept):
    """`intercept` gets each storage operation, as a function to call."""
    with pytest.MonkeyPatch.context() as patch:
        for owner, name in OPERATIONS:

            def wrapper(*arguments, original=getattr(owner, name), owner=owner, **options):  # noqa: B008
                return intercept(owner, lambda: original(*arguments, **options))

            patch.setattr(owner, name, wrapper)
        yield


def state_of(store):
    info = store.info()
    totals = {name: (query["added"], query["removed"]) for name, query in info["queries"].items()}
    return info["events"], info["vertices"], totals, edges_of(store)


def test_a_crash_after_any_operation_leaves_the_call_done_or_not_begun(tmp_path):
    referee, images, crashes = referee_of(tmp_path / "store"), [], count()

    def keep_image(_, operation):
        """A kill leaves the files as they are now."""
        operation()
        images.append(shutil.copytree(referee.path, tmp_path / f"crash-{next(crashes)}"))

    for step in LIFE:
        before, state_before = twin_of(referee, None), state_of(referee.store)
        with intercepted(keep_image):
            referee.judge(step)
        assert images
        while images:
            with ms.open(image := images.pop(), readonly=True) as store:
                assert store.check() == []
                state = state_of(store)
            assert state in (state_before, state_of(referee.store))
            if state == state_before:
                play_on(twin_of(before, image), [OPEN, step, *AFTERWARDS])
            else:
                play_on(twin_of(referee, image), [OPEN, *AFTERWARDS])
    assert referee.store.info()["edges"]["spilled"] and referee.store.info()["edges"]["expired"]
    assert referee.totals["fan"]["added"] and referee.totals["fan"]["removed"]
    assert next(crashes) > 3 * len(LIFE)
    referee.store.close()


@pytest.mark.parametrize("position", range(len(LIFE)), ids=[type(step).__name__ for step in LIFE])
def test_an_error_in_any_operation_leaves_the_open_store_at_its_last_commit(tmp_path, position):
    before, step = referee_of(tmp_path / "store", LIFE[:position]), LIFE[position]
    before.store.close()
    for ids_to_delete in count():
        numbers, image = count(), shutil.copytree(before.path, tmp_path / f"error-{ids_to_delete}")

        def fail_once(owner, operation, numbers=numbers, ids_to_delete=ids_to_delete, image=image):
            if next(numbers) != ids_to_delete:
                return operation()
            if owner is Database:
                with explained(image, "write to"):
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        referee, repeated = twin_of(before, image), []
        referee.judge(OPEN)
        try:
            with intercepted(fail_once):
                referee.judge(step)
        except ms.StoreError as error:
            assert "No space left" in str(error)
            store, referee, repeated = referee.store, twin_of(before, image), [step]
            referee.store = store
            referee.compare_info()
        play_on(referee, [*repeated, *AFTERWARDS, OPEN])
        if next(numbers) <= ids_to_delete:
            break
    assert ids_to_delete >= 2


def test_an_error_while_creating_a_store_leaves_room_for_another_try(tmp_path):
    def refuse(owner, operation):
        with explained(tmp_path, "write to"):
            raise OSError(errno.EIO, os.strerror(errno.EIO))

    with intercepted(refuse), pytest.raises(ms.StoreError, match="Input/output error"):
        ms.open(tmp_path / "store")
    with pytest.raises(ms.StoreError, match="there is no store"):
        ms.open(tmp_path / "store", readonly=True)
    play_on(referee_of(tmp_path / "store"), LIFE[:3])


def noise(rows):
    return [row | {"payload": os.urandom(500).hex()} for row in plain_flows(0, rows)]


def test_a_file_that_may_not_grow_is_a_clear_error(tmp_path):
    with ms.open(tmp_path / "store") as store:
        store.ingest(plain_flows(0, 10))
        edges = edges_of(store)
    code = """
import os, resource
store = ms.open(sys.argv[1])
store.edges()
resource.setrlimit(resource.RLIMIT_FSIZE, (store.info()["bytes"]["file"] + 10_000, resource.RLIM_INFINITY))
try:
    store.ingest([{"src": "a", "dst": "b", "time": 11, "payload": os.urandom(200_000).hex()}])
except ms.StoreError as error:
    print(store.edges().num_rows, error)
"""
    child = in_child(code, tmp_path / "store")
    assert child.stdout.startswith("10 cannot write") and "not full" in child.stdout, child.stderr
    with ms.open(tmp_path / "store") as store:
        assert edges_of(store) == edges and store.check() == []
        store.ingest(plain_flows(10, 5))


@pytest.fixture
def small_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", tmp_path]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True, check=False).returncode:
        pytest.skip("this user may not mount a file system")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def test_a_full_disk_is_a_clear_error_and_the_store_goes_on_when_there_is_room(small_disk):
    path, ballast = small_disk / "store", small_disk / "ballast"
    with ms.open(path) as store:
        store.ingest(noise(100))
        edges = edges_of(store)
        ballast.write_bytes(bytes(shutil.disk_usage(small_disk).free))
        with pytest.raises(ms.StoreError, match="disk is not full"):
            store.ingest(noise(300))
        with pytest.raises(ms.StoreError, match="make room first"):
            store.compact()
    with pytest.raises(ms.StoreError, match="No space left"):
        ms.open(small_disk / "new")
    with ms.open(path) as store:
        assert edges_of(store) == edges and store.check() == []
        ballast.unlink()
        store.ingest(noise(300))
        assert store.edges().num_rows == 400 and store.check() == []
    ms.open(small_disk / "new").close()


def test_a_commit_waits_for_the_disk(tmp_path):
    """No test can cut the power, but these flags decide whether a commit would survive that."""
    with ms.open(tmp_path) as store:
        for upkeep in (store.info, store.compact):  # which opens another file
            upkeep()
            flags = store._session.blobs.database._environment.lmdb.flags()
            assert flags["sync"] and flags["metasync"] and not flags["map_async"]


def test_a_script_that_never_closes_its_store_ends_quietly(tmp_path):
    ms.open(tmp_path).edges()  # or the child would say that it compiles the engine
    code = """
store = ms.open(sys.argv[1])
store.watch("chain", "MATCH (a)-->(b)-->(c)")
print(store.ingest({"src": ["a", "b"], "dst": ["b", "c"]})["chain"].added_count)
"""
    child = in_child(code, tmp_path)
    assert (child.returncode, child.stdout, child.stderr) == (0, "1\n", "")
