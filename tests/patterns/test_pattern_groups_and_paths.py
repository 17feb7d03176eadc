"""What DISTINCT, WITH and variable-length paths turn into."""

import pytest

from mnemonic_store import PatternError
from mnemonic_store._patterns import parse
from mnemonic_store._patterns.ast import (
    Aggregate,
    EdgeField,
    GroupField,
    Grouping,
    ListOf,
    Literal,
    Operation,
    VertexField,
)

EDGE = "MATCH (a)-[x]->(b)"
PATH = "MATCH (a)-[p*1..3]->(b)"
A, B, PORT = VertexField(0, "name"), VertexField(1, "name"), EdgeField(0, "port")
COUNT = Aggregate("count", None)


def op(operator, *operands):
    return Operation(operator, operands)


def columns(pattern):
    return {column.name: column.value for column in pattern.columns}


@pytest.mark.parametrize(
    ("clauses", "grouping", "numbers"),
    [
        ("RETURN DISTINCT b, a, b AS c", Grouping((B, A)), {"b": 0, "a": 1, "c": 0}),
        ("WITH DISTINCT a, b RETURN b", Grouping((A, B)), {"b": 1}),
        ("WITH DISTINCT a, b RETURN DISTINCT b", Grouping((B,)), {"b": 0}),
        ("RETURN count(*)", Grouping((), (COUNT,)), {"count(*)": 0}),
        ("RETURN count(x) AS n, a", Grouping((A,), (COUNT,)), {"n": 1, "a": 0}),
        ("WITH a, sum(x.port) AS s", Grouping((A,), (Aggregate("sum", PORT),)), {"a": 0, "s": 1}),
        ("WITH x.port AS p RETURN count(p) AS n", Grouping((), (Aggregate("count", PORT),)), {"n": 0}),
        (
            "WITH b AS m, count(DISTINCT a) AS n WHERE n >= 5 RETURN n, m.label",
            Grouping(
                (B, VertexField(1, "label")),
                (Aggregate("count", A, True),),
                (op(">=", GroupField(2), Literal(5)),),
                frozenset([1]),
            ),
            {"n": 2, "m.label": 1},
        ),
    ],
)
def test_groupings(clauses, grouping, numbers):
    pattern = parse(f"{EDGE} {clauses}")
    assert pattern.stages == (grouping,)
    assert columns(pattern) == {name: GroupField(number) for name, number in numbers.items()}


def test_a_condition_on_keys_alone_is_one_on_matches():
    pattern = parse(f"{EDGE} WITH x.port AS p, count(*) AS n WHERE p = 22 AND (n > 1 OR p > 5) RETURN n")
    assert pattern.conditions == (op("=", PORT, Literal(22)),)
    assert pattern.groupings[0].keys == (PORT, op(">", PORT, Literal(5)))
    assert pattern.groupings[0].conditions == (op("or", op(">", GroupField(2), Literal(1)), GroupField(1)),)


def test_with_alone_only_names_values():
    pattern = parse(f"{EDGE} WITH a AS c, x.port AS p WHERE p = 22 RETURN c, p")
    assert (pattern.stages, columns(pattern)) == ((), {"c": A, "p": PORT})
    assert pattern.conditions == (op("=", PORT, Literal(22)),)


@pytest.mark.parametrize(("hops", "lengths"), [("*3", [3]), ("*..2", [1, 2]), ("* 11 .. 12 ", [11, 12])])
def test_lengths(hops, lengths):
    assert [len(spelling.edges) for spelling in parse(f"MATCH (a)-[{hops}]-(b)").expansions] == lengths


def test_a_path_equals_its_spelled_out_patterns():
    pattern = parse(
        "MATCH (a)<-[p:T*1..2 {k: 1}]-(b)-[x]->(a) "
        "WHERE ALL(e IN p WHERE e.n > x.n) AND ALL((e, f) IN steps(p) WHERE e.time < f.time)"
    )
    one = parse("MATCH (a)<-[e:T {k: 1}]-(b)-[x]->(a) WHERE e.n > x.n")
    two = parse(
        "MATCH (a), (b), (a)<-[e:T {k: 1}]-()<-[f:T {k: 1}]-(b)-[x]->(a) "
        "WHERE e.n > x.n AND f.n > x.n AND e.time < f.time"
    )
    for spelling, expected in zip(pattern.expansions, (one, two), strict=True):
        assert [(e.src, e.dst) for e in spelling.edges] == [(e.src, e.dst) for e in expected.edges]
        assert set(spelling.conditions) == set(expected.conditions)
    assert list(columns(pattern)) == ["a", "b", "p.id", "p.time", "p.vertices", "x.id", "x.time"]
    assert columns(pattern)["p.vertices"] == ListOf((A, VertexField(2, "name"), B))
    assert columns(pattern)["p.time"] == ListOf((EdgeField(0, "time"), EdgeField(1, "time")))


