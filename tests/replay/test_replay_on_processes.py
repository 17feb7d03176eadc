"""Real workers, on the loopback interface."""

import json
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest
from distributed import Client
from replaying import QUERIES, as_csv, flows, one_run, rows_in, write

from mnemonic_tools.main import main

LOOPBACK = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
PLUGIN = """
import mnemonic_store as ms
from replay_limits import is_large

@ms.edge_matcher
def large(edge, position):
    return is_large(edge.size)
"""
# Runs on a worker: it dies when it has written the first rows of a slice.
DYING = """
import os, signal
from mnemonic_store._outputs.sinks import TextSink

def write_and_die(self, snapshot, write=TextSink.write):
    write(self, snapshot)
    if self._file.tell():
        self._file.flush()
        os.kill(os.getpid(), signal.SIGKILL)

TextSink.write = write_and_die
"""


@pytest.fixture
def replay(tmp_path, monkeypatch, capfd):
    """The command, on in.csv and all the queries."""
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "in.csv", as_csv(flows(300)))
    queries = [f"--query={write(tmp_path / f'{name}.cypher', text)}" for name, text in QUERIES.items()]

    def call(*flags, status=0):
        with pytest.raises(SystemExit) as ending:
            main(["replay", "in.csv", "--window=10", *queries, *flags])
        printed = capfd.readouterr()
        assert ending.value.code == status and "Traceback" not in printed.err, printed.err
        return printed

    return call


def test_a_cluster_of_its_own_with_a_plugin_that_only_the_client_can_import(replay, tmp_path):
    (tmp_path / "rules").mkdir()
    write(tmp_path / "rules" / "replay_limits.py", "def is_large(size):\n    return size > 4\n")
    plugin = write(tmp_path / "rules" / "plugin.py", PLUGIN)
    query = write(tmp_path / "large.cypher", "// @edge_matcher large\nMATCH (a)-[x]->(b)")
    queries = QUERIES | {"large": "MATCH (a)-[x]->(b) WHERE x.size > 4"}
    printed = replay("--workers=1", "--slices=3", "--count", f"--query={query}", f"--plugin={plugin}")
    expected = one_run("in.csv", queries, 10).rows
    changes = [(row["query"], row["change"]) for row in map(json.loads, expected.elements())]
    assert list(map(json.loads, printed.out.splitlines())) == [
        {"query": name} | {change: changes.count((name, change)) for change in ("added", "removed")} for name in queries
    ]
    assert "read 300 rows" in printed.err and "3 slices" in printed.err


def test_a_worker_that_is_killed_midway_costs_no_row(replay, tmp_path):
    work = tmp_path / "dask"
    work.mkdir()
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK, f"--scheduler-file={work / 'scheduler'}"]
            process = stack.enter_context(subprocess.Popen(command, cwd=work, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port=0")
        worker = ["worker", "--no-nanny", "--nthreads=1", "--memory-limit=0", f"--local-directory={work}"]
        victim, survivor = start(*worker, f"--preload={write(work / 'dying.py', DYING)}"), start(*worker)
        with Client(scheduler_file=str(work / "scheduler"), timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            replay(f"--scheduler={client.scheduler.address}", "--slices=6", "--output=out.jsonl")
        assert (victim.wait(60), survivor.poll()) == (-signal.SIGKILL, None)
    assert rows_in((tmp_path / "out.jsonl").read_text()) == one_run("in.csv", QUERIES, 10).rows
    assert not list(tmp_path.glob(".replay*"))


def test_mistakes_of_the_command(replay, monkeypatch):
    assert "give --output a file" in replay(status=2).err
    assert "which this command uses" in replay("--output=in.csv", status=2).err
    assert "use `run`" in replay("--count", "--sort", status=2).err
    monkeypatch.setattr("mnemonic_store._replay.cluster._SCHEDULER_PATIENCE", 0.1)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert "no scheduler answers" in replay("--count", f"--scheduler={address}", status=1).err
