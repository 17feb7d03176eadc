import uuid
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import duckdb
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from reading import SECOND, take, write

import mnemonic_store as ms
from mnemonic_store._inputs import as_source, as_vertices
from mnemonic_store._inputs.formats import dataframes
from mnemonic_store._inputs.model.chunk import Op

TABLE = pa.table({"src": [1, 2], "dst": [2, 3], "label": ["A", None], "time": [1.5, 2], "size": [None, 7]})
ROWS = [{"src": 1, "dst": 2, "label": "A", "time": 1_500_000}, {"src": 2, "dst": 3, "time": 2_000_000, "size": 7}]


class OnlyTheProtocol:
    def __arrow_c_stream__(self, requested_schema=None):
        return TABLE.__arrow_c_stream__(requested_schema)


IN_MEMORY = {
    "table": lambda: TABLE,
    "batch": lambda: TABLE.to_batches()[0],
    "columns": TABLE.to_pydict,
    "numpy columns": lambda: {name: TABLE[name].to_numpy() for name in TABLE.column_names},
    "dicts": lambda: [{name: value for name, value in row.items() if value} for row in TABLE.to_pylist()],
    "pandas": TABLE.to_pandas,
    "pandas, nullable": lambda: TABLE.to_pandas().convert_dtypes().astype({"label": "category", "src": "category"}),
    "pandas, indexed": lambda: TABLE.to_pandas().set_index("time"),
    "polars": lambda: pl.from_arrow(TABLE).cast({"label": pl.Categorical, "src": pl.UInt8}),
    "polars, lazy": lambda: pl.from_arrow(TABLE).lazy(),
}
STREAMS = {
    "reader": lambda: TABLE.to_reader(max_chunksize=1),
    "protocol": OnlyTheProtocol,
    "batches": lambda: iter(TABLE.to_batches(max_chunksize=1)),
    "generator": lambda: iter(TABLE.to_pylist()),
    "duckdb relation": lambda: duckdb.from_arrow(TABLE),
    "duckdb result": lambda: duckdb.connect().register("edges", TABLE).execute("SELECT * FROM edges"),
}


@pytest.mark.parametrize("kind", IN_MEMORY | STREAMS)
def test_every_kind_of_table(kind):
    source = as_source((IN_MEMORY | STREAMS)[kind]())
    taken = take(source)
    assert (taken.error, taken.rows, source.all_or_nothing) == (None, ROWS, kind in IN_MEMORY)


@pytest.mark.parametrize("save", [pq.write_table, pyarrow.feather.write_feather])
def test_typed_files(tmp_path, save):
    save(TABLE, tmp_path / "edges")
    assert take(ms.read(tmp_path / "edges")).rows == ROWS


@pytest.mark.parametrize(
    ("times", "are_dates"),
    [
        (pd.Series(pd.to_datetime(["1970-01-02 01:00"]).tz_localize("Europe/Berlin").as_unit("ns")), True),
        (np.array(["1970-01-02"], "datetime64[D]"), True),
        ([datetime(1970, 1, 2, tzinfo=UTC)], True),
        ([date(1970, 1, 2)], True),
        (["1970-01-02"], True),
        ([timedelta(days=1)], False),
        ([Decimal("86400.000")], False),
        (np.array([86400], np.uint32), False),
        (np.array([86400], np.float32), False),
    ],
)
def test_times(times, are_dates):
    taken = take(as_source({"src": ["a"], "dst": ["b"], "time": times}))
    assert (taken.column("time"), taken.are_dates) == ([86400 * SECOND], are_dates)


def test_attributes_of_other_types():
    values = {"price": Decimal("0.1"), "seen": date(1970, 1, 2), "geo": {"x": 1}, "tags": ["a", "b"], "raw": b"\xff"}
    row = {"src": uuid.UUID(int=1), "dst": 2, "time": 0, "id": 5, "nan": float("nan"), **values}
    assert take(as_source([row])).rows == [
        {"src": str(uuid.UUID(int=1)), "dst": "2", "input_id": 5, "price": 0.1, "seen": 86400, "geo.x": 1}
        | {"time": 0, "tags": "a,b", "raw": "ff"}
    ]


def test_names():
    assert take(as_source({"src": [7, "7", "007"], "dst": [1, 2, 3]})).column("src") == ["7", "7", "007"]
    assert take(as_source({"src": [" a "], "dst": [2**70]})).ends == [(" a ", str(2**70))]
    assert take(as_source({"src": [1.0], "dst": [2]})).ends == [(1, 2)]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"src": [1, None], "dst": [1, 2]}, "row 1 (counting from 0), column 'src'"),
        ({"src": [1, 2.5], "dst": [1, 2]}, "2.5 is a float"),
        ({"src": [1, 2], "dst": [1, 2], "time": [1, "soon"]}, "'soon' is not a time"),
        ({"src": [1, 2], "dst": [1, 2], "time": [1, float("nan")]}, "column 'time'"),
        ({"src": [1], "dst": [1], "time": [1_700_000_000_000]}, "milliseconds"),
        ({"src": [1, 2], "dst": [1, 2], "x": [1, "many"]}, "'many' is not a number"),
        ({"src": [1], "dst": [1], "x": np.array([2**63], np.uint64)}, "does not fit"),
        ({"src": [1], "dst": [1], "time": pa.array([2**50], pa.timestamp("s"))}, "9,000 years"),
        ({"src": [1, 2], "dst": [1]}, "has 1 values, but 'src' has 2"),
        ({"src": "a", "dst": "b"}, "one value, not a column"),
        ({"a": [1], "b": [2]}, "no column is called src or dst"),
        ([("a", "b")], "give each row as a dict"),
        ([{}], "column 'src'"),
    ],
)
def test_bad_tables(table, words):
    assert words in take(as_source(table)).error


