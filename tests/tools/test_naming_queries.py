"""All that `--query` takes."""

import io
from pathlib import Path

import pytest
from command_line import HOP, RELAY, write


@pytest.fixture(autouse=True)
def store(cli):
    cli("run s flows.csv")


def matches(outcome):
    return [line["match"] for line in outcome.lines]


@pytest.mark.parametrize("text", [RELAY, RELAY.lower(), f"// see http://wiki//relay/.\n{RELAY}", RELAY + " " * 5000])
def test_a_pattern_may_stand_in_place_of_its_file(cli, text):
    assert matches(cli(["query", "s", "-q", text])) == matches(cli("query s -q relay.cypher")) != []


def test_a_pattern_may_come_from_standard_input(cli, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(RELAY.encode("utf-16"))))
    assert cli("query s -q -").lines == cli(["query", "s", "-q", RELAY]).lines != []
    assert "cannot bring both" in cli("run s - -q -", status=2).err


def test_a_directory_gives_its_patterns_and_nothing_else(cli):
    Path("match (old)").mkdir()
    assert "no .cypher or .graph file" in cli(["query", "s", "-q", "match (old)"], status=2).err
    for name, text in {"b.cypher": HOP, "a.cypher": RELAY, ".#a.cypher": "?", "list.txt": "?"}.items():
        write(f"match (old)/{name}", text)
    counts = cli(["query", "s", "-q", "match (old)", "--count"]).lines
    assert [(line["query"], line["added"]) for line in counts] == [("a", 3), ("b", 4)]


def test_a_standing_pattern_without_a_file_replaces_only_itself(cli, info):
    for text in (HOP, RELAY, f"  {HOP}\n"):
        cli(["run", "s", "-q", text])
    assert len(info()["queries"]) == 2


def test_a_fault_in_a_pattern_is_shown_in_its_text(cli):
    assert "MATCH (a)-[x]->(b) WHER" in cli(["query", "s", "-q", f"{HOP} WHER x.port = 1"], status=1).err


@pytest.mark.parametrize("verb", ["explain", "show"])
def test_other_verbs_take_a_pattern_too(cli, verb):
    assert "match-" in cli([verb, "s", "-q", RELAY]).out
