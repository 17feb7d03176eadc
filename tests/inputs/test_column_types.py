"""Each type of Arrow, pandas, Polars, DuckDB and Python is converted rightly, or refused by column and type."""

import enum
import json
import uuid
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from ipaddress import ip_address

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from reading import SECOND, take, write

import mnemonic_store as ms
from mnemonic_store._inputs import as_source

DAY = 86_400
ID = uuid.UUID(int=1)
PERIODS = pd.period_range("1970-02", periods=1, freq="M")


class Colour(enum.Enum):
    RED = 1


def attribute(values):
    return take(
        as_source({"src": ["a"] * len(values), "dst": ["b"] * len(values), "time": [0] * len(values), "x": values})
    )


def from_duckdb(expression):
    return take(as_source(duckdb.sql(f"SELECT 'a' AS src, 'b' AS dst, 0 AS time, {expression} AS x")))


CONVERTED = {
    "dates and datetimes": ([date(1970, 1, 2), datetime(1970, 1, 2, 1), None], [DAY, DAY + 3600, None]),
    "zones": ([datetime(1970, 1, 2), datetime(1970, 1, 2, 1, tzinfo=timezone(timedelta(hours=1)))], [DAY, DAY]),
    "durations and numbers": ([timedelta(days=1), 5], [DAY, 5]),
    "numbers": ([Decimal("0.5"), 1, Fraction(1, 4), np.float32(2), np.int8(3), pa.scalar(4)], [0.5, 1, 0.25, 2, 3, 4]),
    "pandas values": ([pd.Timestamp("1970-01-02"), pd.NaT, PERIODS[0]], [DAY, None, 31 * DAY]),
    "numpy values": ([np.datetime64("1970-01-02"), np.datetime64("1970-01-01T00:01")], [DAY, 60]),
    "texts": ([ID, ip_address("10.0.0.1"), time(12), "a"], [str(ID), "10.0.0.1", "12:00:00", "a"]),
    "lists": ([[1, 2], [date(1970, 1, 2), 5], [[ID]]], ["1,2", "1970-01-02,5", f'[["{ID}"]]']),
    "bytes": ([b"text", b"\0\0", b"\xff"], ["text", "0000", "ff"]),
    "numpy minutes": (np.array([1], "timedelta64[m]"), [60]),
    "numpy months": (np.array(["1970-02"], "datetime64[M]"), [31 * DAY]),
    "pandas periods": (pd.Series(PERIODS), [31 * DAY]),
    "pandas categories of periods": (pd.Series(PERIODS).astype("category"), [31 * DAY]),
    "pandas objects": (pd.Series([date(1970, 1, 2), datetime(1970, 1, 2, 1)], dtype=object), [DAY, DAY + 3600]),
    "pandas sparse": (pd.Series(pd.arrays.SparseArray([1, 0])), [1, 0]),
    "polars objects": (pl.Series([ID], dtype=pl.Object), [str(ID)]),
    "polars 128 bits": (pl.Series([-5, None], dtype=pl.Int128), [-5, None]),
    "polars lists of 128 bits": (pl.Series([[2**100]], dtype=pl.List(pl.Int128)), [str(2**100)]),
    "polars enum": (pl.Series(["a"], dtype=pl.Enum(["a"])), ["a"]),
    "arrow uuid": (pa.array([ID.bytes], pa.uuid()), [str(ID)]),
    "arrow bool8": (pa.array([1, 0], pa.int8()).cast(pa.bool8()), [True, False]),
    "arrow json": (pa.array(["{}"], pa.json_()), ["{}"]),
    "arrow decimal32": (pa.array([7], pa.decimal32(3, 0)), [7]),
    "arrow half": (pa.array(np.array([0.5], np.float16)), [0.5]),
    "arrow views": (pa.array([b"a"], pa.binary_view()), ["a"]),
    "arrow map": (pa.array([[("a", 1)]], pa.map_(pa.string(), pa.int8())), ['[["a", 1]]']),
    "arrow intervals": (pa.array([(0, 9, 0), None, (0, 1, 10**9)], pa.month_day_nano_interval())[1:], [None, DAY + 1]),
}
REFUSED = {
    "an object": (["a", object()], "object"),
    "a date that Python cannot hold": (pa.array([[2**60]], pa.list_(pa.timestamp("us"))), "cannot be converted"),
    "a set": ([{1}], "set"),
    "an enum": ([Colour.RED], "Colour"),
    "an object in a list": ([[1, object()]], "object"),
    "complex numbers": (np.array([1j]), "complex"),
    "a number among dates": ([date(2024, 1, 1), date(2024, 1, 2), 5], "'5' is not a date"),
    "a date among numbers": ([5, date(2024, 1, 1)], "'2024-01-01' is not a number"),
    "pandas intervals": (pd.cut(pd.Series([1]), [0, 2]), "nterval"),
    "polars objects": (pl.Series([object()], dtype=pl.Object), "object"),
    "polars 128 bits": (pl.Series([2**100], dtype=pl.Int128), "x=float"),
    "arrow periods": (pa.array(PERIODS.array), "pandas.period"),
    "arrow opaque": (pa.array([b"a"], pa.opaque(pa.binary(), "point", "maker")), "arrow.opaque"),
}


