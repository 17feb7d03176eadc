"""Maps: what edges a row makes, in every kind of input."""

import csv
import gzip
import io
import json
from datetime import UTC, datetime

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reading import SECOND, take, write

import mnemonic_store as ms
from mnemonic_store._api.control import Control

LOGONS = """
ON row WHERE row.EventID IN [4624, 4625]
CREATE (:User {name: 'user:' + toLower(row.User)})
       -[:LOGON {time: row.`@timestamp`, ok: row.EventID = 4624, kind: toInteger(row.Type)}]->
       (:Host {name: toLower(split(row.Host, '.')[0])});
ON row WHERE row.Ip IS NOT NULL AND row.EventID < 5000
CREATE ({name: toLower(split(row.Host, '.')[0])})<-[:FROM {time: row.`@timestamp`, port: row.Port}]-({name: row.Ip})
"""
EVENTS = [
    {"EventID": 4624, "User": "Ann", "Host": "WS1.corp", "Type": "3", "Ip": "10.0.0.9", "Port": 22, "@timestamp": 5},
    {"EventID": 7036, "User": None, "Host": "WS1.corp", "Type": None, "Ip": None, "Port": None, "@timestamp": 6},
    {"EventID": 4625, "User": "007", "Host": "ws2", "Type": "10", "Ip": None, "Port": None, "@timestamp": 7},
]
_LOGON = {"label": "LOGON", "src_label": "User", "dst_label": "Host"}
EDGES = [
    {"src": "user:ann", "dst": "ws1", **_LOGON, "ok": True, "kind": 3, "time": 5 * SECOND},
    {"src": "10.0.0.9", "dst": "ws1", "label": "FROM", "port": 22, "time": 5 * SECOND},
    {"src": "user:007", "dst": "ws2", **_LOGON, "ok": False, "kind": 10, "time": 7 * SECOND},
]


def as_lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def as_csv(records, **dialect):
    writer = csv.DictWriter(text := io.StringIO(), list(records[0]), **dialect)
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue()


def as_parquet(table):
    pq.write_table(table, sink := pa.BufferOutputStream())
    return sink.getvalue().to_pybytes()


def as_zeek(records):
    rows = ("\t".join("-" if value is None else str(value) for value in record.values()) for record in records)
    types = "count string string string addr port time".replace(" ", "\t")
    return "\n".join(["#separator \\x09", "\t".join(["#fields", *records[0]]), f"#types\t{types}", *rows, ""])


def one(properties, where="true"):
    return f"ON row WHERE {where} CREATE ({{name: 'a'}})-[{{time: 1, {properties}}}]->({{name: 'b'}})"


