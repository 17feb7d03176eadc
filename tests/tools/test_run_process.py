"""What only a real process shows: signals, pipes and terminals."""

import json
import os
import pty
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from command_line import HEADER, json_lines, ring, write

from mnemonic_store._write import writer
from mnemonic_tools.common import signals
from mnemonic_tools.run.delivery import Delivery

# After a signal it waits for its batch and its commit, however slow the machine.
PATIENT = "import mnemonic_tools.main as m, mnemonic_tools.common.signals as s; s.PATIENCE = 600; m.main()"


@contextmanager
def started(line, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    with subprocess.Popen([sys.executable, "-c", PATIENT, *line.split()], text=True, **streams) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_following_with_everything_committed(cli, info, number):
    with started("run s flows.csv -q hop.cypher --follow") as process:
        assert [json.loads(process.stdout.readline())["event"] for _ in range(4)] == [0, 1, 2, 3]
        assert "already has a writer" in cli("run s flows.csv", status=1).err
        process.send_signal(number)
        assert process.wait() == 0
        assert "read 4 rows" in process.stderr.read()
    assert info()["edges"]["live"] == 4


def test_a_signal_before_the_end_of_the_input_shows_in_the_status(cli, info):
    write("ring.csv", ring(20_000))
    # The process cannot finish before the signal, since it waits for its output to be read.
    with started("run s ring.csv -q hop.cypher --batch-size 1000") as process:
        first = process.stdout.readline()
        process.terminate()
        listed = json_lines(first + process.stdout.read())
        assert process.wait() == 128 + signal.SIGTERM
        assert process.stderr.read().endswith("stopped by SIGTERM\n")
    assert len(listed) == info()["edges"]["live"] < 20_000
    assert [line["event"] for line in listed + cli("run s ring.csv").lines] == list(range(20_000))


def test_a_closed_pipe_is_quiet_and_loses_nothing(cli):
    write("ring.csv", ring(20_000))
    with started("run s ring.csv -q hop.cypher") as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.wait() == 1
        assert process.stderr.read() == ""
    assert len(cli("run s ring.csv").lines) == 20_000


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_is_a_plain_error(cli, info):
    assert cli("run s flows.csv -q hop.cypher --output /dev/full", status=1).err.startswith("error: ")
    assert info()["edges"]["live"] == 0


def test_a_terminal_gets_a_table_and_a_progress_bar(cli, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    write("odd.csv", HEADER + "\x1b]0;title\x07,[bold]B,1,22\n")
    ours, theirs = pty.openpty()
    screen = b""
    with started("run s odd.csv -q hop.cypher", stdout=theirs, stderr=theirs) as process:
        os.close(theirs)
        with suppress(OSError):  # Linux ends a terminal's output with an error
            while data := os.read(ours, 4096):
                screen += data
        assert process.wait() == 0
    os.close(ours)
    assert rb"\x1b]0;title\x07  [bold]B" in screen
    assert b"\x1b]0;" not in screen
    assert b"a second" in screen


@pytest.mark.parametrize(("option", "status"), [("--follow", 0), ("", 128 + signal.SIGTERM)])
def test_a_signal_ends_a_batch_that_would_go_on_for_long(cli, info, monkeypatch, option, status):
    def stall(self, snapshot):
        deliver(self, snapshot)
        if self.added > 2:
            signal.raise_signal(signal.SIGTERM)
            time.sleep(600)

    deliver, line = Delivery.deliver, "run s flows.csv -q hop.cypher --batch-size 1 --output out.jsonl"
    with monkeypatch.context() as patch:
        patch.setattr(signals, "PATIENCE", 0.1)
        patch.setattr(writer, "COMMIT_SECONDS", 0)
        patch.setattr(Delivery, "deliver", stall)
        assert "stopped by SIGTERM" in cli(f"{line} {option}", status=status).err
    assert len(json_lines(Path("out.jsonl").read_text())) == info()["edges"]["live"] == 2
    cli(line)
    assert [line["event"] for line in json_lines(Path("out.jsonl").read_text())] == [0, 1, 2, 3]