@pytest.mark.parametrize("kind", CONVERTED)
def test_converted(kind):
    values, expected = CONVERTED[kind]
    assert attribute(values).column("x") == expected


@pytest.mark.parametrize("kind", REFUSED)
def test_refused(kind):
    values, words = REFUSED[kind]
    error = attribute(values).error
    assert "column 'x'" in error and words in error


def test_values_in_dicts_are_converted_as_columns_are():
    assert attribute([{"at": date(1970, 1, 2)}, None, {"at": datetime(1970, 1, 1, 1)}]).column("x.at") == [
        DAY,
        None,
        3600,
    ]


@pytest.mark.parametrize(
    ("expression", "value"),
    [("INTERVAL '1 day 2 seconds'", DAY + 2), ("5::HUGEINT", 5), (f"'{ID}'::UUID", str(ID)), ("[1, 2]::INT[2]", "1,2")],
)
def test_duckdb(expression, value):
    assert from_duckdb(expression).column("x") == [value]


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        *(("INTERVAL 1 MONTH", "months"), ("[INTERVAL 1 DAY]", "interval"), ("'101'::BIT", "BIT")),
        *(
            ("1::UHUGEINT", "UHUGEINT"),
            ("union_value(a := 1)", "union"),
            ("'12:00:00+02'::TIMETZ", "TIME WITH TIME ZONE"),
        ),
    ],
)
def test_duckdb_refused(expression, words):
    error = from_duckdb(expression).error
    assert "column 'x'" in error and words in error


@pytest.mark.parametrize("end", ["'infinity'::TIMESTAMP", "'infinity'::DATE", "'infinity'::TIMESTAMPTZ"])
def test_an_infinite_time_is_a_bad_row(end):
    assert "9,000 years" in take(as_source(duckdb.sql(f"SELECT 1 AS src, 2 AS dst, {end} AS time"))).error


def test_names_from_polars():
    frame = pl.DataFrame({"src": pl.Series([ID], dtype=pl.Object), "dst": pl.Series([2**100], dtype=pl.Int128)})
    assert take(as_source(frame)).ends == take(as_source(frame.lazy())).ends == [(str(ID), str(2**100))]


def test_mixed_times():
    edges = {"src": ["a", "a"], "dst": ["b", "b"]}
    taken = take(as_source(edges | {"time": [date(1970, 1, 2), datetime(1970, 1, 2, 1)]}))
    assert taken.column("time") == [DAY * SECOND, (DAY + 3600) * SECOND] and taken.are_dates
    assert "column 'time'" in take(as_source(edges | {"time": [datetime(2024, 1, 1), 1_700_000_000]})).error


def test_int96(tmp_path):
    last = datetime(9999, 12, 31, tzinfo=UTC)
    table = pa.table({"src": [1], "dst": [2], "time": [0], "until": [last]})
    pq.write_table(table, tmp_path / "edges", use_deprecated_int96_timestamps=True, store_schema=False)
    assert take(ms.read(tmp_path / "edges")).column("until") == [last.timestamp()]


def test_an_unknown_extension_in_a_file_is_refused_until_it_is_dropped(tmp_path):
    field = pa.field("x", pa.int64(), metadata={"ARROW:extension:name": "maker.quarter"})
    pq.write_table(pa.table({"src": [1], "dst": [2]}).append_column(field, pa.array([3])), tmp_path / "edges")
    assert "column 'x': has the type maker.quarter" in take(ms.read(tmp_path / "edges")).error
    assert take(ms.read(tmp_path / "edges", columns="src,dst,_")).rows == [{"src": 1, "dst": 2}]


INDEXES = {
    "range": pd.RangeIndex(0, 3 * DAY, DAY, name="time"),
    "dates": pd.date_range("1970-01-01", periods=3),
    "durations": pd.to_timedelta([0, 1, 2], "D"),
    "texts": pd.Index(["1970-01-01", "1970-01-02", "1970-01-03"]),
    "second level": pd.MultiIndex.from_arrays([[7, 8, 9], pd.date_range("1970-01-01", periods=3)]),
}


@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize("form", ["frame", "arrow", "parquet", "feather"])
def test_a_time_index(tmp_path, index, form):
    frame = pd.DataFrame({"src": [1, 2, 3], "dst": [2, 3, 4]}, INDEXES[index])
    pq.write_table(table := pa.table(frame), tmp_path / "parquet", row_group_size=2)
    pyarrow.feather.write_feather(table, tmp_path / "feather", chunksize=2)
    source = ms.read({"frame": frame, "arrow": table}.get(form, tmp_path / form))
    assert take(source).rows == [{"src": n + 1, "dst": n + 2, "time": n * DAY * SECOND} for n in range(3)]


