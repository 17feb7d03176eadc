"""Consumers get each change, in order, from a store and by a server of the test's own that fails, stalls and dies."""

import base64
import os
import signal
import subprocess
import threading
import time
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import urllib3
from command_line import COMMAND, json_lines, ring, write

from mnemonic_store._api.control import ConsumerOffset
from mnemonic_tools.changes import command, webhook

STALL, HANG_UP = "stall", "hang up"


@pytest.fixture
def grow(cli):
    """Adds rows to the store `s`, each of which is one change."""
    return lambda rows, first, more="": cli(f"run s {write(f'{first}.csv', ring(rows, first))} {more}")


@pytest.fixture(autouse=True)
def ten_changes(grow, monkeypatch):
    monkeypatch.setattr(command, "BATCH_CHANGES", 4)
    monkeypatch.setattr(webhook, "FIRST_PAUSE", 0)
    monkeypatch.setattr(webhook, "TIMEOUT", urllib3.Timeout(1))
    monkeypatch.delenv(webhook.AUTHORIZATION, raising=False)
    return grow(10, 0, "-q hop.cypher --keep-changes 100")


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        server, body = self.server, self.rfile.read(int(self.headers["Content-Length"]))
        answer = server.answers.pop(0) if server.answers else 200
        server.requests.append((answer, seqs(json_lines(body.decode())), self.path, self.headers["Authorization"]))
        if answer == STALL:
            server.is_over.wait()
        elif answer != HANG_UP:
            self.send_response(answer)
            self.send_header("Location", "/elsewhere")
            self.send_header("Retry-After", "soon" if answer == 429 else "0")
            self.send_header("Content-Encoding", "gzip")
            self.end_headers()
            self.wfile.write(b"only the status counts")

    def log_message(self, *_):
        pass


@contextmanager
def serving(*answers, port=0):
    with ThreadingHTTPServer(("127.0.0.1", port), Receiver) as server:
        server.answers, server.requests, server.is_over = list(answers), [], threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}/hook"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield server
        finally:
            server.is_over.set()
            server.shutdown()


@contextmanager
def consuming(*arguments):
    with subprocess.Popen([*COMMAND, "changes", "s", *arguments], stdout=-1, stderr=-1, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def seqs(changes):
    return [change["seq"] for change in changes]


def taken(server):
    return [seq for answer, batch, *_ in server.requests if answer in (200, 204) for seq in batch]


def wait_until(is_done, process):
    while not is_done():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)


def test_the_feed_is_the_output_with_numbers(cli, ten_changes, grow):
    assert cli("changes s").lines == [{"seq": seq} | line for seq, line in enumerate(ten_changes.lines)]
    assert grow(2, 10, "--count").lines == [{"query": "hop", "added": 2, "removed": 0}]
    assert [line["match"]["x.id"] for line in cli("changes s --after 8").lines] == [9, 10, 11]


def test_a_rewinding_that_only_counts_still_fills_the_feed(cli):
    cli("run s --rewind 7 --count")
    assert [(line["seq"], line["change"]) for line in cli("changes s --after 9").lines] == [
        (10, "removed"),
        (11, "removed"),
    ]


def test_a_consumer_goes_on_where_it_stopped(cli, grow, info):
    assert seqs(cli("changes s --consumer one").lines) == list(range(10))
    assert cli("changes s --consumer one").lines == []
    grow(2, 10)
    cli("compact s")
    assert seqs(cli("changes s --consumer one").lines) == [10, 11]
    assert seqs(cli("changes s --consumer two --after 9").lines) == [10, 11]
    assert info()["changes"]["consumers"] == {"one": 11, "two": 11}


def test_a_consumer_that_fell_behind_is_told_and_loses_nothing_more_by_the_advice(cli, grow):
    cli("changes s --consumer slow")
    grow(2, 50)
    grow(2, 500)
    for _ in range(2):
        assert "from seq 10 to 11" in cli("changes s --consumer slow", status=1).err
    assert (
        seqs(cli("changes s --consumer slow --after 11").lines)
        == seqs(cli("changes s --consumer new").lines)
        == [12, 13]
    )