WRITERS = {
    "lines": as_lines,
    "array": lambda records: json.dumps(records, indent=2),
    "records": lambda records: b"".join(gzip.compress(json.dumps({"Records": [r]}).encode()) for r in records),
    "csv": as_csv,
    "titled": lambda records: "Logons\n\n" + as_csv(records, delimiter=";").replace("User", "USER"),
    "zeek": as_zeek,
    "parquet": lambda records: as_parquet(pa.Table.from_pylist(records)),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_each_statement_that_holds_makes_an_edge(tmp_path, writer):
    source = ms.read(write(tmp_path / "log", WRITERS[writer](EVENTS)), mapping=LOGONS)
    taken = take(source)
    assert (taken.rows, taken.error, taken.warnings, source.tally.ignored) == (EDGES, None, [], 1)


@pytest.mark.parametrize("writer", ["lines", "csv", "zeek"])
def test_later_blocks_are_read_as_the_first(load, small_blocks, writer):
    assert load(WRITERS[writer](EVENTS * 12), mapping=LOGONS).rows == EDGES * 12


@pytest.mark.parametrize("make", [list, pa.Table.from_pylist, pd.DataFrame, pl.DataFrame])
def test_a_table_in_memory(make):
    assert take(ms.read(make(EVENTS), mapping=LOGONS)).rows == EDGES


@pytest.mark.parametrize("in_file", [True, False])
def test_a_field_has_the_type_that_it_has_in_its_row(load, in_file):
    values = [1, 1.5, "1", True, [1, "a"], {"b": {"c": 2}}, {"b": 3}, None]
    records = [{"v": value, "unread": value} for value in values] + [{}]
    mapping = one("a: toString(row.v), b: row.v = 1, c: row.v.b.c, d: size(row.v), e: 'a' IN row.v, f: row.v IS NULL")
    taken = load(as_lines(records), mapping=mapping) if in_file else take(ms.read(records, mapping=mapping))
    assert taken.column("a") == ["1", "1.5", "1", "true", *[None] * 5]
    assert taken.column("b") == [True, *[False] * 6, None, None]
    assert taken.column("c") == [*[None] * 5, 2, None, None, None]
    assert taken.column("d") == [None, None, 1, None, 2, *[None] * 4]
    assert taken.column("e") == [*[None] * 4, True, *[None] * 4]
    assert taken.column("f") == [*[False] * 7, True, True]


def test_a_dotted_key_is_not_a_nested_one(load):
    assert load('{"a": {"b": 1}, "a.b": 2}', mapping=one("x: row.a.b, y: row.`a.b`")).rows[0].items() >= {
        ("x", 1),
        ("y", 2),
    }


def test_limits_and_clashes_concern_only_what_the_map_makes(load):
    records = [{f"key{n}": [n, "x", {}][row] for n in range(600)} | {"n": [1, "-", "many"][row]} for row in range(3)]
    taken = load(as_lines(records), mapping=one("n: row.n"), types="n=integer")
    assert [row.get("n") for row in taken.rows] == [1, None]
    assert "line 3, column 'n': 'many' is not a number" in taken.error
    assert load(as_lines(records), mapping=one("n: row.n"), types="n=text").column("n") == ["1", "-", "many"]


def test_a_cell_is_a_number_or_a_text_as_its_place_needs(load):
    mapping = one(
        "a: row.v = 7, b: row.v = '007', c: row.v - -1, d: 'n' + row.v, e: toString(row.w), f: row.w", "row.on"
    )
    taken = load("v;w;on\n007;5;true\n1.234,5;6;TRUE\nx;7;true\n1;1;false\n", mapping=mapping)
    assert [taken.column(name) for name in "abd"] == [
        [True, False, False],
        [True, False, False],
        ["n007", "n1.234,5", "nx"],
    ]
    assert (taken.column("e"), taken.column("f")) == (["5", "6", "7"], [5, 6, 7])
    assert load("v;on\n007;true\n1.234,5;true\n", mapping=mapping).column("c") == [8, 1235.5]


def test_a_row_whose_read_cells_are_empty_is_still_a_row(load):
    taken = load("a,b,note\nx,y,1\n\n,,2\n", mapping="ON row CREATE ({name: row.a})-->({name: row.b})")
    assert taken.ends == [("x", "y")] and "line 4: the map's statement at line 1 finds no name" in taken.error


def test_nested_columns_of_parquet(load):
    table = pa.table(
        {
            "who": [{"name": "ann", "groups": ["a", "b"]}, None],
            "tags": pa.array([[("k", "v")], []], pa.map_(pa.string(), pa.string())),
            "extra": pa.array(['{"n": 1}', '{"n": "x"}'], pa.json_()),
            "at": pa.array([datetime(2024, 1, 1, 1)] * 2, pa.timestamp("ms")),
            "unread": pa.array([b"\xff", None], pa.opaque(pa.binary(), "odd", "vendor")),
        }
    )
    mapping = one("a: row.who.name, b: row.who.groups, c: row.who.groups[-1], d: row.tags.k, e: row.extra.n = 1")
    taken = load(as_parquet(table), mapping=mapping.replace("time: 1", "time: row.at + 1s"), timezone="Europe/Paris")
    assert [taken.column(name) for name in "abcde"] == [
        ["ann", None],
        ["a,b", None],
        ["b", None],
        ["v", None],
        [True, False],
    ]
    assert taken.are_dates and taken.column("time")[0] == datetime(2024, 1, 1, 0, 0, 1, 0, UTC).timestamp() * SECOND


def test_integer_columns_give_integer_names():
    mapping = "ON row CREATE ({name: row.a})-[{time: row.t}]->({name: row.b})"
    assert take(ms.read({"a": [1], "b": [2], "t": [3]}, mapping=mapping)).ends == [(1, 2)]
    assert take(ms.read({"a": [1], "b": [2.0], "t": [3]}, mapping=mapping)).ends == [("1", "2")]


def test_times_of_either_kind(load):
    mapping = "ON row CREATE ({name: 'a'})-[{time: row.t}]->({name: 'b'})"
    taken = load(as_lines({"t": time} for time in ["1970-01-01T00:00:01Z", 2, 2.5, None]), mapping=mapping)
    assert [row["time"] for row in taken.rows] == [SECOND, 2 * SECOND, 2.5 * SECOND] and taken.are_dates
    assert "line 4: the map's statement at line 1 finds no time in row.t" in taken.error
    assert load('{"t": 1500}', mapping=mapping, time_unit="ms").column("time") == [1.5 * SECOND]
    untimed = mapping.replace("time:", "seen:")
    assert "'seen' looks like one" in load('{"t": "2024-01-01"}', mapping=untimed).error
    assert load('{"t": "2024-01-01"}', mapping=untimed, columns="time=").column("time") == [None]


def test_a_bad_row_makes_none_of_its_edges(tmp_path):
    lines = as_lines([EVENTS[0] | {"User": None}, EVENTS[1]]) + '\n{"EventID": 46\n' + as_lines(EVENTS[2:])
    source = ms.read(write(tmp_path / "log", lines), mapping=LOGONS, on_error="skip")
    taken = take(source)
    assert (taken.rows, source.tally.skipped, source.tally.ignored) == (EDGES[2:], 2, 1)
    assert "line 1: the map's statement at line 2 finds no name for the source in row.User" in taken.warnings[0]


def test_what_a_path_tells(tmp_path):
    (folder := tmp_path / "site=north" / "day=07").mkdir(parents=True)
    write(folder / "dns.00:00:00-01:00:00.log", '{"ts": 1}\n{"ts": 1, "_path": "own"}\n{}\n')
    write(folder / "renamed.log", "#separator \\x09\n#path\tssl\n#fields\tts\n1\n")
    write(folder / "stderr.log", "listening on eth0\n")
    taken = take(ms.read(tmp_path, mapping=one("file: row._file, log: row._path, site: row.site, day: row.day + 1")))
    assert taken.column("log") == ["dns", "own", None, "ssl"]
    assert taken.rows[3].items() >= {"file": "renamed.log", "site": "north", "day": 8}.items()


def test_a_file_is_not_read_again_for_another_map(tmp_path, opened):
    log = write(tmp_path / "log", as_lines(EVENTS))
    with pytest.warns(ms.StoreWarning, match="made no edge of 3 rows"):
        opened().ingest(ms.read(log, mapping=one("n: 1", "false")))
    with pytest.warns(ms.StoreWarning, match="already has 3 rows"):
        (store := opened()).ingest(ms.read(log, mapping=LOGONS))
    assert store.info()["edges"]["inserted"] == 0
    store.ingest(ms.read(log, mapping=LOGONS, again=True))
    assert store.edges()["src"].to_pylist() == [edge["src"] for edge in EDGES]


@pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")
@pytest.mark.parametrize("sort", [False, True])
def test_a_run_that_stops_at_each_snapshot_gives_each_edge_once(tmp_path, opened, sort):
    events = [EVENTS[n % 3] | {"@timestamp": n * (7 if sort else 1) % 12} for n in range(12)]
    log, ends = write(tmp_path / "log", as_lines(events)), []
    while len(ends) < 2 or ends[-1] > ends[-2]:
        store = opened(batch_size=1)
        for number, _ in enumerate(store.stream(ms.read(log, mapping=LOGONS, sort=sort), stride=1)):
            if number == 2:
                Control.of(store).stop()
        labels = store.edges()["label"].to_pylist() if store.info()["edges"]["live"] else []
        assert labels.count("FROM") == store.count("MATCH (a {name: 'user:ann'})-->(b)")  # both edges of a row, or none
        ends.append(len(labels))
    expected = take(ms.read(log, mapping=LOGONS, sort=sort)).rows
    assert store.edges()["src"].to_pylist() == [edge["src"] for edge in expected] and len(ends) > 3


def test_definitions(load):
    mapping = "LET data = coalesce(row.inner, row); LET twice = 2 * data.n;" + one("n: twice", "twice > 2")
    assert load('{"n": 1}\n{"n": 2}\n{"inner": {"n": 3}, "n": 4}\n', mapping=mapping).column("n") == [4, 6]


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ("ON row CREATE (:A)-->({name: 'b'})", "line 1 has a vertex without a name"),
        ("ON row CREATE ({name: 'a', os: row.os})-->({name: 'b'})", "gives a vertex 'os'"),
        (one("id: row.id"), "call it input_id"),
        (one("n: 1") + "\nON row CREATE ({name: 'a'})-->({name: 'b'})", "line 2 gives its edge no time"),
        ("ON row CREATE ({name: 'a'})-[:A {label: 'B'}]->({name: 'b'})", "keep one"),
        (one("n: row"), "a whole row is no value"),
        (one("n: user"), "unknown variable"),
        ("LET row = 1;" + one("n: 1"), "LET takes a new name"),
        ("window", "one of zeek, windows"),
        (7, "is a int"),
    ],
)
def test_a_wrong_map_is_refused_before_anything_is_read(mapping, message):
    with pytest.raises(ms.Error, match=message):
        ms.read([{}], mapping=mapping)


