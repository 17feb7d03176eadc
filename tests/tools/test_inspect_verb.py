import fcntl
import json
import re
import threading
import time
from pathlib import Path

import pytest
from command_line import HEADER, write
from outputs import OUTPUTS, records
from prometheus_client.parser import text_string_to_metric_families

import mnemonic_store as ms


def test_json_accounts_for_every_edge(filled, info):
    edges = info()["edges"]
    assert edges["inserted"] == 400
    assert edges["live"] == edges["memory"] + edges["disk"] == 400 - edges["expired"] == 61
    assert edges["disk"] > edges["memory"]


def test_the_overview_shows_window_tiers_queries_and_input(filled, cli):
    text = cli("inspect s").out
    assert re.search(r"^window +1m; memory window 10s$", text, re.M)
    assert re.search(r"^live edges +61: \d+ in memory, \d+ on disk$", text, re.M)
    assert re.search(r"^relay +isomorphism +all .* 61 / 61$", text, re.M)
    assert re.search(r"ring\.csv +400", text)


def test_the_overview_shows_runs_compression_slots_and_what_compact_would_free(filled, cli, info):
    text, facts = cli("inspect s").out, info()
    assert f"{facts['slots']['allocated']} allocated, {facts['slots']['recycled']} recycled" in text
    assert re.search(r"^log +\d+ blocks?, [\d.]+ k?B, compressed from [\d.]+ k?B$", text, re.M)
    assert re.search(r"^file +.* used; compact would free about [\d.]+ [kM]?B$", text, re.M)
    runs = re.findall(r"^\d+ +\d+ +\d+ +(\d+) +[\d.]+ k?B$", text, re.M)
    assert sum(map(int, runs)) == facts["edges"]["disk"]


def test_the_overview_shows_where_each_query_s_time_goes(filled, cli, info):
    visited = info()["status"]["search_edges_visited"]["relay"]
    assert visited > 0
    assert re.search(rf"^relay +[\d.]+ s +[\d,]+ +[\d.]+ s +{visited:,}$", cli("inspect s").out, re.M)


def test_a_store_without_edges(cli):
    cli("run s -q hop.cypher")
    assert re.search(r"^clock +none yet$", cli("inspect s").out, re.M)


def test_a_vertex_shows_its_edges_in_both_tiers(filled, cli):
    vertex = json.loads(cli("inspect s --vertex v49 --json").out)
    assert sorted(edge["id"] for edge in vertex["edges"]) == [348, 349, 398, 399]
    text = cli("inspect s --vertex v49").out
    assert re.search(r"^out +v0 +399 +399 +memory +relay: x, y$", text, re.M)
    assert re.search(r"^in +v48 +348 +348 +disk +relay: x, y$", text, re.M)


def test_names_from_data_are_defused(cli):
    cli(["run", "s", write("odd\x1b[2J.csv", HEADER.replace("port", "p\x1b[2J") + "A,\x1b[2J,1,22\n")])
    for line in ("inspect s", "inspect s --vertex A", "inspect s --json"):
        text = cli(line).out
        assert "\x1b" not in text
        assert "[2J" in text


def metrics(cli):
    families = text_string_to_metric_families(cli("inspect s --prometheus").out)
    samples = (sample for family in families for sample in family.samples)
    return {(sample.name.removeprefix("mnemonic_"), sample.labels.get("query")): sample.value for sample in samples}


def test_status_tells_of_the_writer_the_last_commit_and_the_clock(cli):
    started = time.time()
    with ms.open("s") as store:
        store.watch('odd "name"\n', "MATCH (a)-->(b)")
        store.ingest([{"src": "a", "dst": "b", "time": started - 7300}])
        assert re.search(r"^writer +running$", cli("inspect s").out, re.M)
        assert metrics(cli)["writer_running", None] == 1
    text, values = cli("inspect s").out, metrics(cli)
    assert re.search(
        r"^writer +none\nlast commit +20\S+, \d+ \w+ ago\nclock .*, 2 hours behind the machine's$", text, re.M
    )
    assert values["writer_running", None] == values["query_suspended", 'odd "name"\n'] == 0
    assert values["query_rows_added_total", 'odd "name"\n'] == 1
    assert started - 1 < values["last_commit_timestamp_seconds", None] < time.time() + 1
    assert 7299 < values["clock_lag_seconds", None] < time.time() - started + 7301


def test_a_look_at_the_writers_lock_does_not_turn_a_writer_away(cli):
    cli("run s flows.csv")
    with Path("s/writer.lock").open("rb") as lock:
        fcntl.flock(lock, fcntl.LOCK_SH)
        threading.Timer(0.05, fcntl.flock, (lock, fcntl.LOCK_UN)).start()
        ms.open("s").close()


@pytest.mark.parametrize("output", OUTPUTS)
def test_a_suspension_reaches_each_kind_of_output_once_and_shows_in_the_status(cli, output):
    cli(f"run s -q relay.cypher --time-limit 1us -o {output}")
    cli(f"run s flows.csv -q hop.cypher -o {output}")
    assert [row for row in records(output) if row["query"] == "relay"] == [
        {"query": "relay", "change": "suspended", "event": "0"}
    ]
    assert "hop: 4 matches" in cli(f"show {output}").out
    assert re.search(r"^relay +suspended at event 0: it took longer than its limit of 1us$", cli("inspect s").out, re.M)
    assert metrics(cli)["query_suspended", "relay"] == 1
