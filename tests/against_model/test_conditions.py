"""The rules for values in docs/patterns.md, one by one.

Each is tried on attributes and, where it can be, on constants: a planner may work the latter out in advance.
"""

import re

import pyarrow as pa
import pytest

import mnemonic_store as ms

LARGEST = 2**63 - 1
ATTRIBUTES = {
    "zero": 0,
    "one": 1,
    "two": 2,
    "seven": 7,
    "odd": 2**53 + 1,  # the first integer that a float cannot hold
    "largest": LARGEST,
    "smallest": -LARGEST - 1,
    "half": 0.5,
    "tenth": 0.1,
    "word": "anna",
    "digit": "1",
    "empty": "",
    "yes": True,
    "no": False,
    "gap": None,
}
PATH = "MATCH (a)-[x]->(b)-[y]->(c)"


@pytest.fixture(scope="module", params=["memory", "disk"])
def store(request, tmp_path_factory):
    """One path 7 -> 007 -> 10. Its first edge has the attributes, and is in the tier that the parameter names."""
    settings = {"memory_window": "0s", "batch_size": 1} if request.param == "disk" else {}
    with ms.open(tmp_path_factory.mktemp("conditions") / "store", **settings) as store:
        store.add_vertices(pa.table({"name": ["7", "007"], "label": ["3", "Comp"], "rank": [1, None]}))
        edges = {"src": ["7", "007"], "dst": ["007", "10"], "label": ["5", None]}
        edges |= {"time": [1_700_000_000.1, 1_700_000_000.3]}
        edges |= {name: [value, 1 if value is None else None] for name, value in ATTRIBUTES.items()}
        store.ingest(pa.table(edges))
        assert (store.info()["edges"]["disk"] > 0) == (request.param == "disk")
        yield store


@pytest.fixture(scope="module")
def numbered_store(tmp_path_factory):
    """One path 10 -> 9 -> -3, with integer names."""
    with ms.open(tmp_path_factory.mktemp("conditions") / "store") as store:
        store.ingest(pa.table({"src": [10, 9], "dst": [9, -3], "time": [5, 8]}))
        yield store


def forms_of(expression):
    """The expression as it is, and with the values of x's attributes written out."""

    def written_out(field):
        value = ATTRIBUTES[field[1]]
        return "null" if value is None else f"({value!r})"

    return {expression, re.sub(rf"\bx\.({'|'.join(ATTRIBUTES)})\b", written_out, expression)}


def assert_truth(store, condition, expected):
    """`expected` is True, False or None, for missing."""
    for form in forms_of(condition):
        assert store.match(f"{PATH} RETURN {form} AS value")["value"].to_pylist() == [expected], form
        assert (count(store, form), count(store, f"NOT ({form})")) == (expected is True, expected is False), form


def count(store, condition):
    return store.match(f"{PATH} WHERE {condition}").num_rows


def assert_value(store, expression, expected):
    for form in forms_of(expression):
        (value,) = store.match(f"{PATH} RETURN {form} AS value")["value"].to_pylist()
        assert (value, type(value)) == (expected, type(expected)), form


def cases(table):
    return pytest.mark.parametrize(("expression", "expected"), table.items())


@cases(
    {
        "x.gap = 1": None,
        "x.gap <> 1": None,
        "x.gap = x.gap": None,
        "x.gap + 1 > 0": None,
        "y.word STARTS WITH ''": None,
        "x.gap IS NULL": True,
        "x.empty IS NULL": False,
        "x.zero IS NOT NULL": True,
        "y.label = 'TCP'": None,
        "c.label IS NULL AND b.rank IS NULL AND a.rank = 1": True,
        "x.gap = 1 OR x.yes": True,
        "x.gap = 1 OR x.no": None,
        "x.gap = 1 AND x.yes": None,
        "x.gap = 1 AND x.no": False,
    }
)
@pytest.mark.filterwarnings("ignore:no edge or vertex has had the label")
def test_missing_values_follow_three_valued_logic(store, expression, expected):
    assert_truth(store, expression, expected)


@cases({"x.yes": True, "x.no": False})
def test_a_boolean_is_a_condition(store, expression, expected):
    assert_truth(store, expression, expected)


@cases(
    {
        "x.one IN [1, null]": True,
        "x.two IN [1, null]": None,
        "x.two IN [1, 3]": False,
        "x.gap IN [1]": None,
        "x.gap IN []": False,
        "x.one IN [1.0]": True,
        "x.half IN [1, 500ms]": True,
        "x.odd IN [9007199254740992]": False,
        "x.word IN ['1', 'anna']": True,
        "x.two IN [x.one, x.gap]": None,
        "x.one IN [2, y.gap]": True,
    }
)
def test_in(store, expression, expected):
    assert_truth(store, expression, expected)


@cases({"x.one = 1.0": True, "x.half < x.one": True, "x.seven = 7s": True})
def test_all_numbers_are_of_one_kind(store, expression, expected):
    assert_truth(store, expression, expected)