def test_a_map_from_a_file(load, tmp_path):
    path = write(tmp_path / "my map.txt", LOGONS.encode("utf-16"))
    assert load(as_lines(EVENTS), mapping=path).rows == load(as_lines(EVENTS), mapping=str(path)).rows == EDGES


def test_columns_beside_a_map(load):
    mapping = "ON row CREATE ({name: row.user})-[{time: row.ts}]->({name: row.host})"
    assert load("ann,ws1,5\n", mapping=mapping, columns="user,host,ts").ends == [("ann", "ws1")]
    assert "a header that has the map's fields" in load("ann,ws1,5\n", mapping=mapping).error
    with pytest.raises(ms.UsageError, match="says which field is which"):
        load("", mapping=mapping, columns="src=user")


def test_a_number_that_only_some_rows_write_as_text_is_warned_of_once(load, small_blocks):
    taken = load(as_lines([EVENTS[0], EVENTS[0] | {"EventID": "4624"}] * 9), mapping=LOGONS)
    assert len(taken.rows) == 18 and len(taken.warnings) == 1
    assert "line 2: the map takes row.EventID for a number, but it is text, '4624'" in taken.warnings[0]


@pytest.mark.parametrize("writer", ["lines", "parquet"])
@pytest.mark.parametrize(
    ("value", "properties", "where", "remedy"),
    [
        ("4624", "n: 1", "row.v IN [4624, 4625]", "toInteger"),
        ("4624", "n: 1", "10 < coalesce(row.w, row.v)", "toInteger"),
        ("4624", "ok: row.v = 4624", "toInteger(row.v) = 4624", "toInteger"),
        ("1.5", "bits: row.v * 8", "true", "toFloat"),
        ("true", "n: 1", "row.v = true", "toBoolean"),
        ("true", "n: 1", "row.v AND row.v IS NOT NULL", "toBoolean"),
        (4624, "n: 1", "row.v = '4624'", "toString"),
        (4624, "n: 1", "row.v STARTS WITH '46'", "toString"),
    ],
)
def test_a_field_that_never_has_the_type_it_is_taken_for_is_refused(load, writer, value, properties, where, remedy):
    taken = load(WRITERS[writer]([{"v": value}] * 2), mapping=one(properties, where))
    assert taken.rows == [] and f"{remedy}(row.v)" in taken.error and " 1: the map takes row.v for" in taken.error