def test_what_cannot_be_a_consumer_s_offset_is_refused(cli):
    assert "cannot name a consumer" in cli("changes s --consumer ../x", status=2).err
    assert "has no change 99 yet" in cli("changes s --consumer c --after 99", status=1).err
    with closing(ConsumerOffset(Path("s"), "c")):
        assert "running already" in cli("changes s --consumer c", status=1).err
    write("s/consumers/c", "not an offset at all")
    assert "damaged" in cli("changes s --consumer c", status=1).err
    assert seqs(cli("changes s --consumer c --after 8").lines) == [9]
    assert cli("changes s --consumer c").lines == []
    cli("run other flows.csv")
    assert "--keep-changes" in cli("changes other", status=1).err


def test_a_batch_is_sent_again_until_the_answer_is_2xx(cli, monkeypatch):
    monkeypatch.setenv(webhook.AUTHORIZATION, "Bearer sesame")
    with serving(500, 302, 204, 401, 429, HANG_UP, STALL) as server:
        outcome = cli(f"changes s --consumer c --post {server.url}/sesame?key=sesame")
    assert taken(server) == list(range(10))
    assert {request[2:] for request in server.requests} == {("/hook/sesame?key=sesame", "Bearer sesame")}
    assert all(words in outcome.err for words in ("answered 500", "answered 302", "in time"))
    assert not outcome.out and "sesame" not in outcome.err


def test_a_consumer_that_gives_up_has_moved_past_only_what_was_taken(cli):
    with serving(200, *[503] * (webhook.RETRIES + 1)) as server:
        line = f"changes s --consumer c --post {server.url.replace('//', '//me:ses%40me@')}"
        assert "ses" not in cli(line, status=1).err
        assert taken(server) == [0, 1, 2, 3]
        cli(line)
    assert taken(server) == list(range(10))
    assert server.requests[0][3] == "Basic " + base64.b64encode(b"me:ses@me").decode()
    assert not any(b"ses%40me" in file.read_bytes() for file in Path("s").rglob("*") if file.is_file())


def test_a_wrong_url_or_header_is_refused_without_repeating_it(cli, monkeypatch):
    for url in ("sesame", "ftp://127.0.0.1/sesame", "http://me:sesame@127.0.0.1:port/"):
        assert "sesame" not in cli(f"changes s --post {url}", status=2).err
    monkeypatch.setenv(webhook.AUTHORIZATION, "Bearer\nsesame")
    with serving() as server:
        assert "sesame" not in cli(f"changes s --post {server.url}", status=2).err


def test_following_outlasts_its_server_and_its_own_kill(cli, grow):
    with serving(200, STALL) as first, consuming("--consumer", "c", "--follow", "--post", first.url) as process:
        wait_until(lambda: first.requests, process)
        grow(2, 10)
        wait_until(lambda: len(first.requests) == 2, process)
        grow(2, 12)  # a stalled consumer holds up no writer
    with consuming("--consumer", "c", "--follow", "--post", first.url) as process:
        assert "refused" in process.stderr.readline()
        with serving(port=first.server_port) as second:
            wait_until(lambda: second.requests, process)
            process.send_signal(signal.SIGTERM)
            assert process.wait() == 0
    assert taken(first) + taken(second) == list(range(14))
    assert cli("changes s --consumer c").lines == []


def test_a_signal_ends_a_post_that_stalls(cli, monkeypatch):
    monkeypatch.setattr("mnemonic_tools.common.signals.PATIENCE", 0.2)
    with serving(*[STALL] * 20) as server:
        monkeypatch.setattr(
            Receiver, "parse_request", lambda self, real=Receiver.parse_request: signal_once() or real(self)
        )
        signals = iter([signal.SIGTERM])

        def signal_once():
            for number in signals:
                os.kill(os.getpid(), number)

        cli(f"changes s --consumer c --post {server.url}", status=128 + signal.SIGTERM)
    assert seqs(cli("changes s --consumer c").lines) == list(range(10))