def test_indexes_that_are_not_the_time():
    frame = pd.DataFrame({"src": [1], "dst": [2]}, [7])
    assert take(as_source(frame)).rows == take(as_source(pa.table(frame))).rows == [{"src": 1, "dst": 2}]
    timed = frame.assign(ts=5).set_axis(pd.to_datetime(["2024-01-01"]))
    assert take(as_source(timed)).rows == [{"src": 1, "dst": 2, "time": 5 * SECOND}]
    assert "time=index_time" in take(as_source(timed.drop(columns="ts").assign(date="2024-01-01"))).error


def test_a_range_that_no_longer_fits_its_rows_is_refused():
    table = pa.table(pd.DataFrame({"src": [1, 2, 3], "dst": [2, 3, 4]}, INDEXES["range"]))
    assert "reset_index" in take(as_source(table.slice(1))).error


PAYMENTS = {"payer": ["a", "b", "c"], "payee": ["b", "c", "d"], "at": [3000, "soon", 1000], "zip": [1, 2, 3]}


@pytest.mark.parametrize("columns", ["src=payer,dst=payee,time=at", "src,dst,time,zip"])
@pytest.mark.parametrize("form", [dict, pd.DataFrame, lambda table: iter(pd.DataFrame(table).to_dict("records"))])
def test_read_takes_a_table_with_its_options(tmp_path, form, columns):
    options = {
        "time_unit": "ms",
        "types": "zip=text",
        "sort": True,
        "on_error": "skip",
        "rejects": tmp_path / "rejects",
    }
    source = ms.read(form(PAYMENTS), columns=columns, **options)
    taken = take(source)
    assert taken.rows == [
        {"src": "c", "dst": "d", "time": SECOND, "zip": "3"},
        {"src": "a", "dst": "b", "time": 3 * SECOND, "zip": "1"},
    ]
    assert "row 1 (counting from 0)" in taken.warnings[0] and (source.tally.read, source.tally.skipped) == (3, 1)
    assert "soon" in json.loads((tmp_path / "rejects").read_text())["row"].values()


def test_a_table_through_read_is_still_all_or_nothing(tmp_path):
    with ms.open(tmp_path / "store") as store:
        with pytest.raises(ms.InputError, match=r"Options go in ms\.read"):
            store.ingest(PAYMENTS)
        with pytest.raises(ms.InputError, match="soon"):
            store.ingest(ms.read(PAYMENTS, columns="src,dst,time,zip"))
        assert len(store.edges()) == 0
        store.ingest(ms.read(PAYMENTS, columns="src,dst,_,time"))
        store.delete(ms.read({"payer": ["a"], "payee": ["b"], "paid_at": [1]}, columns="src=payer,dst=payee"))
        assert store.edges()["src"].to_pylist() == ["b", "c"]


def test_read_tells_names_of_files_from_tables(tmp_path):
    path = str(write(tmp_path / "edges", "a b\n"))
    for names in (tmp_path.glob("*"), [path], pd.Series([path]), np.array([path])):
        assert take(ms.read(names)).ends == [("a", "b")]
    with pytest.raises(ms.UsageError, match="one table at a time"):
        ms.read(PAYMENTS, PAYMENTS)
    with pytest.raises(ms.UsageError, match="is for files"):
        ms.read(PAYMENTS, follow=True)


@pytest.mark.parametrize("form", [list, pd.DataFrame, pl.DataFrame, pa.Table.from_pylist])
@pytest.mark.parametrize(
    "record",
    [
        {
            "ts": 5.5,
            "id.orig_h": "10.0.0.1",
            "id.orig_p": 1024,
            "id.resp_h": "10.0.0.2",
            "id.resp_p": 22,
            "proto": "tcp",
        },
        {"start": 5, "end": 7, "srcaddr": "10.0.0.1", "dstaddr": "10.0.0.2", "dstport": 22, "protocol": 6, "bytes": 9},
    ],
)
def test_a_table_is_the_same_flow_log_as_its_file(load, form, record):
    in_file = load(json.dumps(record) + "\n")
    assert take(as_source(form([record]))).rows == in_file.rows
    assert (in_file.column("label"), in_file.column("dst_port")) == (["TCP"], [22])


def test_an_index_of_seconds_without_a_name_that_was_saved_as_a_range(tmp_path):
    seconds = pd.RangeIndex(1_700_000_000, 1_700_000_020, 10)
    pd.DataFrame({"src": ["a", "b"], "dst": ["b", "c"]}, index=seconds).to_parquet(tmp_path / "edges")
    assert take(ms.read(tmp_path / "edges")).column("time") == [time * 1_000_000 for time in seconds]
