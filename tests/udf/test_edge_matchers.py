import math

import pytest

import mnemonic_store as ms
from support.small_streams import BOTH_TIERS, play, random_edges, rows_of

HOP = "MATCH (a)-[x]->(b)"
SHELL_PORTS = {22, 3389}


@ms.edge_matcher
def fits(edge, position):
    return edge.size > position and (edge.label == "T" or edge.dst.label != "Q")


def said(edge, dst, position):
    return f"{edge}.size > {position} AND ({edge}.label = 'T' OR {dst}.label <> 'Q')"


@pytest.mark.parametrize("seed", range(3))
def test_a_matcher_gives_the_rows_of_the_same_condition(tmp_path, seed):
    on_path = "ALL(e IN p WHERE e.size > 0 AND e.label = 'T')"
    pairs = {
        ("MATCH (a)-[x]->(b)<-[y]-(c) WHERE x.id > 3", "isomorphism"): f"{said('x', 'b', 0)} AND {said('y', 'b', 1)}",
        ("MATCH (a)-[x]->(b)-[y]->(a) WHERE true", "homomorphism"): f"{said('x', 'b', 0)} AND {said('y', 'a', 1)}",
        ("MATCH (a)-[x]->(b)-[y]->(c) WHERE true", "dual-simulation"): f"{said('x', 'b', 0)} AND {said('y', 'c', 1)}",
        ("MATCH (a)-[x:T]-(b) WHERE true", "isomorphism"): "x.size > 0",
        ("MATCH (a)-[p:T*1..2]->(b)-[y]->(c) WHERE true", "homomorphism"): f"{on_path} AND {said('y', 'c', 1)}",
    }
    with ms.open(tmp_path, **BOTH_TIERS) as store:
        for number, ((pattern, semantics), condition) in enumerate(pairs.items()):
            store.watch(f"function {number}", pattern, semantics, edge_matcher=fits)
            store.watch(f"pattern {number}", f"{pattern} AND {condition}", semantics)
        rows, _ = play(store, random_edges(seed, 90, 4))
        assert store.check() == []
        assert sum({sign for sign, _ in changes} == {"+", "-"} for changes in rows.values()) >= 8
        for number, ((pattern, semantics), condition) in enumerate(pairs.items()):
            assert rows[f"function {number}"] == rows[f"pattern {number}"]
            expected = store.match(f"{pattern} AND {condition}", semantics)
            assert rows_of(store.match(pattern, semantics, edge_matcher=fits)) == rows_of(expected)
            assert store.count(pattern, semantics, edge_matcher=fits) == len(expected)


def halved(number):
    return number // 2


@ms.edge_matcher
def chosen_test(edge, _):
    test, value = edge.test, edge["the.value"]
    if test == "none":
        return value is None and value == None and not value != None  # noqa: E711, SIM202
    if test == "unequal":
        return value != 22
    if test == "ordered":
        return value < 22 or value >= 22
    if test == "true":
        return value
    if test == "among":
        return value in SHELL_PORTS or value in {"Zoë", 2.5}
    if test == "range":
        return value in range(-7, 3)
    if test == "floored":
        return halved(value) == -4 and value % 2 == 1
    if test == "bits":
        return value & 6 == 6
    if test == "root":
        return math.sqrt(abs(value)) > 4
    if test == "text":
        return value.startswith(("Z", "q")) and "ë" in value and len(value) == 3 and str(value) == "Zoë"
    return edge.src.name == "a" and edge.src.tier == 2 and edge.src != edge.dst and edge.time - 0.1 == 1700000000.2


@pytest.mark.parametrize(
    ("values", "passing"),
    [
        (
            [22, -7, 0, None],
            {"unequal": [-7, 0, None], "ordered": [22, -7, 0], "true": [22, -7], "among": [22]}
            | {"range": [-7, 0], "floored": [-7], "bits": [22], "root": [22]},
        ),
        (
            [22.0, -7.0, 2.5, None],
            {"unequal": [-7, 2.5, None], "ordered": [22, -7, 2.5], "true": [22, -7, 2.5], "among": [22, 2.5]}
            | {"range": [-7], "floored": [-7], "bits": [22], "root": [22]},
        ),
        (
            ["Zoë", "22", "Zoe", None],
            {"unequal": ["Zoë", "22", "Zoe", None], "true": ["Zoë", "22", "Zoe"], "among": ["Zoë"], "text": ["Zoë"]},
        ),
        (
            [True, False, None],
            {"unequal": [True, False, None], "ordered": [True, False], "true": [True], "range": [True, False]},
        ),
    ],
)
def test_values_behave_as_documented(tmp_path, values, passing):
    tests = ["none", "unequal", "ordered", "true", "among", "range", "floored", "bits", "root", "text", "ends"]
    mistyped = ["ordered", "floored", "bits", "root"] if isinstance(values[0], str) else ["text"]
    edge = {"src": "a", "dst": "b", "time": 1700000000.3}
    with ms.open(tmp_path) as store:
        store.add_vertices([{"name": "a", "tier": 2}])
        store.ingest([edge | {"test": test, "the.value": value} for test in tests for value in values])
        pattern = f"{HOP} WHERE x.test IN $tests RETURN x.id AS id, x.test AS test, x.`the.value` AS value"
        table = store.match(pattern, params={"tests": {*tests} - {*mistyped}}, edge_matcher=chosen_test)
        for test in mistyped:
            with pytest.raises(ms.FunctionError, match=r"TypeError.*--types"):
                store.match(pattern, params={"tests": [test]}, edge_matcher=chosen_test)
    found = {}
    for row in table.sort_by("id").to_pylist():
        found.setdefault(row["test"], []).append(row["value"])
    assert found == passing | {"none": [None], "ends": values}


def test_an_attribute_may_come_and_widen_later(tmp_path):
    edge = {"src": "a", "dst": "b", "label": "T"}
    with ms.open(tmp_path, window=10) as store:
        store.watch("big", HOP, edge_matcher=fits)
        with pytest.warns(ms.StoreWarning, match="no edge has the attribute 'size'; the nearest name is 'sise'"):
            assert store.ingest([edge | {"time": 0, "sise": 1}])["big"].added_count == 0
        with pytest.raises(ms.PatternError, match="the nearest name is 'sise'"):
            store.count(HOP, edge_matcher=fits)
        assert store.ingest([edge | {"time": 1, "size": 1}])["big"].added_count == 1
        assert store.ingest([edge | {"time": 2, "size": size} for size in (0.5, -0.5)])["big"].added_count == 1
        assert store.advance(20)["big"].removed["x.id"].to_pylist() == [1, 2]


def test_a_matcher_that_reads_the_position_breaks_symmetries(tmp_path):
    with ms.open(tmp_path) as store:
        store.ingest([{"src": "hub", "dst": leaf, "label": "T", "size": 5} for leaf in "abc"])
        assert store.count("MATCH (a)<--(hub)-->(b)", edge_matcher=fits, unique=True) == 6
        any_edge = ms.edge_matcher(lambda edge, position: True)
        assert store.count("MATCH (a)<--(hub)-->(b)", edge_matcher=any_edge, unique=True) == 3
