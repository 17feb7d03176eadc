"""`run --output`: each format's content, and that every change lands exactly once."""

from pathlib import Path

import pyarrow.parquet as pq
import pytest
from command_line import HEADER, json_lines, ring, write
from outputs import OUTPUTS, PowerCutError, bag, cut_power_after_snapshots, cut_power_before_commit, records

from mnemonic_tools.run.delivery import Delivery

BOTH = "-q hop.cypher -q relay.cypher --window 10"


@pytest.mark.parametrize("output", OUTPUTS[1:])
@pytest.mark.parametrize("options", ["", "--limit 2 --threads 1", "--count"])
def test_all_formats_hold_the_same(cli, output, options):
    cli(f"run expected flows.csv {BOTH} {options} --output expected.jsonl")
    assert cli(f"run s flows.csv {BOTH} {options} --output {output}").out == ""
    assert records(output) == records("expected.jsonl") != []


def test_parquet_parts_read_as_one_typed_table(cli):
    cli(f"run s flows.csv {BOTH} --output out.parquet")
    cli(["run", "s", write("more.csv", HEADER + "X,Y,14,1\n"), "--output", "out.parquet"])
    table = pq.read_table("out.parquet")
    assert table.column_names[:4] == ["query", "change", "reason", "event"]
    assert table["y.id"].drop_null().to_pylist() == [1, 1, 2, 2, 3]
    assert table["a"].to_pylist()[-1] == "X"


def test_parquet_keeps_apart_columns_of_one_name_and_two_types(cli):
    write("name.cypher", "MATCH (a)-[x]->(b) RETURN a AS it")
    write("port.cypher", "MATCH (a)-[x]->(b) RETURN x.port AS it")
    cli("run s flows.csv -q name.cypher -q port.cypher --output out.parquet")
    table = pq.read_table("out.parquet")
    assert table["it"].drop_null().to_pylist() == list("ABCD")
    assert table["port.it"].drop_null().to_pylist() == [22, 80, 22, 443]


@pytest.mark.parametrize("output", OUTPUTS[1:])
def test_a_returned_column_does_not_displace_a_fixed_one(cli, output):
    write("q.cypher", "MATCH (a)-[x]->(b) RETURN a AS event")
    cli(f"run s flows.csv -q q.cypher --output {output}")
    assert records(output)[0] == {"query": "q", "change": "added", "event": "0", "match.event": "A"}


@pytest.mark.parametrize("output", OUTPUTS)
def test_a_later_run_appends_and_a_repeated_one_adds_nothing(cli, output):
    write("first.csv", ring(30))
    write("second.csv", ring(30, first=30))
    cli(f"run expected first.csv second.csv {BOTH} --output expected.jsonl")
    for name in ("first.csv", "first.csv", "second.csv"):
        cli(f"run s {name} {BOTH} --output {output}")
    assert bag(output) == bag("expected.jsonl")


@pytest.mark.parametrize("output", OUTPUTS)
@pytest.mark.parametrize(
    ("cut_power", "number"),
    [*((cut_power_after_snapshots, n) for n in (1, 4)), *((cut_power_before_commit, n) for n in (1, 2, 3, 4))],
)
def test_a_repeated_command_mends_an_interrupted_one(cli, monkeypatch, output, cut_power, number):
    write("first.csv", ring(20))
    write("second.csv", ring(40, first=20))
    command = "second.csv -q relay.cypher --backfill --batch-size 8 --output"
    for store, name in (("expected", "expected.jsonl"), ("s", output)):
        cli(f"run {store} first.csv -q hop.cypher --window 10 --count")
        if store == "s":
            with monkeypatch.context() as patch, pytest.raises(PowerCutError):
                cut_power(patch, number)
                cli(f"run s {command} {name}")
        cli(f"run {store} {command} {name}")
    assert bag(output) == bag("expected.jsonl")


def test_counts_that_were_committed_survive_an_interruption(cli, monkeypatch):
    def fail(self, queries):
        raise PowerCutError

    command = "run s flows.csv -q hop.cypher --count --output out.jsonl"
    with monkeypatch.context() as patch, pytest.raises(PowerCutError):
        patch.setattr(Delivery, "finish", fail)
        cli(command)
    cli(command)
    assert json_lines(Path("out.jsonl").read_text()) == [{"query": "hop", "added": 4, "removed": 0}]


@pytest.mark.parametrize("output", OUTPUTS)
def test_the_output_of_another_store_is_refused(cli, info, output):
    cli(f"run other flows.csv {BOTH} --output {output}")
    cli("run s -q hop.cypher")
    before = records(output)
    assert "already holds other data" in cli(f"run s flows.csv --output {output}", status=2).err
    assert records(output) == before
    assert info()["edges"]["inserted"] == 0


