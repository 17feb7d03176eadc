"""Dates without a year or a zone, and input without a time."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reading import SECOND, take, write

import mnemonic_store as ms

AMSTERDAM = "Europe/Amsterdam"


def utc(*texts):
    return [int(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()) * SECOND for text in texts]


def table_of(cells):
    return "src,dst,time\n" + "".join(f'a,b{n},"{cell}"\n' for n, cell in enumerate(cells))


@pytest.fixture
def times(load):
    return lambda *cells, **options: load(table_of(cells), **options)


@pytest.mark.parametrize(
    "cell",
    [
        *("Apr 21 08:15:02", "Thu Apr 21 08:15:02", "21 April 08:15:02", "21-Apr 08:15:02", "April 21st, 8:15:02 AM"),
        *("04/21 08:15:02", "04/21-08:15:02.000000", "21.04. 08:15:02", "04-21 08:15:02.000", "Apr 21 10:15:02 +0200"),
    ],
)
def test_a_date_without_a_year_needs_one(times, cell):
    refused = times(cell, on_error="skip").error
    assert "line 2" in refused and "has no year" in refused and "--year" in refused
    assert times(cell, year=2022).column("time") == utc("2022-04-21 08:15:02")


@pytest.mark.parametrize("blocks", ["one", "many"])
def test_the_year_goes_up_after_december(times, request, blocks):
    if blocks == "many":
        request.getfixturevalue("small_blocks")
    start = datetime(2023, 11, 1)
    moments = [start + timedelta(days=day) for day in range(0, 800, 10)]
    taken = times(*(f"{moment:%b} {moment.day:2} 00:00:00" for moment in moments), year=2023)
    assert taken.column("time") == utc(*map(str, moments)) and datetime(2024, 2, 29) in moments


def test_a_last_row_of_december_among_those_of_january(times):
    taken = times("Dec 31 23:59:58", "Jan  1 00:00:01", "Dec 31 23:59:59", "Jan  1 00:00:02", year=2023)
    assert taken.column("time") == utc(
        "2023-12-31 23:59:58", "2024-01-01 00:00:01", "2023-12-31 23:59:59", "2024-01-01 00:00:02"
    )


@pytest.mark.parametrize(
    ("cells", "options", "words"),
    [
        (["Jun 1 12:00", "Mar 1 12:00"], {"year": 2023}, "or in the next year"),
        (["Feb 28 12:00", "Feb 29 12:00"], {"year": 2023}, "is not a day of its year"),
        (["2024-03-01 12:00", "Mar 2 12:00"], {}, "has no year"),
        (["2024-03-31 01:55", "2024-03-31 02:30"], {"timezone": AMSTERDAM}, "does not exist"),
    ],
)
def test_dates_that_cannot_be_completed(times, cells, options, words):
    error = times(*cells, **options).error
    assert "line 3, column 'time'" in error and words in error


def test_the_year_goes_on_into_the_next_file_and_the_next_run(tmp_path):
    files = [
        write(tmp_path / "a.csv", table_of(["Dec 30 12:00", "Dec 31 12:00"])),
        write(tmp_path / "b.csv", table_of(["Jan 1 12:00"])),
    ]
    expected, offsets = utc("2023-12-30 12:00", "2023-12-31 12:00", "2024-01-01 12:00"), {}
    assert take(ms.read(files, year=2023)).column("time") == expected
    take(ms.read(files[0], year=2023), offsets)
    assert take(ms.read(files, year=2023), offsets).column("time") == expected[2:]


def test_another_hosts_log_is_not_put_into_the_next_year(tmp_path):
    files = [write(tmp_path / f"{host}.csv", table_of([f"Jan {host} 12:00", "Sep 9 12:00"])) for host in (1, 2)]
    taken = take(ms.read(files, year=2023))
    assert len(taken.rows) == 2 and "2.csv, line 2" in taken.error and "or in the next year" in taken.error


@pytest.mark.parametrize("cells", [["2024-03-31 01:55", "2024-03-31 03:05"], ["31.03.2024 1:55", "2024-03-31T01:05Z"]])
def test_a_time_zone_is_for_dates_that_have_none(times, cells):
    assert times(*cells, timezone=AMSTERDAM).column("time") == utc("2024-03-31 00:55", "2024-03-31 01:05")


def test_zones_of_other_kinds_and_years(times):
    assert times("2024-03-01 12:00", timezone="-05:30").column("time") == utc("2024-03-01 17:30")
    assert times("2040-07-01 12:00", timezone=AMSTERDAM).column("time") == utc("2040-07-01 10:00")
    assert times("45365.5", timezone=AMSTERDAM, time_unit="excel").column("time") == utc("2024-03-14 11:00")
    assert times("3600", timezone=AMSTERDAM).column("time") == [3600 * SECOND]


def test_a_time_zone_holds_for_typed_columns_without_one():
    noon = datetime(2024, 3, 1, 12)
    rows = [{"src": "a", "dst": "b", "time": noon, "seen": noon, "exact": noon.replace(tzinfo=UTC)}]
    [row] = take(ms.read(rows, timezone=AMSTERDAM)).rows
    assert [row["time"], row["seen"] * SECOND, row["exact"] * SECOND] == utc(
        *["2024-03-01 11:00"] * 2, "2024-03-01 12:00"
    )


def through_the_change(zone, first, minutes):
    moments = [datetime.fromisoformat(first).replace(tzinfo=UTC) + timedelta(minutes=step) for step in minutes]
    local = [moment.astimezone(ZoneInfo(zone)).replace(tzinfo=None) for moment in moments]
    return local, [int(moment.timestamp()) * SECOND for moment in moments]


@pytest.mark.parametrize(
    "minutes", [[50, 110, 130, 170, 190], [100, 140], [*range(55, 118), 119, 118, 120, 122, 121, *range(123, 185)]]
)
def test_the_order_of_rows_settles_a_repeated_hour(times, minutes):
    local, expected = through_the_change(AMSTERDAM, "2024-10-26 23:00", minutes)
    assert times(*local, timezone=AMSTERDAM).column("time") == expected


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("typed", [False, True])
@pytest.mark.parametrize(("zone", "first"), [(AMSTERDAM, "2024-10-26 23:00"), ("America/Santiago", "2024-04-07 01:00")])
def test_a_repeated_hour_across_blocks_and_runs(tmp_path, zone, first, typed):
    local, expected = through_the_change(zone, first, range(0, 240, 4))
    path, offsets = write(tmp_path / "edges", table_of(local)), {}
    if typed:
        pq.write_table(pa.table({"src": ["a"] * 60, "dst": ["b"] * 60, "time": local}), path, row_group_size=7)
    runs = [take(ms.read(path, timezone=zone), offsets, limit) for limit in (20, 15, None)]
    assert [time for run in runs for time in run.column("time")] == expected


@pytest.mark.parametrize(
    "clocks",
    [
        ["02:30"],
        ["01:30", "02:30"],
        ["01:58", "02:05", "03:30"],
        ["02:50", "02:10", "02:55", "02:15"],
        ["03:10", "02:30", "01:50"],
    ],
)
def test_a_repeated_hour_that_the_order_leaves_open(times, clocks):
    taken = times(*(f"2024-10-27 {clock}" for clock in clocks), timezone=AMSTERDAM)
    assert "occurs twice" in taken.error and not any(
        row["time"] in utc("2024-10-27 00:30", "2024-10-27 01:30") for row in taken.rows
    )


@pytest.mark.parametrize(
    "options", [{"year": 24}, {"year": "2024"}, {"timezone": "Mars/Olympus"}, {"timezone": 1}, {"timezone": ""}]
)
def test_wrong_years_and_zones(options):
    with pytest.raises(ms.UsageError, match=next(iter(options))):
        ms.read(__file__, **options)


def test_two_digits_may_be_the_year_or_the_day(times):
    assert "--date-order ymd" in times("24-03-14 12:00").error
    assert times("24-03-14 12:00", date_order="ymd").column("time") == utc("2024-03-14 12:00")


def test_integers_that_spell_a_date():
    rows = [{"src": "a", "dst": "b", "time": 20240314}]
    assert 'date_order="ymd"' in take(ms.read(rows)).error
    assert take(ms.read(rows, date_order="ymd")).column("time") == utc("2024-03-14")


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        *(("createTime", "5"), ("block_timestamp", "5"), ("paidAt", "5"), ("EVENTDATE", "5"), ("ts_ms", "5")),
        *(("x", "1700000000"), ("x", "1700000000000"), ("x", "1700000000.5"), ("x", "2024-03-01"), ("x", "20240301")),
        *(("created", "5"), ("last_seen", "5"), ("Zeit", "5")),
        *(("x", "Apr 11 08:15:02"), ("x", "08:15:02"), ("x", "3/14/24 1:00 PM")),
    ],
)
def test_a_column_that_looks_like_the_time(load, name, cell):
    text = f"src,dst,amount,{name}\na,b,7,{cell}\n"
    refused = load(text, on_error="skip")
    assert refused.rows == [] and f"--columns time={name} " in refused.error and "--columns time= " in refused.error
    assert load(text, columns="time=").ends == [("a", "b")]


def test_the_likeliest_time_is_named(load):
    text = "src,dst,wait_time,expiryTime,createTime\na,b,5,1800000000000,1700000000000\n"
    assert "'createTime' looks like" in load(text).error
    assert load(text, columns="time=createTime", time_unit="ms").column("time") == [1_700_000_000 * SECOND]


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("candidate", "x"),
        ("uptime", "5"),
        ("time_zone", "UTC"),
        ("version", "10.0.15"),
        ("ip", "10.1.1.20"),
        ("n", "1000000000"),
        ("is_realtime", "true"),
        ("based_on", "trust"),
    ],
)
def test_columns_that_do_not(load, name, cell):
    assert load(f"src,dst,{name}\na,b,{cell}\n").error is None


@pytest.mark.parametrize(
    ("text", "columns", "lacks_time"),
    [
        ("a b\n", None, True),
        ("a b\n", "time=", False),
        ("a b 1\n", None, False),
        ("a b 1\n", "src,dst,n", True),
        ("a b 1\n", "src,dst,n,time=n", False),
        ("a b 1700000000\n", "src,dst,n,time=", False),
    ],
)
def test_the_store_is_told_of_a_missing_time(tmp_path, text, columns, lacks_time):
    [chunk] = filter(len, ms.read(write(tmp_path / "edges", text), columns=columns).chunks({}, {}))
    assert chunk.lacks_time is lacks_time


def test_days_beside_what_may_be_their_times(load):
    text = "src,dst,date,clock\na,b,2024-03-01,08:15\n"
    assert "--columns time=clock" in load(text).error
    assert load(text, columns="time=clock").column("time") == utc("2024-03-01 08:15")
    assert load(text, columns="time=date").column("time") == utc("2024-03-01")
    assert load("src,dst,date,due\na,b,2024-03-01,2024-04-01\n").column("time") == utc("2024-03-01")
    assert load("src,dst,date,took\na,b,2024-03-01 09:00,1:15\n").column("time") == utc("2024-03-01 09:00")
