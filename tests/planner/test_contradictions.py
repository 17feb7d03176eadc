"""A new standing query that could never fire is refused."""

import pytest

import mnemonic_store as ms
from mnemonic_store._patterns import parse
from mnemonic_store._patterns.literals import UntypedText
from mnemonic_store._patterns.rewrite import has_span_with_unit
from mnemonic_store._planner.contradictions import check_can_fire
from mnemonic_store._planner.options import QueryOptions
from mnemonic_store._planner.spec import QuerySpec

TWO = "MATCH (a)-[x]->(b)-[y]->(c)"
HOUR = 3_600_000_000


def check(pattern, semantics=None, **params):
    check_can_fire(QuerySpec.asked(parse(pattern, params), semantics, QueryOptions()), HOUR)


@pytest.mark.parametrize(
    ("pattern", "words"),
    [
        (f"{TWO} WHERE x.user = NULL", "IS NULL"),
        (f"{TWO} WHERE x.port = 22 OR null <> x.user", "IS NOT NULL"),
        (f"{TWO} WHERE x.port > $nothing", "null"),
        (f"{TWO} WHERE NOT x.port IN [22, null]", "leave the null out"),
        (f"{TWO} WHERE x.time < y.time AND y.time <= x.time", "x.time < y.time"),
        (f"{TWO}-[z]->(d) WHERE x.time < y.time < z.time < x.time", "no times meet"),
        (f"{TWO} WHERE y.time > x.time + 10m WITHIN 10m", "within 10m"),
        (f"{TWO} WHERE y.time - x.time > 1h", "window of 1h"),
        (f"{TWO} WHERE x.time < x.time", "x.time < x.time"),
        (f"{TWO} WHERE x.id < y.id AND x.id > y.id", "at once"),
        (f"{TWO} WHERE a = c", "homomorphism"),
        (f"{TWO} WHERE x = y", "homomorphism"),
        ("MATCH (a:Comp)-[x]->(b), (a:IP|User)-[y]->(c)", r":A\|B"),
        (f"{TWO} WHERE x.port = 22 AND x.port = 80", "x.port = 80"),
        (f"{TWO} WHERE x.port IN [22, 80] AND x.port > 80", "at once"),
        (f"{TWO} WHERE 1024 < x.port <= 1024", "at once"),
        (f"{TWO} WHERE x.port = 22 AND NOT x.port = 22", "at once"),
        (f"{TWO} WHERE x.time > '2024-03-01' AND x.time < '2024-02-01'", "at once"),
        (f"{TWO} WHERE x.user IS NULL AND x.user = y.user", "at once"),
        (f"{TWO} WHERE a.name = 7 AND a.name = '007'", "at once"),
        (f"{TWO} WITH a, count(*) AS n WHERE n = 0 RETURN a", "only while it has a match"),
        (f"{TWO} WITH a, count(DISTINCT c) AS n WHERE n < 1 RETURN a", "only while it has a match"),
        ("MATCH (a)-[p*1..3]->(b) WHERE size(p) > 3", "no length"),
        (f"{TWO} WHERE y.time - x.time > 5m WINDOW 5m", "query's window of 5m"),
        (f"{TWO} WHERE toLower(a.name) = 'Admin'", "no letter of the other case"),
        (f"{TWO} WHERE ANY(s IN ['.exe'] WHERE toUpper(x.file) ENDS WITH s)", "no letter of the other case"),
        (f"{TWO} WHERE right(a.name, 3) IN ['.exe']", "at most 3 characters"),
        (f"{TWO} WHERE size(a.name) > 5 AND size(a.name) < 3", "at once"),
        (f"{TWO} WHERE a.name =~ $nothing", "null"),
        (f"{TWO} WHERE COUNT {{ (a)-->() }} < 0", "never below 0"),
        (f"{TWO} CALL (a) {{ (a)-->() RETURN count(*) AS n }} WITH n WHERE n > 5 AND NOT n > 2", "at once"),
        (f"{TWO} WITH a, b, count(*) AS n WITH a, count(*) AS m WHERE m = 0", "NOT EXISTS"),
        (f"{TWO} WHERE NOT EXISTS {{ (a)-[z:T]->() WHERE z.label = 'U' }}", "a subquery can never match"),
        (f"{TWO} WHERE NOT EXISTS {{ (a)-[z]->() WHERE z.time < x.time WITHIN 1m AFTER x }}", "span AFTER"),
    ],
)
def test_refused(pattern, words):
    with pytest.raises(ms.PatternError, match=words):
        check(pattern, nothing=None)


