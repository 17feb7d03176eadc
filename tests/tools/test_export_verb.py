"""`export`, and that `run` reads back what it writes."""

import csv
import json
import random
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pyarrow as pa
import pytest
from command_line import write
from outputs import OUTPUTS

import mnemonic_store as ms

TEXTS = [
    *("007", "7", "7.0", "4.11111E+15", "-5", "true", "n/a", "NULL", "-", "2024-03-01", " padded ", "#ops", "%x"),
    *("=1+1", "'=1+1", "''@a", "'tis", "'-5", "\t", '"', '""', 'a,"b', "a\nb", "a\r\n\r\n#b,", '\n"', "\x01", "Łódź"),
    '"id","time","src_label","src","label","dst","dst_label"',
]
NAMES = ["op", "O_P", "type", "Label", "date", " a", "a ", "", "`a`", "a.b", "a", "=a", 'a,"\nb', "__index_level_0__"]
NUMBERS = {
    "whole": [0, -1, 2**63 - 1, -(2**63), 20240301],
    "round": [1.0, -0.0, 1e22],
    "float": [1.234, 0.1, 5e-324, float("inf"), float("-inf"), 1.7976931348623157e308],
    "truth": [True, False],
    "nothing": [],
}


def everything(path):
    """Each edge less its id, and its ends' labels."""
    with ms.open(path, readonly=True) as store:
        labelled = store.match("MATCH (a)-[x]->(b) RETURN *", "homomorphism").sort_by("x.id").drop_columns("x.id")
        return labelled, store.edges().drop_columns("id")


def assert_reads_back(cli, output):
    cli(f"export s --output {output}")
    assert "warning" not in cli(f"run copy {output}").err
    for ours, theirs in zip(everything("copy"), everything("s"), strict=True):
        assert ours.schema == theirs.schema
        assert repr(ours.to_pylist()) == repr(theirs.to_pylist()) != "[]"


@pytest.mark.parametrize("output", OUTPUTS)
def test_odd_names_and_values_read_back(cli, output):
    rng, count = random.Random(1), 300
    label_of = {name: rng.choice([*TEXTS, None]) for name in TEXTS}
    edges = {end: rng.choices(TEXTS, k=count) for end in ("src", "dst")}
    edges |= {f"{end}_label": [label_of[name] for name in edges[end]] for end in ("src", "dst")}
    edges |= {"label": rng.choices([*TEXTS, None], k=count), "time": [rng.randrange(10**9) / 1e6 for _ in range(count)]}
    edges |= {name: rng.choices([*TEXTS, "", None], k=count) for name in NAMES}
    edges |= {"digits": rng.choices(["1", "22"], k=count), "late": [None] * (count - 1) + ["1"]}
    edges |= {name: rng.choices([*values, None], k=count) for name, values in NUMBERS.items()}
    lines = (dict(zip(edges, row, strict=True)) for row in zip(*edges.values(), strict=True))
    write("odd.jsonl", "".join(f"{json.dumps(line)}\n" for line in lines))
    cli("run s odd.jsonl --columns op=")
    assert_reads_back(cli, output)


@pytest.mark.parametrize("output", OUTPUTS)
@pytest.mark.parametrize(
    "times",
    [
        [20240301, 20240302],
        [2 * 10**11, 2 * 10**11 + 1],
        [1_700_000_000.000001, -0.5],
        [datetime(2024, 3, 1, tzinfo=UTC), datetime(999, 1, 2, tzinfo=UTC) + timedelta(microseconds=1)],
    ],
)
def test_integer_names_and_times_of_any_kind_read_back(cli, output, times):
    with ms.open("s") as store:
        store.ingest(ms.read(pa.table({"src": [1, -2], "dst": [2**62, 1], "time": times}), time_unit="s"))
    assert_reads_back(cli, output)


@pytest.mark.parametrize("output", OUTPUTS)
def test_attributes_named_like_the_ends_read_back(cli, output):
    write("pay.csv", "payer,payee,time,src,src_label\nann,bob,1,web,x\n")
    cli("run s pay.csv --columns src=payer,dst=payee,src_label=")
    assert_reads_back(cli, output)


def test_a_csv_of_many_blocks_and_several_headers_reads_back(cli, monkeypatch):
    monkeypatch.setattr("mnemonic_store._inputs.text.line_blocks.BLOCK_LINES", 50)
    with ms.open("s") as store:
        store.ingest({"src": TEXTS * 400, "dst": TEXTS[::-1] * 400, "time": range(400 * len(TEXTS))})
    cli("export s --until 999 -o one.csv")
    cli("export s --since 1000 -o two.csv")
    Path("both.csv").write_bytes(Path("one.csv").read_bytes() + Path("two.csv").read_bytes())
    cli("run copy both.csv")
    assert everything("copy") == everything("s")


def test_a_spoilt_line_of_a_csv_is_a_bad_row(cli):
    cli("run s flows.csv")
    cli("export s -o out.csv")
    write("out.csv", Path("out.csv").read_text().replace(",80", ",eighty"))
    assert "line 3, column 'port'" in cli("run copy out.csv", status=1).err


def test_a_spreadsheet_runs_no_cell(cli):
    with ms.open("s") as store:
        store.ingest([{"src": "=a", "dst": " @b", "time": 1, "+c": "-d"}])
    cli("export s -o out.csv")
    with Path("out.csv").open(newline="") as file:
        (row,) = csv.DictReader(file)
    assert (row["src"], row["dst"], row["'+c"]) == ("'=a", "' @b", "'-d")


def test_only_live_edges_of_the_vertex_and_the_times_are_written(cli):
    cli("run s flows.csv --window 11")
    assert [line["id"] for line in cli("export s").lines] == [1, 2, 3]
    assert [line["id"] for line in cli("export s --vertex D --until 12").lines] == [2]
    assert cli("export s --since 13").lines == [
        {"id": 3, "time": 13, "src_label": None, "src": "D", "label": None, "dst": "E", "dst_label": None, "port": 443}
    ]


@pytest.mark.parametrize("output", OUTPUTS)
def test_an_export_of_no_edges_reads_back(cli, info, output):
    cli("run s flows.csv")
    cli(f"export s --vertex nobody -o {output}")
    cli(f"run copy {output}")
    assert info("copy")["edges"]["live"] == 0


def test_a_file_is_replaced_only_on_request_and_only_by_a_whole_export(cli):
    with ms.open("s") as store:
        store.ingest([{"src": "a\0", "dst": "b", "time": 1}])
    write("out.csv", "mine")
    assert "--overwrite" in cli("export s -o out.csv", status=2).err
    assert "write .jsonl or .parquet" in cli("export s -o out.csv --overwrite", status=2).err
    assert Path("out.csv").read_text() == "mine"
    assert not list(Path().glob(".*"))
