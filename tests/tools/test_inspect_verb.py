import json
import re

from command_line import HEADER, write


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