@pytest.mark.parametrize(
    "condition",
    [
        *("x.one", "x.zero", "x.word", "x.one OR x.yes"),
        *("x.one IN ['1', true]", "x.half IN ['a', 500ms]", "x.word IN [1, 'anna']"),
        *("x.one = x.digit", "x.one <> x.digit", "x.one = x.yes", "x.yes <> 'true'"),
        *("x.one < '2'", "x.digit >= 0", "x.yes > 0", "x.one STARTS WITH '1'"),
        *(f"({value}) IS NULL" for value in ("x.word - x.word", "x.word * x.word", "x.digit * 2", "x.yes + 1")),
        *("-x.word IS NULL", "abs(x.yes) IS NULL"),
    ],
)
def test_what_cannot_use_its_values_is_an_error(store, condition):
    for form in forms_of(condition):
        with pytest.raises(ms.PatternError, match=r"compares|needs"):
            store.match(f"{PATH} WHERE {form}")


@cases(
    {
        "x.word > 'Z'": True,
        "x.word > 'ann'": True,
        "x.word < 'é'": True,
        "'\\uffff' < '😀'": True,
        "x.empty < x.digit": True,
        "x.word = 'Anna'": False,
        "x.word STARTS WITH 'an' AND x.word ENDS WITH 'na' AND x.word CONTAINS 'nn'": True,
        "x.word STARTS WITH 'nn' OR x.word ENDS WITH 'nn' OR x.word CONTAINS 'annab'": False,
        "x.word CONTAINS x.empty": True,
    }
)
def test_text(store, expression, expected):
    assert_truth(store, expression, expected)


@pytest.mark.parametrize("expression", ["1 / x.zero", "x.half / 0.0", "7 % x.zero"])
def test_arithmetic_without_an_answer_is_missing(store, expression):
    assert_truth(store, f"({expression}) IS NULL", True)
    assert_value(store, expression, None)


@cases(
    {
        "x.odd + 2": 2**53 + 3,
        "x.largest - x.one": LARGEST - 1,
        "x.seven * -3": -21,
        "abs(2 - x.seven)": 5,
        "x.seven + x.half": 7.5,
        "x.seven / x.two": 3.5,
        "x.two / 2": 1.0,
        "-x.seven % 3": -1,
        "x.seven % -3": 1,
        "(-x.seven - x.half) % 2": -1.5,
        "x.smallest % -1": 0,
    }
)
def test_arithmetic(store, expression, expected):
    assert_value(store, expression, expected)
    assert_truth(store, f"{expression} = {expected}", True)


@cases({"x.odd = 9007199254740992": False, "x.odd > 9007199254740992": True, "x.largest - 1 < x.largest": True})
def test_large_integers_compare_exactly(store, expression, expected):
    assert_truth(store, expression, expected)


@cases(
    {
        "x.largest + 1": 2.0**63,
        "x.smallest - 1": -(2.0**63),
        "x.largest * x.two": 2.0**64,
        "x.smallest * -1": 2.0**63,
        "-x.smallest": 2.0**63,
        "abs(x.smallest)": 2.0**63,
    }
)
def test_an_overflow_becomes_a_float(store, expression, expected):
    assert_value(store, expression, expected)
    assert_truth(store, f"{expression} = {expected}", True)


@cases(
    {
        "100ms + 200ms = 300ms": True,
        "y.time - x.time = 200ms": True,
        "x.time + 200ms = y.time": True,
        "x.time + 199999us < y.time": True,
        "x.time + 200ms < y.time": False,
        "x.time + x.tenth + x.tenth = y.time": True,
        "x.time + 0.2000004 = y.time": True,
        "x.time + 0.2000006 = y.time": False,
        "y.time - 0.2 >= x.time": True,
        "x.time + x.one > y.time": True,
        "x.time % 1s = 100ms": True,
        "(x.time - y.time) % 150ms = -50ms": True,
        "(y.time - x.time) * 3 = 600ms": True,
        "abs(x.time - y.time) = 200ms": True,
        "(y.time - x.time) / 100ms > 1.99": True,
        "x.time > 1700000000 AND x.time < 1700000000.2": True,
        "x.time = '2023-11-14T22:13:20.1Z'": True,
        "x.time + x.largest > y.time": True,
    }
)
def test_times_are_exact(store, expression, expected):
    assert_truth(store, expression, expected)


@pytest.mark.parametrize(("within", "matches"), [("200ms", 1), ("0.2", 1), ("199999us", 0)])
def test_within_includes_its_bound(store, within, matches):
    assert store.match(f"{PATH} WITHIN {within}").num_rows == matches


@cases(
    {
        "a.name = 7": True,
        "a.name = '7'": True,
        "a.name <> 7": False,
        "b.name = 7": False,
        "b.name = '007'": True,
        "a.name IN [1, 7]": True,
        "b.name IN [7, '7']": False,
        "a.label = 3 AND x.label = 5 AND x.label IN [5]": True,
        "c.name < a.name": True,
        "a = b": False,
        "x <> y": True,
    }
)
def test_text_names(store, expression, expected):
    assert_truth(store, expression, expected)


@cases(
    {
        "a.name = 10": True,
        "a.name = '10'": True,
        "a.name = '010'": False,
        "a.name IN ['10', 'ten']": True,
        "a.name > b.name": True,
        "a.name > 9": True,
        "a.name + c.name = 7": True,
        "a.name STARTS WITH '1' AND a.name ENDS WITH '0' AND c.name CONTAINS '-'": True,
        "b.name STARTS WITH '1'": False,
    }
)
def test_integer_names(numbered_store, expression, expected):
    assert_truth(numbered_store, expression, expected)


@cases({"a": 10, "c.name": -3, "x.time": 5, "y.id": 1})
def test_integer_names_and_whole_times_come_back_as_integers(numbered_store, expression, expected):
    assert_value(numbered_store, expression, expected)