@pytest.mark.parametrize("where", ["row.v = 4624 OR row.v = '4624'", "row.v IN [4624, '4624']", "row.v <> 7"])
def test_another_type_is_no_fault_where_it_changes_nothing(load, where):
    taken = load(as_lines([{"v": "4624"}]), mapping=one("v: row.v", where))
    assert (taken.column("v"), taken.error, taken.warnings) == (["4624"], None, [])


@pytest.mark.parametrize("writer", ["lines", "csv", "parquet"])
def test_json_inside_a_text(load, writer):
    texts = [json.dumps({"user": {"name": "A\\é"}, "n": 2}), "not JSON", None, "[3]"]
    mapping = one("user: fromJson(row.data).user.name, n: fromJson(row.data).n, own: row.data.n")
    taken = load(WRITERS[writer]([{"data": text, "k": 1} for text in texts]), mapping=mapping)
    assert [taken.column(name) for name in ("user", "n")] == [["A\\é", None, None, None], [2, None, None, None]]
    assert taken.column("own") == [None] * 4


@pytest.mark.parametrize("writer", ["lines", "parquet"])
def test_a_list_of_names_and_values(load, writer):
    tags = [[{"v": "x", "k": "team"}, {"k": "owner", "v": "ann"}], [], None, [{"k": "owner", "v": None}]]
    mapping = "LET tag = byName(row.tags, 'k', 'v');" + one("owner: tag.owner, team: tag.team")
    taken = load(WRITERS[writer]([{"tags": own} for own in tags]), mapping=mapping)
    assert [taken.column(name) for name in ("owner", "team")] == [["ann", None, None, None], ["x", None, None, None]]


@pytest.mark.parametrize("call", ["fromJson(row)", "fromJson(row.a, 'b')", "byName(row.a, row.b, 'c')"])
def test_a_conversion_says_what_it_takes(load, call):
    with pytest.raises(ms.PatternError, match=r"\(\) takes a"):
        load("", mapping=one(f"n: {call}.n"))


@pytest.mark.parametrize("writer", ["lines", "parquet"])
def test_a_field_of_an_item(load, writer):
    records = [{"all": [{"n": 1}, {"n": 2}]}, {"all": []}, {"all": None}, {"all": [{"n": 3}]}]
    taken = load(WRITERS[writer](records), mapping=one("a: row.all[1].n, b: row.all[-1].n, c: row.all[-2].n"))
    assert [taken.column(name) for name in "abc"] == [[2, None, None, None], [2, None, None, 3], [1, None, None, None]]


def test_a_table_without_any_of_the_fields_keeps_its_rows():
    assert len(take(ms.read(pa.table({"other": [1, 2]}), mapping=one("n: row.n"))).rows) == 2


def test_a_file_of_one_column(load):
    assert load("user\nann\nbob\n", mapping=one("n: row.user")).column("n") == ["ann", "bob"]
