"""`preview`, `maps`, and `run --map`."""

import gzip
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from command_line import write

MAP = """ON row WHERE row.kind = 'logon'
CREATE (:User {name: row.who})-[:LOGON {time: row.at, n: row.n}]->({name: row.on});
ON row WHERE row.n > 1 CREATE ({name: row.on})-[:BUSY {time: row.at}]->({name: row.on})"""
EVENTS = """{"kind": "logon", "who": "ann", "on": "ws1", "at": "2024-03-04T09:00:10Z", "n": 2}
{"kind": "\\u001b[2J", "raw": "\x7f"}
{"kind": "logon", "who": "bob", "on": "ws1", "at": "2024-03-04T09:00:00Z"}
"""


def words(outcome):
    return [" ".join(line.split()) for line in outcome.out.splitlines() if line]


def test_a_table(cli):
    Path("paid.gz").write_bytes(gzip.compress(b"Payments\n\nFrom;To;Date;id;Amount\nann;bob;2024-03-04;7;1,5\n"))
    before = set(Path().iterdir())
    assert words(cli("preview paid.gz")) == [
        "paid.gz: csv, with semicolons and a header in line 3, in gzip",
        "1 row: 1 edge, 0 ignored, 0 bad",
        *("becomes type from", "src From", "dst To", "time date Date", "input_id integer id", "Amount float Amount"),
        *("time src label dst attributes", "2024-03-04T00:00:00Z ann bob input_id=7 Amount=1.5"),
    ]
    assert set(Path().iterdir()) == before


def test_a_map(cli):
    write("ours.map", MAP)
    shown = words(cli(f"preview {write('events', EVENTS)} --map ours.map --sort --limit 1"))
    assert shown[1:] == [
        "3 rows: 3 edges, 1 ignored, 0 bad",
        *("statement label edges", "line 1 LOGON 2", "line 3 BUSY 1"),
        *("becomes type from", "src who, on", "dst on", "time date at", "n integer n"),
        *("time src label dst attributes", "2024-03-04T09:00:00Z bob (User) LOGON ws1"),
        *("ignored", r'line 2 {"kind": "\u001b[2J", "raw": "\x7f"}'),
    ]
    assert "read 3 rows" in (summary := cli("run s events --map ours.map").err)
    assert "3 inserted, 0 deleted, 0 late, 0 skipped, 1 ignored" in summary


def test_other_formats_and_only_the_first_rows(cli):
    pq.write_table(pa.table({"src": [1, 2], "dst": [2, 3]}), "ids.parquet")
    write("netflow", "9,1,Comp2,IP3,6,Port12345,443,1,1,40,40\n" * 3)
    shown = words(cli(f"preview ids.parquet netflow {write('g', 'v 0 A' + chr(10) + 'e 0 0' + chr(10))} --rows 1"))
    assert shown.count("the first 1 row: 1 edge, 0 ignored, 0 bad") == 2
    assert {"ids.parquet: parquet", "netflow: lanl, as csv, with commas and no header", "g: graph"} <= set(shown)
    assert any(line.startswith("9 Comp2 (Comp) TCP IP3 (IP) duration=1") for line in shown)


def test_it_fails_where_a_run_would(cli):
    write("bad.csv", "src,dst,time\na,b,1\na,b,soon\na,b,3\n")
    outcome = cli("preview bad.csv flows.csv", status=1)
    assert "line 3, column 'time'" in outcome.err and "flows.csv: csv" in outcome.out
    assert "3 rows: 2 edges, 0 ignored, 1 bad" in cli("preview bad.csv --on-error skip").out


def test_a_built_in_map_can_be_printed_and_used_as_a_file(cli):
    assert [line.split()[0] for line in words(cli("maps"))] == ["zeek", "windows", "cloudtrail", "lanl-host"]
    write("copy.map", cli("maps lanl-host").out)
    write("wls", '{"EventID": 4624, "UserName": "User1", "LogHost": "Comp2", "Time": 1}\n')
    assert cli("preview wls --map copy.map").out == cli("preview wls --map lanl-host").out
    assert "choose from zeek" in cli("maps bro", status=2).err


def test_a_wrong_map_makes_no_store(cli):
    write("wrong.map", "ON row CREATE ({name: row.a)-->({name: row.b})")
    assert "wrong.map: " in cli("run s flows.csv --map wrong.map", status=1).err and not Path("s").exists()
