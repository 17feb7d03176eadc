"""The usual mistakes of a first day."""

from pathlib import Path

import pytest
from command_line import write

import mnemonic_store as ms


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("run missing.csv -q hop.cypher", 2, "the store comes first"),
        ("run missing.cypher flows.csv", 2, "the store comes first"),
        ("run flows.csv new", 1, "a store is a directory"),
        ("run flows.csv s", 1, "the store comes first"),
        ("run t s", 2, "s is a store, not an input"),
        ("replay s flows.csv -q hop.cypher --window 10 -o r.jsonl", 2, "s is a store, not an input"),
        ("replay flows.csv -q relay.cypher hop.cypher --window 10 -o r.jsonl", 2, "is a pattern, not an input"),
        ("run t flows.csv --rejects hop.cypher", 2, "other than rejected rows"),
        ("replay flows.csv -q relay.cypher --window 9 --count --rejects hop.cypher", 2, "other than rejected rows"),
        ("demo flows.csv", 2, "name a directory"),
        ("generate stream --rows 10 -o flows.csv", 2, "is not a generated stream"),
        ("generate stream --rows 10 -o nowhere/flows.csv", 2, "make nowhere first"),
    ],
)
def test_a_misplaced_argument_is_named_and_no_file_is_made_or_lost(cli, line, status, message):
    cli("run s flows.csv")
    before = {path: path.is_file() and path.read_bytes() for path in Path().iterdir()}
    assert message in cli(line, status).err
    assert {path: path.is_file() and path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("name", ["made.csv", "made.parquet"])
def test_a_generated_stream_is_replaced(cli, info, name):
    cli(f"generate stream --rows 10 --hosts 10 -o {name}")
    cli(f"generate stream --rows 20 --hosts 10 -o {name}")
    cli(f"run s {name}")
    assert info()["edges"]["inserted"] == 20


@pytest.mark.parametrize(
    "option", ["--backfill", "--unique", "--report added", "--semantics homomorphism", "--param n=1"]
)
def test_an_option_for_queries_without_one_is_warned_of(cli, option):
    assert "no effect" not in cli(f"run s flows.csv -q hop.cypher {option}").err
    assert f"{option.split()[0]} has no effect without --query" in cli(f"run s {option}").err


@pytest.mark.parametrize("line", ["run s flows.csv", "compact s", "reset s"])
def test_a_second_writer_is_refused_and_readers_are_not(cli, line):
    cli("run s flows.csv")
    with ms.open("s"):
        assert "already has a writer" in cli(line, status=1).err
        assert cli("query s -q hop.cypher --count").lines == [{"query": "hop", "added": 4, "removed": 0}]


def test_misspelt_names_in_a_standing_query_are_warned_of(cli):
    write("typo.cypher", "MATCH (a)-[x:tcp]->(b) WHERE x.prot = 22")
    told = cli("run s flows.csv -q typo.cypher").err
    assert "no edge has the attribute 'prot'; the nearest name is 'port'" in told
    assert "no edge or vertex has had the label 'tcp'" in told


@pytest.mark.parametrize("command", ["query s", "query s --count", "run s --backfill"])
def test_a_misspelt_label_is_warned_of_once(filled, cli, command):
    Path("typo.cypher").write_text("MATCH (a)-[:TPC]->(b)")
    assert cli(f"{command} -q typo.cypher").err.count("'TPC'") == 1


def test_a_flow_log_with_the_columns_of_a_generated_one_is_replaced_only_when_told(cli):
    header = cli("generate stream --rows 1 --hosts 10").out.splitlines()[0]
    write("real.csv", text := f"{header}\n1700000000,a,b,TCP,Client,Server,1,6,1,2,3,4,5,6\n")
    assert "--overwrite" in cli("generate stream --rows 5 --hosts 10 -o real.csv", status=2).err
    assert Path("real.csv").read_text() == text
    cli("generate stream --rows 5 --hosts 10 -o real.csv --overwrite")
    assert len(Path("real.csv").read_text().splitlines()) == 6


def test_a_drawn_query_is_replaced_unless_it_was_edited(cli):
    write("ring.csv", "src,dst,time,label\n" + "".join(f"v{n},v{(n + 1) % 6},{n},L{n}\n" for n in range(6)))
    draw = "generate queries ring.csv . --shape tree3 --each 2"
    cli(draw)
    cli(f"{draw} --time-order")
    first = Path("tree3_1.cypher").read_text()
    assert ".time" in first
    write("tree3_2.cypher", edited := Path("tree3_2.cypher").read_text().replace("v0", "mine"))
    assert "tree3_2.cypher exists" in cli(draw, status=2).err
    assert [Path(f"tree3_{number}.cypher").read_text() for number in (1, 2)] == [first, edited]
    cli(f"{draw} --overwrite")
    assert "mine" not in Path("tree3_2.cypher").read_text()
