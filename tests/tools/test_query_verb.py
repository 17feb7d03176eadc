from pathlib import Path

import pyarrow.parquet as pq
from command_line import write


def test_rows_are_reported_as_added_and_the_store_is_unchanged(cli, info):
    cli("run s flows.csv --window 10")
    before = info()
    match = {"a": "C", "b": "D", "c": "E", "x.id": 2, "x.time": 12, "y.id": 3, "y.time": 13}
    assert cli("query s -q relay.cypher").lines == [
        {"query": "relay", "change": "added", "event": None, "match": match}
    ]
    assert info() == before


def test_count_and_limit_apply_to_each_query(cli):
    cli("run s flows.csv")
    assert cli("query s -q hop.cypher -q relay.cypher --count").lines == [
        {"query": "hop", "added": 4, "removed": 0},
        {"query": "relay", "added": 3, "removed": 0},
    ]
    lines = cli("query s -q hop.cypher -q relay.cypher --limit 2").lines
    assert [line["query"] for line in lines] == ["hop", "hop", "relay", "relay"]


def test_semantics_and_parameters(cli):
    cli("run s flows.csv")
    write("fork.cypher", "MATCH (a)-[x]->(b), (a)-[y]->(c) WHERE x.port = $port")
    assert cli("query s -q fork.cypher --param port=22 --count").lines[0]["added"] == 0
    assert cli("query s -q fork.cypher --param port=22 --count --semantics homomorphism").lines[0]["added"] == 2


def test_output_goes_to_new_files_only(cli):
    cli("run s flows.csv")
    cli("query s -q hop.cypher -q relay.cypher --output out.parquet")
    assert pq.read_table("out.parquet")["c"].drop_null().sort().to_pylist() == ["C", "D", "E"]
    cli("query s -q hop.cypher --output out.csv")
    assert "already holds other data" in cli("query s -q relay.cypher --output out.csv", status=2).err
    assert len(Path("out.csv").read_text().splitlines()) == 5


def test_an_unknown_attribute_is_an_error_before_any_row(cli):
    cli("run s flows.csv")
    write("typo.cypher", "MATCH (a)-[x]->(b) WHERE x.prot = 22")
    outcome = cli("query s -q hop.cypher -q typo.cypher", status=1)
    assert outcome.out == ""
    assert "typo.cypher" in outcome.err
    assert "port" in outcome.err


def test_a_terminal_is_told_of_a_query_without_matches(cli, monkeypatch):
    cli("run s flows.csv")
    write("loop.cypher", "MATCH (a)-->(a)")
    assert cli("query s -q loop.cypher").err == ""
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    [told] = cli("query s -q hop.cypher -q loop.cypher").err.splitlines()
    assert told.startswith("loop: no matches")
    assert cli("query s -q hop.cypher --limit 0").err == ""


def test_a_timeout_is_a_plain_error(cli, filled):
    assert "timeout" in cli("query s -q relay.cypher --timeout 0.000001", status=1).err
