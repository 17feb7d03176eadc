from pathlib import Path

from command_line import json_lines, write


def matches(outcome):
    return [line["match"] for line in json_lines("\n".join(t for t in outcome.out.splitlines() if t.startswith("{")))]


def test_only_the_planted_attack_is_found_and_most_edges_are_on_disk(cli, info):
    (match,) = matches(cli("demo kept"))
    assert [match[name] for name in "abcd"] == ["pc-117", "pc-42", "files-1", "dc-1"]
    edges = info("kept/demo.store")["edges"]
    assert edges["disk"] > 5 * edges["memory"]
    assert matches(cli("demo kept")) == [match]


def test_without_a_directory_nothing_is_left(cli):
    before = set(Path().iterdir())
    outcome = cli("demo")
    assert len(matches(outcome)) == 1
    assert "+6h 12m  z  files-1 -> dc-1" in outcome.out
    assert set(Path().iterdir()) == before


def test_files_of_the_user_are_not_overwritten(cli):
    write("flows.csv", "mine")
    assert "not the demo's" in cli("demo .", status=2).err
    assert Path("flows.csv").read_text() == "mine"
