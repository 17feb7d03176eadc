"""Groups, paths and simulations through the command's options, in a store of integer names and dates."""

from datetime import datetime, timedelta
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from command_line import write

QUERIES = {
    "triangle": "MATCH (a)-->(b)-->(c)-->(a)",
    "fan": "MATCH (a)-[x]->(b) WITH a, count(DISTINCT b) AS n, sum(x.w) AS s WHERE n >= 2 RETURN a, n, s",
    "round": "MATCH (a)-[p*2..3]->(a) WHERE ALL((e, f) IN steps(p) WHERE e.time < f.time) RETURN a, p.w",
    "lately": "MATCH (a)-[x]->(b) WHERE a.name IN $who AND x.time > $since RETURN DISTINCT a, x.time",
}


@pytest.fixture(autouse=True)
def files(cli):
    """A triangle 1, 2, 3 and two more edges from 1. With a window of a minute, the last row expires them all."""
    times = [datetime(2024, 3, 1, 12) + timedelta(seconds=second) for second in (0, 1, 2, 3, 4, 100)]
    edges = {"src": [1, 2, 3, 1, 1, 7], "dst": [2, 3, 1, 3, 4, 8], "time": times, "w": [1.5, 2, None, 4, 5, 6]}
    pq.write_table(pa.table(edges), "edges.parquet")
    for name, text in QUERIES.items():
        write(f"{name}.cypher", text)


def tallies(outcome):
    return {line["query"]: (line["added"], line["removed"]) for line in outcome.lines}


def test_backfill_is_counted_or_limited(cli):
    cli("run s edges.parquet")
    assert tallies(cli("run s -q triangle.cypher --unique --backfill --count")) == {"triangle": (1, 0)}
    limited = cli("run s -q fan.cypher -q round.cypher --backfill --limit 0")
    assert tallies(limited) == {"fan": (1, 0), "round": (2, 0)}
    assert {line["change"] for line in limited.lines} == {"truncated"}


@pytest.mark.parametrize(("report", "share"), [("all", 1), ("added", 0)])
def test_report_added_leaves_out_the_removals_of_every_kind_of_row(cli, report, share):
    options = f"edges.parquet --window 1m --stride 10s --count --report {report}"
    searched = cli(f"run s {options} -q fan.cypher -q round.cypher")
    assert tallies(searched) == {"fan": (1, share), "round": (2, 2 * share)}
    assert tallies(cli(f"run t {options} -q triangle.cypher --semantics dual-simulation")) == {
        "triangle": (9, 9 * share)
    }


def test_parameters_meet_integer_names_and_dates(cli):
    write("who", "1\n7\n")
    found = cli("run s edges.parquet -q lately.cypher --param who=@who --param since=2024-03-01T12:00:03Z")
    assert [line["match"] for line in found.lines] == [
        {"a": 1, "x.time": "2024-03-01T12:00:04Z"},
        {"a": 7, "x.time": "2024-03-01T12:01:40Z"},
    ]


@pytest.mark.parametrize(("kind", "columns"), [("dual", "variable,vertex"), ("strong", "centre,variable,vertex")])
def test_a_simulation_has_only_its_own_columns(cli, kind, columns):
    asking = f"-q triangle.cypher --semantics {kind}-simulation"
    cli(f"run s edges.parquet {asking} -o new.csv")
    cli("run s edges.parquet -o standing.csv")
    cli(f"query s {asking} -o once.csv")
    for name in ("new.csv", "standing.csv", "once.csv"):
        assert Path(name).read_text().splitlines()[0] == f"query,change,reason,event,{columns}"


@pytest.mark.parametrize("output", ["found.jsonl", "found.csv", "found.parquet"])
def test_show_spells_out_what_a_path_lacks(cli, output):
    cli(f"run s edges.parquet -q round.cypher -o {output}")
    assert "a=1 p.w=[1.5, 2, null]" in cli(f"show {output} --store s").out


def test_a_limit_may_be_any_number(cli):
    asking = f"-q triangle.cypher --limit {10**30}"
    assert [line["change"] for line in cli(f"run s edges.parquet {asking}").lines] == ["added"] * 3
    assert len(cli(f"query s {asking}").lines) == 3


def test_a_graph_file_as_stream_and_as_pattern(cli):
    triangle = "t 3 3\nv 0 0\nv 1 0\nv 2 0\ne 0 1\ne 1 2\ne 2 0\n"
    write("ring.graph", triangle)
    write("stream.graph", triangle + "-e 1 0\ne 0 1\n-v 2\n")
    found = cli("run s stream.graph -q ring.graph --unique").lines
    assert [(line["event"], line["change"]) for line in found] == [
        (2, "added"),
        (3, "removed"),
        (4, "added"),
        (5, "removed"),
    ]


def test_again_takes_a_file_anew(cli):
    cli("run s edges.parquet -q fan.cypher")
    resumed = cli("run s edges.parquet -q triangle.cypher --unique --count")
    assert "already has 6 rows" in resumed.err
    assert tallies(resumed)["triangle"] == (0, 0)
    # Each side of the triangle now has two edges, and the one triangle that existed is not new.
    assert tallies(cli("run s edges.parquet --again --count"))["triangle"] == (2**3 - 1, 0)
