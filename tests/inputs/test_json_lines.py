import json

import pytest
from reading import SECOND, take

from mnemonic_store._inputs import as_source

EDGE = '{"src": "a", "dst": "b"}\n'


def lines(*records):
    return "".join(json.dumps({"src": "a", "dst": "b"} | record) + "\n" for record in records)


def test_types_and_nesting(load):
    record = {"time": 1254192988.123456, "day": "2024-03-01", "zip": "10115", "geo": {"lat": 1.5}, "tags": ["x", "y"]}
    assert load(lines(record | {"hops": [{"n": 1}], "ok": True, "none": None})).rows == [
        {"src": "a", "dst": "b", "time": 1254192988123456, "day": "2024-03-01", "zip": "10115", "geo.lat": 1.5}
        | {"tags": "x,y", "hops": '[{"n": 1}]', "ok": True}
    ]


def test_names_are_text_and_keep_their_digits(load):
    names = [7, "7", "007", 12345678901234567890123, "2024-03-01"]
    assert load(lines(*({"src": name} for name in names))).column("src") == list(map(str, names))


@pytest.mark.usefixtures("small_blocks")
def test_keys_and_types_that_show_late(load):
    early, late = {"ts": 1, "x": 1, "y": None}, {"ts": 2, "x": 1.5, "y": "word", "label": "L", "time": "other"}
    taken = load(lines(*[early] * 20, *[late] * 20, early))
    assert taken.column("x") == [1] * 20 + [1.5] * 20 + [1]
    assert taken.rows[30] == {"src": "a", "dst": "b", "time": 2 * SECOND, "x": 1.5, "y": "word", "label": "L"} | {
        "input_time": "other"
    }


@pytest.mark.parametrize("odd", ["many", True, [1, 2, "x"]])
def test_a_number_that_turns_into_something_else_is_refused_by_name(load, odd):
    for number in (1, 1.5):
        taken = load(lines({"x": number}, {"x": odd}))
        assert len(taken.rows) == 1 and "line 2, column 'x'" in taken.error and "--types x=text" in taken.error


def test_dotted_and_nested_keys_are_one_column(load):
    assert load(lines({"a.b": 1}, {"a": {"b": 2}})).column("a.b") == [1, 2]


@pytest.mark.parametrize(
    "line",
    ['{"src": "a"', "null", "[1]", EDGE.strip() * 2, EDGE.strip() + " null", '{"x":' * 50_000, '{"src": "a"}'],
    ids=lambda line: line[:40],
)
def test_bad_lines(load, line):
    text = EDGE + "\n" + line + "\n" + EDGE
    assert "line 3" in load(text).error
    assert len(load(text, on_error="skip").rows) == 2


def test_endless_new_keys_are_refused(load):
    assert "limit of 256 attributes" in load(lines(*({f"key{n}": n} for n in range(5000)))).error


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("piece_bytes", [7, 1 << 20])
def test_an_array_of_objects_is_read_as_its_lines_are(load, monkeypatch, indent, piece_bytes):
    records = [{"note": note, "geo": {"tags": [1, 2]}} for note in ("a],{", 'b"}],', "c\\", '\\\\"', "\n")] * 3
    expected = load(lines(*records)).rows
    monkeypatch.setattr("mnemonic_store._inputs.text.streams.PIECE_BYTES", piece_bytes)
    taken = load(json.dumps([{"src": "a", "dst": "b"} | record for record in records], indent=indent))
    assert (taken.rows, taken.error) == (expected, None)


def test_faults_in_an_array(load):
    assert "object 2" in load(f'[\n{EDGE},\n{{"src": "a"}}]').error
    assert "cut short" in load(f"[{EDGE},{EDGE}").error
    assert load("[ ]\n").column("src") == []


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (["n/a", 1.5, 2], [None, 1.5, 2]),
        ([1.5, "n/a", 2], [1.5, None, 2]),
        (["", "-", 7], [None, None, 7]),
        (["N/A", True], [None, True]),
        (["NA", 7, "DE"], ["NA", "7", "DE"]),
        (["NA", "NA"], ["NA", "NA"]),
    ],
)
def test_a_word_for_missing_does_not_turn_numbers_into_text(load, values, expected):
    records = [{"src": "a", "dst": "b", "x": value} for value in values]
    assert load(lines(*records)).column("x") == expected
    assert take(as_source(records)).column("x") == expected


@pytest.mark.usefixtures("small_blocks")
def test_text_stays_text_when_numbers_come_in_a_later_block(load):
    assert load(lines(*[{"x": "word"}] * 20, *[{"x": 1}, {"x": "NA"}] * 10)).column("x")[-2:] == ["1", "NA"]