@pytest.mark.parametrize(
    ("value", "words"), [("edges.csv", r"ms.read\('edges.csv'\)"), (7, "type int"), (None, "None")]
)
def test_what_is_no_table(value, words):
    with pytest.raises(ms.UsageError, match=words):
        as_source(value)


@pytest.mark.parametrize("empty", [[], {}, {"src": [], "dst": []}, pd.DataFrame(), TABLE.slice(0, 0)])
def test_empty_tables(empty):
    taken = take(as_source(empty))
    assert (taken.error, taken.rows) == (None, [])


def test_a_generator_that_fails_keeps_its_rows():
    def edges():
        yield {"src": "a", "dst": "b"}
        raise ConnectionError

    chunks = as_source(edges()).chunks({})
    assert len(next(chunks)) == 1
    with pytest.raises(ConnectionError):
        next(chunks)


def test_a_generator_may_fill_one_dict_again_and_again():
    def rows(row):
        for number in range(3):
            row.update(src=number, dst=number + 1)
            yield row

    assert take(as_source(rows({}))).ends == [(0, 1), (1, 2), (2, 3)]


def test_parquet_rows_over_the_limit_are_refused_by_name(tmp_path):
    pq.write_table(pa.table({"src": [1], "dst": [2], "note": ["x" * 2**21]}), tmp_path / "large.parquet")
    assert "limit of 1 MiB for a row" in take(ms.read(tmp_path / "large.parquet")).error


def test_a_time_that_later_dicts_lack_is_missed(monkeypatch):
    monkeypatch.setattr(dataframes, "BLOCK_LINES", 1)
    assert "column 'time'" in take(as_source([{"src": 1, "dst": 2, "time": 3}, {"src": 1, "dst": 2}])).error


def test_deleting(tmp_path):
    deletion = {"src": "a", "dst": "b", "op": Op.DELETE}
    assert take(as_source([{"src": "a", "dst": "b", "time": None, "size": 1}], deleting=True)).rows == [deletion]
    path, source_offsets = write(tmp_path / "edges", "a b\n"), {}
    take(ms.read(path), source_offsets)
    assert take(as_source(ms.read(path), deleting=True), source_offsets).rows == [deletion]


def test_networkx():
    graph = nx.MultiDiGraph([(1, 2, {"time": 1, "label": "A"}), (1, 2, {"time": 2, "size": 5})])
    graph.add_node("alone", label="Host")
    taken = take(as_source(graph))
    edge = {"src": "1", "dst": "2"}
    assert taken.rows == [edge | {"time": SECOND, "label": "A"}, edge | {"time": 2 * SECOND, "size": 5}]
    assert taken.vertices[-1] == {"name": "alone", "label": "Host"}


@pytest.mark.parametrize(
    ("content", "rows"),
    [
        ("Hosts\nID;Type;load\n007;Comp;0,5\n", [{"name": "007", "label": "Comp", "load": 0.5}]),
        ("name\nAnn Lee\nBob Ray\n", [{"name": "Ann Lee"}, {"name": "Bob Ray"}]),
        ("1 A\n2 B\n", [{"name": "1", "label": "A"}, {"name": "2", "label": "B"}]),
        ("a\nb\n", [{"name": "a"}, {"name": "b"}]),
        ('{"name": 1, "admin": true}\n', [{"name": "1", "admin": True}]),
        ("t 2 1\nv 0 A\ne 0 0\n", [{"name": "0", "label": "A"}]),
        ("", []),
    ],
)
def test_vertices_from_a_file(tmp_path, content, rows):
    assert as_vertices(write(tmp_path / "vertices", content)).to_pylist() == rows


@pytest.mark.parametrize(
    ("content", "remedy"),
    [
        ("Name,NAME\na,b\n", "rename all but one$"),
        ("name,label,label\na,b,c\n", "rename one$"),
        ("a,b\nc,d\nname,label\ne,f\n", "delete the lines above$"),
    ],
)
def test_an_error_in_vertices_offers_no_option_that_is_for_edges(tmp_path, content, remedy):
    with pytest.raises(ms.InputError, match=remedy):
        as_vertices(write(tmp_path / "vertices", content))


def test_a_file_of_vertices_takes_an_encoding_and_a_decimal_mark(tmp_path):
    (file := tmp_path / "hosts.csv").write_bytes("name;load\nŁódź;1,500\n".encode("cp1250"))
    with ms.open(tmp_path / "store") as store:
        store.add_vertices(file, encoding="cp1250", decimal=",")
        store.ingest([{"src": "Łódź", "dst": "b"}])
        assert store.match("MATCH (a)-->(b) RETURN a.load AS load").to_pylist() == [{"load": 1.5}]


@pytest.mark.parametrize("format", ["parquet", "arrow"])
def test_text_that_is_said_to_be_columnar_blames_the_option(tmp_path, format):
    with pytest.raises(ms.InputError, match="leave out --format"):
        list(ms.read(write(tmp_path / "edges.csv", "src,dst\na,b\n"), format=format).chunks({}))


def test_vertices_from_a_table(tmp_path):
    frame = pd.DataFrame({"name": [1], "label": [2], "load": np.array([0.5], np.float32)})
    assert as_vertices(frame).to_pylist() == [{"name": 1, "label": "2", "load": 0.5}]
    with pytest.raises(ms.InputError, match="no column is called name"):
        as_vertices({"who": ["a"]})
    with pytest.raises(ms.InputError, match="line 3, column 'name'"):
        as_vertices(write(tmp_path / "vertices", "name,label\na,A\n,B\n"))
