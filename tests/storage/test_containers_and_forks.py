"""A store on a read-only mount, in two containers, after a fork, and under a limit on the address space."""

import os
import signal
import subprocess
import sys
from contextlib import closing, contextmanager

import pytest

import mnemonic_store as ms
from mnemonic_store._storage.kv import environment
from mnemonic_store._storage.kv.blobs import Blob, Blobs
from support.containers import WITH_OWN_PROCESS_IDS, needs_namespaces, with_read_only
from support.scenario import plain_flows

# Answers each line of its input with that expression's value, or with the error. It loads neither Arrow nor the engine.
SERVANT = """
import os, resource, sys, mnemonic_store as ms
from pathlib import Path
from mnemonic_store._storage.kv.blobs import Blob, Blobs
path = Path(sys.argv[1])
for line in sys.stdin:
    try:
        print(eval(line), flush=True)
    except ms.Error as error:
        print(type(error).__name__, error, flush=True)
"""
OPEN_VIEW = "(blobs := Blobs(path, readonly=True, create=False)).look() and (blob := Blob(*blobs.load()['blob']))"
READ = "blobs.read(blob) == bytes([{}]) * blob.size"
OPEN_WRITER = "bool(blobs := Blobs(path, readonly=False, create=True))"


@contextmanager
def servant(path, before=()):
    command = [*before, sys.executable, "-c", SERVANT, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

        def ask(line):
            print(line, file=process.stdin, flush=True)
            return process.stdout.readline().strip()

        yield ask


@contextmanager
def writer_of(path):
    """Gives a function that commits a blob full of one byte, in place of the last."""
    with closing(Blobs(path, readonly=False, create=True)) as blobs:
        blobs.look()
        kept = [blobs.load()]

        def commit(byte):
            if kept[-1]:
                blobs.free(Blob(*kept[-1]["blob"]))
            kept.append({"blob": blobs.write([bytes([byte]) * 200_000])})
            blobs.commit(kept[-1])

        yield commit


def churn(commit, path):
    """Returns how much the file grew."""
    before = (path / "data.mdb").stat().st_size
    for byte in range(10, 20):
        commit(byte)
    return (path / "data.mdb").stat().st_size - before


@needs_namespaces
def test_a_reader_on_a_read_only_mount_keeps_its_view_beside_a_writer(path):
    with writer_of(path) as commit, servant(path, with_read_only(path)) as ask:
        churn(commit, path)
        commit(1)
        ask(OPEN_VIEW)
        assert churn(commit, path) > 1_000_000
        assert ask(READ.format(1)) == "True"
        ask("blobs.database.end_view()")
        assert churn(commit, path) < 500_000  # between its calls, a reader holds nothing back
        assert "read-only mount" in ask(OPEN_WRITER)


@needs_namespaces
def test_a_new_writer_waits_only_for_a_view_that_it_cannot_keep(path, monkeypatch):
    monkeypatch.setattr(environment, "_GUEST_SECONDS", 0)
    with writer_of(path) as commit:
        commit(1)
    with servant(path, with_read_only(path)) as ask:
        ask(OPEN_VIEW)
        with writer_of(path) as commit:
            churn(commit, path)
        with writer_of(path) as commit, pytest.raises(ms.StoreError, match="amid a call that began under an earlier"):
            commit(2)
        assert ask(READ.format(1)) == "True"
        ask("blobs.database.end_view()")
        with writer_of(path) as commit:
            commit(2)


@needs_namespaces
def test_check_on_a_read_only_mount(store, path):
    store.ingest(plain_flows(0, 20))
    with servant(path, with_read_only(path)) as ask:
        assert ask("ms.open(path, readonly=True).check()") == "[]"


@needs_namespaces
def test_two_containers_with_one_process_id(path):
    with writer_of(path) as commit:
        commit(1)
        with servant(path, WITH_OWN_PROCESS_IDS) as first, servant(path, WITH_OWN_PROCESS_IDS) as second:
            assert first("os.getpid()") == second("os.getpid()")
            first(OPEN_VIEW + " and blobs.database.end_view()")
            assert second(OPEN_VIEW).startswith("Blob")
            churn(commit, path)
            assert second(READ.format(1)) == "True"
    with servant(path, WITH_OWN_PROCESS_IDS) as first, servant(path, WITH_OWN_PROCESS_IDS) as second:
        first(OPEN_VIEW)
        assert "another container has it open, and has the same process id" in second(OPEN_WRITER)
        first("blobs.close()")
        assert second(OPEN_WRITER) == "True"
        assert first(OPEN_VIEW).startswith("Blob")


def test_a_forked_child_neither_keeps_nor_frees_the_lock_of_its_parent(path):
    with servant(path) as ask:
        ask(OPEN_WRITER)
        ask("os.waitpid(os.fork() or blobs.close() or os._exit(0), 0)")
        with pytest.raises(ms.StoreError, match="already has a writer"):
            ms.open(path)
        child = int(ask("os.fork() or os.close(1) or __import__('time').sleep(60) or os._exit(0)"))
        ask("os.kill(os.getpid(), 9)")
    try:
        ms.open(path).close()
    finally:
        os.kill(child, signal.SIGKILL)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limit")
def test_a_limit_on_the_address_space_leaves_the_file_about_half_and_is_named_when_that_is_full(path):
    with servant(path) as ask:
        ask("resource.setrlimit(resource.RLIMIT_AS, (8 * 10**9, -1))")
        ask(OPEN_WRITER)
        assert 3e9 < int(ask("blobs.database._environment.lmdb.info()['map_size']")) <= 4e9
        ask("blobs.database._environment.lmdb.set_mapsize(1 << 20)")
        refusal = ask("blobs.look() and blobs.write([bytes(2 << 20)]) and blobs.commit({})")
        assert "address space" in refusal and "disk" not in refusal