@pytest.mark.parametrize(
    "pattern",
    [
        "MATCH (a)-[p*1..2]->(b) WITHIN 5m",
        "MATCH (a)-[p*1..3]->(b) WHERE size(p) < 2",
        "MATCH (a)-[p*1..3]->(b) WHERE ALL((e, f) IN steps(p) WHERE e.time + 1m < f.time) WITHIN 90s",
        f"{TWO} WHERE x.time <= y.time AND y.time <= x.time WITHIN 0",
        f"{TWO} WHERE y.time - x.time >= 1h",
        f"{TWO} WHERE 22 <= x.port <= 22 AND x.port IN [22.0, 80, null] AND y.port = 80 AND x.port <> 23",
        f"{TWO} WHERE x.port = 22 OR x.port = 80",
        f"{TWO} WHERE x.port = 22 OR x.port = $nothing",
        f"{TWO} WHERE a.name = 7 AND a.name = '7' AND x.user IS NULL AND y.user = 'ann'",
        f"{TWO} WHERE ($nothing IS NULL OR x.port = $nothing) AND a.name IN $none_yet AND $is_on",
        f"{TWO} WITH a, count(x.user) AS n, sum(x.size) AS s WHERE n = 0 AND s < 0 RETURN a",
        f"{TWO} WITH a, count(*) AS n WHERE n < 2 RETURN a",
        f"{TWO} WHERE toLower(a.name) IN ['Admin', 'root'] AND NOT toLower(b.name) = 'Admin'",
        f"{TWO} WHERE coalesce($nothing, x.port) = 22 AND CASE WHEN x.ok THEN true END",
        f"{TWO} WHERE COUNT {{ (a)-[z]->() WHERE z.time <= x.time WITHIN 1m AFTER x }} = 0",
        f"{TWO} WITH a, b, count(*) AS n WHERE n > 5 WITH a, count(*) AS m WHERE m < 3",
    ],
)
def test_taken(pattern):
    check(pattern, nothing=None, none_yet=[], is_on=False)


def test_one_vertex_may_stand_twice_under_homomorphism():
    check(f"{TWO} WHERE a = c AND x = y", "homomorphism")


def test_under_cypher_one_edge_may_stand_only_in_two_clauses():
    check("MATCH (a)-[x]->(b) MATCH (b)-[y]-(c) WHERE a = c AND x = y", "cypher")
    with pytest.raises(ms.PatternError, match="a MATCH of its own"):
        check(f"{TWO} WHERE x = y", "cypher")


@pytest.mark.parametrize(
    ("clauses", "expected"),
    [
        ("WITHIN 1h", True),
        ("WITHIN $span", True),
        ("WITHIN 3600", False),
        ("WITHIN $number", False),
        ("WHERE x.time - y.time < 30s", True),
        ("WHERE x.ok OR abs(x.time - y.time) < $span", True),
        ("WHERE x.time >= '2024-03-01'", True),
        ("WHERE x.time - y.time < 30 AND x.duration > 30s", False),
        ("WHERE x.time < y.time OR x.duration > $span", False),
        ("WITH a, sum(y.time - x.time) AS waited WHERE waited > 1h RETURN a", True),
        ("RETURN x.time - x.time % 1h AS hour, count(*)", True),
    ],
)
def test_a_span_with_a_unit(clauses, expected):
    params = {"span": UntypedText("10m"), "number": UntypedText("1e3")}
    assert has_span_with_unit(parse(f"{TWO} {clauses}", params)) == expected
