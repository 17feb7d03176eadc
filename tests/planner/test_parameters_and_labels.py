"""A parameter from a file or the command line takes the type of what it meets, and a label test is never missing."""

import numpy as np
import pandas as pd
import pytest

import mnemonic_store as ms
from mnemonic_store._patterns import parse
from mnemonic_store._patterns.literals import UntypedText
from mnemonic_store._planner.parameters import parse_for_keeping, typed_as_written

EDGE = "MATCH (a)-[x]->(b)"
EDGES = {
    "src": ["007", "1e5", "7", "true"],
    "dst": ["z"] * 4,
    "time": [1, 2, 3, 1_700_000_000],
    "label": ["22", "TCP", None, "TCP"],
    "port": [22, 80, 7, None],
    "score": [0.5, 1e5, 600.0, 1_700_000_000.0],
    "code": ["22", "080", "9", "2023-11-14"],
    "ok": [True, False, True, None],
}
MANY = [str(number) for number in range(1000, 1200)]  # a long list is stored apart
CASES = [
    ("a.name = $v", "007", [0]),
    ("$v = a.name", "1e5", [1]),
    ("a.name = $v", "true", [3]),
    ("a.name IN $v", ["007", "1e5"], [0, 1]),
    ("a.name IN $v", ["007", "ann"], [0]),
    ("a.name STARTS WITH $v", "00", [0]),
    ("x.label = $v", "22", [0]),
    ("x.port = $v", "22", [0]),
    ("x.port <> $v", "007", [0, 1]),
    ("NOT $v < x.port", "22", [0, 2]),
    ("x.port IN $v", ["22", "080", *MANY], [0, 1]),
    ("x.code IN $v", ["22", "080", *MANY], [0, 1]),
    ("NOT x.code IN $v", ["22", "80"], [1, 2, 3]),
    ("x.code IN [$v, '9']", "080", [1, 2]),
    ("x.label > $v", "3", [1, 3]),
    ("x.code = $v OR x.port = $v", "080", [1]),
    ("x.port + $v = 30", "08", [0]),
    ("x.score = $v", "1e5", [1]),
    ("x.score = $v", "10m", [2]),
    ("x.score > $v AND x.code = $v", "2023-11-14", [3]),
    ("x.ok = $v", "FALSE", [1]),
    ("x.time > $v", "2023-01-01", [3]),
    ("x.time < $v", "2", [0]),
    ("x.time IN $v", ["1", "3s"], [0, 2]),
    ("x.id IN $v", ["1", "2"], [1, 2]),
]


def untyped(value):
    return UntypedText(value) if isinstance(value, str) else list(map(UntypedText, value))


def test_the_type_may_be_learned_from_later_input_and_after_reopening(opened):
    store = opened()
    for number, (condition, value, _) in enumerate(CASES):
        store.watch(f"q{number}", f"{EDGE} WHERE {condition} RETURN x.id AS id", params={"v": untyped(value)})
    store = opened()
    snapshot = store.ingest(EDGES)
    for number, (condition, value, expected) in enumerate(CASES):
        one_off = store.match(f"{EDGE} WHERE {condition} RETURN x.id AS id", params={"v": untyped(value)})
        for found in (snapshot[f"q{number}"].added, one_off):
            assert sorted(found["id"].to_pylist()) == expected, condition


def test_digits_of_several_lengths_are_ordered_as_text_only_against_a_text(opened):
    store = opened()
    store.ingest(EDGES)
    pattern = f"{EDGE} WHERE x.code > $v RETURN x.id AS id"
    assert store.match(pattern, params={"v": "3"})["id"].to_pylist() == [2]
    with pytest.raises(ms.PatternError, match="letter by letter"):
        store.match(pattern, params={"v": untyped("3")})


def test_in_groups_and_columns(opened):
    store = opened()
    store.ingest(EDGES)
    pattern = f"{EDGE} WITH b, count(*) AS n, $name AS name WHERE n >= $least RETURN n, name, $least AS least"
    found = store.match(pattern, params={"least": untyped("4"), "name": untyped("007")})
    assert found.select(["n", "name", "least"]).to_pylist() == [{"n": 4, "name": "007", "least": 4}]


def test_an_untyped_list_is_not_stored_as_the_same_texts(opened):
    store = opened()
    store.watch("texts", f"{EDGE} WHERE x.code IN $v", params={"v": ["22", *MANY]})
    store.watch("untyped", f"{EDGE} WHERE x.port IN $v", params={"v": untyped(["22", *MANY])})
    snapshot = opened().ingest(EDGES)
    assert snapshot["texts"].added_count == snapshot["untyped"].added_count == 1


@pytest.mark.parametrize(
    ("given", "typed"), [("22", 22), ("007", "007"), ("10m", "10m"), (MANY, range(1000, 1200)), (["1", "02"],) * 2]
)
def test_format_1_kept_the_types_of_json(given, typed):
    pattern = f"{EDGE} WHERE x.port {'=' if isinstance(given, str) else 'IN'} $v"
    assert typed_as_written(parse(pattern, {"v": untyped(given)})) == parse_for_keeping(pattern, {"v": typed})[1]


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (["ann", None], r"item 2 of the list \$v is missing"),
        (untyped(["22", ""]), "missing"),
        (np.array([1.0, np.nan]), "missing"),
        (pd.Series(["ann", None], dtype="string"), "missing"),
        ([untyped(["ann", "admin"])], "list of lists"),
        (np.zeros((2, 2)), "list of lists"),
        (pd.DataFrame({"name": ["ann"]}), "one of its columns"),
    ],
)
def test_a_list_holds_single_values_and_no_missing_one(store, value, words):
    with pytest.raises(ms.PatternError, match=words):
        store.watch("q", f"{EDGE} WHERE NOT a.name IN $v", params={"v": value})


@pytest.mark.parametrize(
    ("clauses", "expected"),
    [
        ("WHERE NOT a:Scanner", [1, 2, 3]),
        ("WHERE NOT (a:Scanner|Comp OR x.id = 3)", [2]),
        ("WHERE NOT x:TCP", [0, 2]),
        ("WHERE (a:Scanner) = false", [1, 2, 3]),
        ("WHERE NOT a.label = 'Scanner'", [1]),
        ("WITH x, a:Scanner AS scans WHERE NOT scans", [1, 2, 3]),
        ("MATCH (a)-[p*1..2]->(b) WHERE NOT ALL(e IN p WHERE e:TCP)", [0, 2]),
    ],
)
def test_a_label_test_without_a_label_is_false(opened, clauses, expected):
    store, pattern = opened(), f"{EDGE} {clauses} RETURN x.id AS id"
    store.add_vertices({"name": ["007", "1e5"], "label": ["Scanner", "Comp"]})
    store.watch("q", pattern, semantics="homomorphism")
    for found in (store.ingest(EDGES)["q"].added, store.match(pattern, semantics="homomorphism")):
        assert sorted(found["id"].to_pylist()) == expected
