from datetime import UTC, datetime

import pytest
from reading import SECOND

NOON = int(datetime(2024, 3, 14, 12, tzinfo=UTC).timestamp()) * SECOND
HOUR = 3600 * SECOND


@pytest.fixture
def times(load):
    def read(*cells, header="time", **options):
        return load(f"src,dst,{header}\n" + "".join(f'a,b,"{cell}"\n' for cell in cells), **options)

    return read


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-14 12:00:00", "2024-03-14T12:00:00Z", "2024-03-14T13:00:00+01:00", "2024-03-14T06:30-0530"),
        *("2024-03-14 12:00:00.000000000", "2024-03-14 12:00:00,000", "2024/03/14 12:00", "2024.3.14 12:00"),
        *("20240314T120000Z", "2024-03-14 12:00:00 UTC", "2024-03-14 13:00:00 CET", "2024-03-14 14:00 GMT+2"),
        *("2024-03-14 08:00:00 America/New_York", "2024-03-14T13:00+01:00[Europe/Paris]", "2024-03-14 12:00:00+00"),
        *("14.03.2024 12:00", "14/03/2024 12:00:00", "3/14/24 12:00 PM", "03-14-2024 12:00\u202fpm", "14-Mar-24 12:00"),
        *("March 14, 2024 at 12 PM", "14th March 2024, 12:00", "Thu, 14 Mar 2024 12:00:00 GMT"),
        *("14/Mar/2024:13:00:00 +0100", "Thu Mar 14 12:00:00 UTC 2024", "Thu Mar 14 2024 13:00:00 GMT+0100 (CET)"),
    ],
)
def test_spellings_of_a_date(times, cell):
    taken = times(cell)
    assert taken.column("time") == [NOON] and taken.are_dates


def test_mixed_spellings_and_midnight(times):
    taken = times("2024-03-14", "2024-03-14 12:00 AM", "2024-03-14T12:00:00.000001Z", "2024-03-14 1:00 PM")
    assert taken.column("time") == [NOON - 12 * HOUR, NOON - 12 * HOUR, NOON + 1, NOON + HOUR]


def test_day_and_time_of_day_in_two_columns(load):
    assert load("src,dst,Date,Time\na,b,14.03.2024,12:00\n").rows == [{"src": "a", "dst": "b", "time": NOON}]


@pytest.mark.usefixtures("small_blocks")
def test_numbers_are_exact(times):
    cells = {"1254192988.123456": 1254192988123456, "-0.000001": -1, "1e3": 10**9, "99999999999.999999": 10**17 - 1}
    cells["5000000000." + "1" * 100] = 5000000000111111
    taken = times(*list(cells) * 10)
    assert taken.column("time") == list(cells.values()) * 10 and not taken.are_dates


@pytest.mark.parametrize(
    ("cell", "header", "option", "value", "micros"),
    [
        ("03/04/2024", "time", "date_order", "dmy", NOON + 19 * 24 * HOUR + 12 * HOUR),
        ("1710417600001", "time", "time_unit", "ms", NOON + 1000),
        ("1710417600000.001", "time", "time_unit", "ms", NOON + 1),
        ("1710417600000001", "time", "time_unit", "us", NOON + 1),
        ("1710417600000001000", "time", "time_unit", "ns", NOON + 1),
        ("20240314", "date", "date_order", "ymd", NOON - 12 * HOUR),
        ("45365.5", "date", "time_unit", "excel", NOON),
        ("45365.5416666667", "time", "time_unit", "excel", NOON + HOUR),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(times, cell, header, option, value, micros):
    refused = times(cell, header=header, on_error="skip")
    assert "line 2" in refused.error and cell in refused.error and f'{option}="{value}"' in refused.error
    assert times(cell, header=header, **{option: value}).column("time") == [micros]


@pytest.mark.usefixtures("small_blocks")
def test_late_milliseconds_are_bad_rows_and_cast_no_doubt(times):
    assert times(*["5"] * 30, *["1710417600001"] * 30, "6", on_error="skip").column("time")[-2:] == [
        5 * SECOND,
        6 * SECOND,
    ]


def test_a_later_date_settles_the_order(times):
    assert times("03/04/2024", "03/14/2024 12:00").column("time") == [NOON - 10 * 24 * HOUR - 12 * HOUR, NOON]


@pytest.mark.parametrize(
    ("good", "bad", "words"),
    [
        ("14/03/2024", "03/14/2024", "order dmy"),
        ("2024-03-14", "2024-02-30", "not a date"),
        ("2024-03-14", "2024-03-14 25:00", "not a date"),
        ("2024-03-14", "2024-03-14 12:00 IST", "time zone"),
        ("2024-03-14", "2024-10-27 02:30 Europe/Berlin", "time zone"),
        ("2024-03-14", "17", "not a date"),
        ("17", "2024-03-14", "not a time"),
        ("17", "", "empty"),
        ("17", "inf", "not a time"),
        ("17", "1e300", "9,000 years"),
        ("17", "9223372036854775807", "9,000 years"),
    ],
)
def test_bad_times(times, good, bad, words):
    taken = times(good, good, bad)
    assert len(taken.rows) == 2 and "line 4, column 'time'" in taken.error and words in taken.error