def test_all_spellings_group_alike():
    pattern = parse("MATCH (a)-[p*1..2]->(b)-[q*1..2]->(c) RETURN size(p), length(q), 1, count(*)")
    assert [spelling.groupings[0].keys for spelling in pattern.expansions] == [
        (Literal(p), Literal(q), Literal(1)) for p in (1, 2) for q in (1, 2)
    ]
    assert len({spelling.columns for spelling in pattern.expansions}) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{EDGE} WHERE count(*) > 1", "name it in WITH"),
        (f"{EDGE} WITH a WHERE count(*) > 1", "name it in WITH"),
        (f"{EDGE} WITH a, count(*) RETURN a", "add one with AS"),
        (f"{EDGE} WITH a, count(*) AS n RETURN b", "WITH passes on only what it lists"),
        (f"{EDGE} WITH a, count(*) AS n RETURN n.x", "this is a value"),
        (f"{EDGE} WITH a, b AS a", "two columns are named `a`"),
        (f"{EDGE} RETURN a, count(*) + x.port", "can differ within a group"),
        (f"{EDGE} RETURN sum(a)", "like a.name"),
        (f"{EDGE} RETURN sum(*)", "sum() takes one value"),
        (f"{EDGE} RETURN count(DISTINCT a, b)", "count() takes one value"),
        (f"{EDGE} RETURN abs(DISTINCT x.port)", "abs() takes one value"),
        (f"{EDGE} RETURN sum(count(*))", "an aggregate inside an aggregate is not supported"),
        (f"{EDGE} WHERE ALL(e IN x WHERE e.n = 1)", "this form of ALL is not supported"),
        ("MATCH ()-->() RETURN DISTINCT *", "needs a variable"),
        (f"{PATH} RETURN count(DISTINCT p)", "of a path is not supported"),
        (f"{PATH} WHERE p.port = 22", "ALL(e IN p WHERE ...)"),
        (f"{PATH} WHERE p:TCP", "ALL(e IN p WHERE ...)"),
        (f"{PATH} RETURN sum(p.bytes)", "this is a list"),
        (f"{PATH} WITH p.id AS ids WHERE ids = 1", "this is a list"),
        (f"{PATH} WHERE ALL((e, f) IN p WHERE e = f)", "this form of ALL"),
        (f"{PATH} WHERE ALL(e IN steps(p) WHERE e.n = 1)", "this form of ALL"),
        (f"{PATH} WHERE ALL((e, e) IN steps(p) WHERE e.n = 1)", "different names"),
        (f"{PATH} WHERE ALL(e IN p WHERE e.n = 1) AND e.n = 2", "unknown variable `e`"),
        (f"{PATH} RETURN steps(p)", "belongs in ALL"),
        ("MATCH (a)-[*]->(b)", "a path without an upper bound is not supported"),
        ("MATCH (a)-[*2..]->(b)", "a path without an upper bound is not supported"),
        ("MATCH (a)-[*0..2]->(b)", "a path of no edges is not supported"),
        ("MATCH (a)-[*3..2]->(b)", "the smaller first"),
        ("MATCH (a)-[*1.5]->(b)", "not a path's length"),
        ("MATCH (a)-[*13]->(b)", "limit of 12 edges"),
        ("MATCH (a)" + "-[*12]->()" * 3, "limit of 32 vertices"),
        ("MATCH (a)" + "-[*..6]->()" * 3, "limit of 144 combinations"),
        ("MATCH (a)-[p*..12]->(b) WHERE " + "ALL(e IN p WHERE " * 9 + "e.n = 1" + ")" * 9, "1,000,000 terms"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(PatternError) as caught:
        parse(text)
    assert message in str(caught.value)
