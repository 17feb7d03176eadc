"""The vectorised writers against Python's own readers."""

import csv
import io
import math
from contextlib import nullcontext
from datetime import UTC, datetime

import pyarrow as pa
import pytest
from command_line import json_lines
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.console import Console

from mnemonic_store._outputs import rows as rows_module
from mnemonic_store._outputs.csv_lines import CsvLines
from mnemonic_store._outputs.json_lines import JsonLines
from mnemonic_store._outputs.rows import Rows, Tally
from mnemonic_store._outputs.schema import OutputSchema
from mnemonic_store._outputs.sinks import TextSink
from mnemonic_tools.sinks.table import TableView

TEXTS = st.text(st.characters(codec="utf-8") | st.sampled_from('"\\,;\n\r\t\x1b\x85\u2028=-'), max_size=6)
COLUMNS = st.one_of(
    st.lists(st.none() | values, min_size=1, max_size=5).map(lambda cells, kind=kind: pa.array(cells, kind))
    for values, kind in [
        (TEXTS, pa.string()),
        (TEXTS, pa.large_string()),
        (TEXTS, pa.dictionary(pa.int32(), pa.string())),
        (st.integers(-(2**63), 2**63 - 1), pa.int64()),
        (st.floats(), pa.float64()),
        (st.booleans(), pa.bool_()),
        (st.none(), pa.null()),
    ]
)


def added(values, name="v", query="q"):
    return Rows.of(query, "added", pa.table({name: values, "_event": range(len(values))}))


def written(encoding, *groups):
    file = io.BytesIO()
    TextSink(encoding, nullcontext(file)).write_rows(groups)
    return file.getvalue().decode()


def csv_values(values):
    text = written(CsvLines(OutputSchema(["v"]), "out.csv"), added(values))
    return [row["v"] for row in csv.DictReader(io.StringIO(text, newline=""))]


def shown(write, width=80):
    console = Console(file=io.StringIO(), width=width, soft_wrap=True)
    write(TableView(console))
    return console.file.getvalue().splitlines()


@settings(deadline=None, derandomize=True)
@given(COLUMNS, TEXTS, TEXTS)
def test_json_reads_back_as_it_was(values, name, query):
    text = written(JsonLines(), added(values, name, query))
    assert "\x1b" not in text
    expected = [None if isinstance(v, float) and not math.isfinite(v) else v for v in values.to_pylist()]
    found = [line["match"][name] for line in json_lines(text) if line["query"] == query]
    assert [float(v) if v is not None and values.type == pa.float64() else v for v in found] == expected


@settings(deadline=None, derandomize=True)
@given(st.lists(TEXTS, min_size=1, max_size=5))
def test_csv_reads_back_as_it_was_but_for_a_leading_apostrophe(texts):
    for text, cell in zip(texts, csv_values(pa.array(texts)), strict=True):
        assert cell in (text, "'" + text)
        assert not cell.startswith(("=", "+", "@", "\t", "\r"))


def test_csv_disarms_formulas_and_leaves_numbers_alone():
    texts = ["=1+1", "+1", "-1+1", "@SUM(A1)", " =1", "-5", "a=b"]
    assert csv_values(pa.array(texts)) == ["'=1+1", "'+1", "'-1+1", "'@SUM(A1)", "' =1", "-5", "a=b"]
    assert csv_values(pa.array([-5, None])) == ["-5", ""]


def test_csv_disarms_formulas_in_wide_letters_after_odd_spaces_and_in_names():
    texts = ["\uff1d1+1", "\u00a0=1", "\n@a"]
    assert csv_values(pa.array(texts)) == [f"'{text}" for text in texts]
    text = written(CsvLines(OutputSchema(["=v"]), "out.csv"), added([1], "=v", "=q"))
    assert text.splitlines() == ["query,change,reason,event,'=v", "'=q,added,,0,1"]


def test_times_are_iso_8601():
    times = [datetime(2024, 3, 1, 12, tzinfo=UTC), datetime(1969, 1, 2, 3, 4, 5, 60, tzinfo=UTC), None]
    lines = json_lines(written(JsonLines(), added(pa.array(times, pa.timestamp("us", "UTC")))))
    assert [line["match"]["v"] for line in lines] == ["2024-03-01T12:00:00Z", "1969-01-02T03:04:05.000060Z", None]


@pytest.mark.parametrize("page_bytes", [1, 100, 10**6])
def test_order_is_by_event_with_removals_first_across_pages(monkeypatch, page_bytes):
    monkeypatch.setattr(rows_module, "PAGE_BYTES", page_bytes)
    came = Rows.of("q", "added", pa.table({"v": [5, 1, 3], "_event": [9, 2, 7]}))
    went = Rows.of("q", "removed", pa.table({"v": [4, 2], "_event": [9, 7]}), pa.array(["deleted", "expired"]))
    lines = json_lines(written(JsonLines(), came, went))
    assert [line["match"]["v"] for line in lines] == [1, 2, 3, 4, 5]
    assert [line.get("reason") for line in lines] == [None, "expired", None, "deleted", None]


def test_a_table_is_aligned_and_shows_escapes_and_markup_as_text():
    match = pa.table({"a": ["\x1b[2J", "[red]x", "東京"], "n": [1, None, 3], "_event": [0, 1, 2]})
    assert shown(lambda view: view.write_rows([Rows.of("q", "added", match)])) == [
        "q      event  a        n",
        "added  0      \\x1b[2J  1",
        "added  1      [red]x",
        "added  2      東京     3",
    ]


def test_right_to_left_names_keep_to_their_columns():
    match = pa.table({"a": ["\u05d0\u05d1"], "b": ["\u05d2"], "_event": [0]})
    assert shown(lambda view: view.write_rows([Rows.of("q", "added", match)])) == [
        "q      event  a   b",
        "added  0      \u200e\u05d0\u05d1\u200e  \u200e\u05d2\u200e",
    ]


def test_a_table_shows_lists():
    match = pa.table({"p.id": [[3, 7]], "p.vertices": [["a, b", "\x1b[2J", "東京"]], "_event": [7]})
    assert shown(lambda view: view.write_rows([Rows.of("q", "added", match)])) == [
        "q      event  p.id    p.vertices",
        'added  7      [3, 7]  ["a, b", "\\u001b[2J", "東京"]',
    ]


def test_a_table_too_wide_names_each_value():
    assert shown(lambda view: view.write_rows([added(["a long name"])]), width=20) == [
        "q  added  event=0  v=a long name"
    ]


def test_tallies_are_readable():
    assert shown(lambda view: view.write_notes([Tally("q", 1200, 3)])) == [
        "query  added  removed",
        "q      1,200  3",
    ]
    assert shown(lambda view: view.write_notes([Tally("q", 2, 0, truncated=True)])) == [
        "q: 2 added and 0 removed not listed"
    ]