@pytest.mark.parametrize("edit", [lambda text: text + "my notes\n", str.upper, lambda text: text[:-5]])
def test_an_edited_output_is_left_alone(cli, edit):
    cli(f"run s flows.csv {BOTH} --output out.jsonl")
    edited = edit(Path("out.jsonl").read_text())
    write("out.jsonl", edited)
    assert "has changed since" in cli("run s flows.csv --again --output out.jsonl", status=2).err
    assert Path("out.jsonl").read_text() == edited


def test_a_file_put_in_place_of_an_interrupted_output_is_left_alone(cli, monkeypatch):
    command = f"run s flows.csv {BOTH} --output out.jsonl"
    with monkeypatch.context() as patch, pytest.raises(PowerCutError):
        cut_power_before_commit(patch, 2)
        cli(command)
    write("out.jsonl", "my notes\n")
    cli(command, status=2)
    assert Path("out.jsonl").read_text() == "my notes\n"


@pytest.mark.parametrize("output", OUTPUTS)
def test_an_output_that_was_moved_away_starts_anew(cli, output):
    cli(f"run s flows.csv -q hop.cypher --output {output}")
    Path(output).rename(f"old-{output}")
    cli(["run", "s", write("more.csv", HEADER + "X,Y,14,1\n"), "--output", output])
    assert [row["a"] for row in records(output)] == ["X"]
    assert len(records(f"old-{output}")) == 4


def test_csv_refuses_a_query_that_its_header_cannot_hold(cli, info):
    cli("run s flows.csv -q hop.cypher --output out.csv")
    assert "lacks c, y.id, y.time" in cli("run s -q relay.cypher --output out.csv", status=2).err
    assert list(info()["queries"]) == ["hop"]


def test_csv_has_a_header_without_rows_unless_the_data_decides_it(cli):
    cli("run s -q hop.cypher --output hop.csv")
    assert Path("hop.csv").read_text() == "query,change,reason,event,a,b,x.id,x.time\n"
    write("all.cypher", "MATCH (a)-[x]->(b) RETURN *")
    cli("run t -q all.cypher --output all.csv")
    cli("run t flows.csv --output all.csv")
    assert [row["x.port"] for row in records("all.csv")] == ["22", "80", "22", "443"]


def schemas_of(output):
    return {pq.read_schema(part) for part in Path(output).glob("*.parquet")}


def test_earlier_parquet_parts_gain_the_columns_and_types_of_later_ones(cli):
    write("all.cypher", "MATCH (a)-[x]->(b) RETURN *")
    cli("run s flows.csv -q all.cypher --output out.parquet")
    write("more.csv", "src,dst,time,port,user\nX,Y,14,1.5,ann\n")
    cli("run s more.csv --output out.parquet")
    assert len(schemas_of("out.parquet")) == 1
    table = pq.read_table("out.parquet")
    assert table["x.user"].to_pylist() == [None] * 4 + ["ann"]
    assert table["x.port"].to_pylist() == [22, 80, 22, 443, 1.5]


@pytest.mark.parametrize("commit", [2, 3, 4, 5])
def test_parquet_parts_that_were_widened_before_a_kill_hold_each_change_once(cli, monkeypatch, commit):
    monkeypatch.setattr("mnemonic_store._write.writer.COMMIT_SECONDS", 0)
    write("all.cypher", "MATCH (a)-[x]->(b) RETURN *")
    files = [write(f"{n}.csv", f"src,dst,time,size{n}\nA,B,{n},{n}\n") for n in range(4)]
    command = ["run", "s", *files, "-q", "all.cypher", "--batch-size", "1", "--output", "out.parquet"]
    with monkeypatch.context() as patch, pytest.raises(PowerCutError):
        cut_power_before_commit(patch, commit)
        cli(command)
    cli(command)
    assert len(schemas_of("out.parquet")) == 1
    table = pq.read_table("out.parquet")
    assert [row[f"x.size{n}"] for n, row in enumerate(table.to_pylist())] == [0, 1, 2, 3]


def test_a_later_float_does_not_round_a_long_integer_in_an_earlier_part(cli):
    write("long.cypher", "MATCH (a)-[x]->(b) RETURN 9007199254740993 AS it")
    write("half.cypher", "MATCH (a)-[x]->(b) RETURN 0.5 AS it")
    cli("run s flows.csv -q long.cypher --output out.parquet")
    cli("run s -q half.cypher --backfill --output out.parquet")
    table = pq.read_table("out.parquet")
    assert set(table["it"].drop_null().to_pylist()) == {9007199254740993}
    assert set(table["half.it"].drop_null().to_pylist()) == {0.5}
