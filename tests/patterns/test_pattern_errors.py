"""Mistakes, unsupported Cypher and limits: each is refused by name."""

import pytest

from mnemonic_store import PatternError
from mnemonic_store._patterns import parse

EDGE = "MATCH (a)-[x]->(b)"


def refusal(text, params=None):
    with pytest.raises(PatternError) as caught:
        parse(text, params)
    return str(caught.value)


def test_a_syntax_error_shows_the_line_and_a_caret():
    assert refusal(f"{EDGE}\nWHERE x.port > )\nWITHIN 1h").splitlines() == [
        "line 2, column 16: expected a value, but found `)`",
        "    WHERE x.port > )",
        "                   ^",
    ]


def test_an_early_end_is_shown_after_the_last_word():
    assert refusal("MATCH (a)-[x]->(b // open\n\n").splitlines()[1:] == [
        "    MATCH (a)-[x]->(b // open",
        " " * 21 + "^",
    ]


def test_a_long_line_is_cut_and_escapes_stay_off_the_terminal():
    _, line, caret = refusal(f"{EDGE} WHERE {'x.p = 1 AND ' * 500}\x1b[2J{' ' * 500}x").splitlines()
    assert len(line) < 140
    assert line[len(caret) - 1 :].startswith("?[2J")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" // nothing", "the pattern is empty"),
        ("(a)-->(b)", "expected MATCH"),
        ("MATCH (a)", "no edge"),
        ("MATCH (a)-->(b), (c)-->(d)", "column 18: the pattern is not connected"),
        ("MATCH (a)-[x]->(b)-[x]->(c)", "`x` already names an edge"),
        ("MATCH (a)-[a]->(b)", "`a` already names a vertex"),
        ("MATCH (a)-[x]->(b)-->(x)", "`x` already names an edge"),
        ("MATCH (null)-->(b)", "null is a keyword"),
        ("MATCH (a:0)-->(b)", "backticks"),
        ("MATCH (host)-->(b) WHERE hots.os = 1", "unknown variable `hots`: did you mean `host`?"),
        (f"{EDGE} WHERE x.label = TCP", "a text needs quotes"),
        (f"{EDGE} WHERE x.id.orig_h = 1", "backticks"),
        (f"{EDGE} WHERE x.p = 1 ANDx.q = 2", "found `ANDx`"),
        (f"{EDGE} WHERE a = 'Comp1'", "like a.name"),
        (f"{EDGE} WHERE a IN ['Comp1']", "like a.name"),
        (f"{EDGE} WHERE x + 1 = 2", "like x.id"),
        (f"{EDGE} WHERE a = x", "a vertex is compared with an edge"),
        (f"{EDGE} WHERE x.p = 'open", "quote is never closed"),
        (f"{EDGE} WHERE x.p = 1 /* open", "comment is never closed"),
        (rf"{EDGE} WHERE x.p = 'C:\dir'", r"\d is not an escape"),
        (rf"{EDGE} WHERE x.p = '\ud800'", "half a surrogate pair"),
        (f"{EDGE} WHERE x.p = '\ud800'", "save the pattern as UTF-8"),
        (f"{EDGE} WHERE a.name = 007", "leading zero"),
        (f"{EDGE} WHERE x.p = 1e999", "not a finite number"),
        (f"{EDGE} WHERE x.p = {'9' * 5_000}", "not a finite number"),
        (f"{EDGE} WHERE x.time > 'yesterday'", "not a date"),
        (f"{EDGE} WHERE x.time > '2024-13-01'", "not a date"),
        (f"{EDGE} WHERE abs(1, 2) = 1", "abs() takes one value"),
        (f"{EDGE} WITH a, count(*) AS n WITHIN 1h", "WITHIN is out of place: the order is"),
        (f"{EDGE} RETURN a WHERE x.p = 1", "WHERE is out of place"),
        (f"{EDGE} WHERE toLowr(a.name) = 'c'", "did you mean toLower()?"),
        (f"{EDGE} WHERE a.name =~ '(?=a)'", "column 36: this regular expression cannot be read"),
        (f"{EDGE} WHERE x.p = [1]", "this is a list"),
        (f"{EDGE} RETURN a['name']", "write x.port for an attribute"),
        (f"{EDGE} RETURN left(a.name)", "left() takes two values"),
        (f"{EDGE} RETURN CASE WHEN x.p THEN 1", "END"),
        (f"{EDGE} WITHIN 2weeks", "the units are"),
        (f"{EDGE} WITHIN 1e30", "not a duration"),
        (f"{EDGE} RETURN a, b AS a", "two columns are named `a`"),
        (f"{EDGE} RETURN x, x.id", "two columns are named `x.id`"),
        (f"{EDGE} RETURN a AS _event", "`_event`"),
        ("MATCH (_event)-->(b)", "`_event`"),
        (b"MATCH (a)-->(b)", "a pattern is text"),
    ],
)
def test_mistakes(text, message):
    assert message in refusal(text)


@pytest.mark.parametrize(
    ("clause", "params", "message"),
    [
        ("WHERE a.name IN $admins", {}, "`$admins` has no value: give it with params="),
        ("WHERE a.name IN $admins", {"admin": []}, "did you mean `$admin`?"),
        ("WHERE a.name IN $p", {"p": "root"}, "IN needs a list"),
        ("WHERE a.name = $p", {"p": ["root"]}, "this is a list, and one value is needed"),
        ("WHERE a.name IN $p", {"p": [["root"]]}, "list of lists"),
        ("WHERE a.name = $p", {"p": b"root"}, "holds a bytes"),
        ("WHERE x.p = $p", {"p": float("nan")}, "not a finite number"),
        ("WHERE x.p = $p", {"p": 10**400}, "not a finite number"),
        ("WITHIN $p", {"p": -1}, "not a duration"),
        ("WITHIN $p", ["p"], "give a dict"),
    ],
)
def test_parameter_mistakes(clause, params, message):
    assert message in refusal(f"{EDGE} {clause}", params)


@pytest.mark.parametrize(
    ("text", "form"),
    [
        (f"OPTIONAL {EDGE}", "OPTIONAL MATCH"),
        (f"{EDGE} optional match (b)-->(c)", "OPTIONAL MATCH"),
        ("CREATE (a)-[:KNOWS]->(b)", "CREATE"),
        (f"{EDGE} SET a.seen = true", "SET"),
        (f"{EDGE} DETACH DELETE a", "DETACH DELETE"),
        (f"{EDGE} RETURN a UNION {EDGE} RETURN a", "UNION"),
        (f"UNWIND [1] AS n {EDGE}", "UNWIND"),
        (f"{EDGE} WHERE x.p NOT IN [1]", "NOT IN"),
        (f"{EDGE} WHERE x.p == 1", "=="),
        (f"{EDGE} WHERE type(x) = 'TCP'", "type()"),
        (f"{EDGE} RETURN *, a", "RETURN * with other columns"),
        ("MATCH p = (a)-->(b)", "a path variable"),
        ("MATCH p = shortestPath((a)-[*]-(b))", "shortestPath()"),
        ("MATCH (a:A:B)-->(b)", "a second label"),
        ("MATCH (a:!A)-->(b)", "a label expression"),
        ("MATCH (a WHERE a.p = 1)-->(b)", "WHERE inside a vertex or an edge"),
        ("MATCH (a)-->{1,3}(b)", "a quantified path"),
        ("MATCH ((a)-->(b)){1,3}", "a quantified path"),
        ("MATCH (a) ((c)-->(d))+ (b)", "a quantified path"),
        ("MATCH ANY SHORTEST (a)-->(b)", "a shortest path"),
        ("MATCH (a)-[*SHORTEST 1..3]->(b)", "a shortest path"),
        ("MATCH TRAIL (a)-->(b)", "a path mode"),
        ("MATCH (a)->(b)", "an edge with one dash"),
        ("MATCH (a:$label)-->(b)", "a parameter as a label, a map or a length"),
        ("MATCH (a)-[*1..$n]->(b)", "a parameter as a label, a map or a length"),
        (f"WITH 1 AS n {EDGE}", "WITH before MATCH"),
        (f"{EDGE} WITH a MATCH (a)-->(c)", "MATCH after WITH"),
        (f"{EDGE}; {EDGE}", "a second statement"),
        (f"{EDGE} RETURN a, count(*) GROUP BY a", "GROUP BY"),
        (f"{EDGE} RETURN a, count(*) AS n HAVING n > 1", "HAVING"),
        (f"{EDGE} WHERE x.p IS TRUE", "IS with anything but NULL"),
        (f"{EDGE} RETURN [n IN [1] | n]", "a list comprehension"),
        (f"{EDGE} RETURN a {{.name}}", "a map"),
        (f"{EDGE} RETURN apoc.text.join(a.name)", "a function with a dot in its name"),
        (f"{EDGE} WHERE !x.ok", "!"),
        (f"{EDGE} WHERE exists(x.port)", "exists()"),
        (f"{EDGE} WHERE x.p IN range(1, 5)", "range()"),
        (f"{EDGE} WHERE single(p IN [1] WHERE p = x.p)", "SINGLE()"),
        (f"{EDGE} RETURN split(a.name, '.')[1..]", "a slice"),
        (f"{EDGE} RETURN split(a.name, '.')[..2]", "a slice"),
        (f"{EDGE} RETURN [n IN [1] WHERE n > 0]", "a list comprehension"),
        (f"{EDGE} RETURN COLLECT {{ MATCH (a)-->(c) RETURN c }}", "COLLECT { }"),
        (f"{EDGE} CALL {{ WITH a MATCH (a)-->() RETURN count(*) AS n }}", "CALL without a list of names"),
        (f"{EDGE} CALL db.labels()", "a procedure"),
        (f"{EDGE} WHERE EXISTS {{ (b)-->(c) WHERE (c)-->() }}", "a subquery inside a subquery"),
        (f"{EDGE} WHERE EXISTS {{ (b)-->(c) WINDOW 1h }}", "WINDOW inside a subquery"),
        (f"{EDGE} WHERE EXISTS {{ (b)-->(c) WITH c }}", "WITH inside a subquery"),
        (f"{EDGE} WHERE EXISTS {{ (b)-->(c) RETURN c LIMIT 1 }}", "ORDER BY, SKIP or LIMIT inside a subquery"),
        (f"{EDGE} WHERE COUNT {{ (b)-->(c) RETURN DISTINCT c }} > 1", "DISTINCT inside COUNT { }"),
        (f"{EDGE} WHERE EXISTS {{ (b)-->(c) RETURN count(c) }}", "an aggregate inside EXISTS { } or COUNT { }"),
        (f"{EDGE} WHERE ANY(n IN [1] WHERE (b)-[{{p: n}}]->())", "a subquery on each item of a list or a path"),
        ("MATCH ()-[p*2]->() WHERE ALL(v IN nodes(p) WHERE (v)-->())", "a subquery on each item of a list or a path"),
    ],
)
def test_unsupported_cypher_is_refused_by_name(text, form):
    assert f": {form} is not supported: " in refusal(text)


def padded(size):
    return f"{EDGE} //".ljust(size, "x")


@pytest.mark.parametrize(
    ("make", "most", "far_beyond", "name"),
    [
        (lambda n: "MATCH (a)" + "-->(a)" * n, 64, 150_000, "64 edges"),
        (lambda n: "MATCH ()" + "-->()" * (n - 1), 32, 60, "32 vertices"),
        (lambda n: f"{EDGE} WHERE {'(' * n}x.p{')' * n}", 64, 400_000, "64 levels of nesting"),
        (lambda n: f"{EDGE} WHERE {'NOT ' * n}x.p", 64, 200_000, "64 levels of nesting"),
        (lambda n: f"{EDGE} RETURN {'-' * n}x.p", 64, 900_000, "64 levels of nesting"),
        (lambda n: f"{EDGE} RETURN {'abs(' * n}x.p{')' * n}", 64, 150_000, "64 levels of nesting"),
        (lambda n: f"{EDGE} RETURN x.p{'+1' * n} AS total", 64, 400_000, "64 levels of nesting"),
        (lambda n: f"{EDGE} WHERE x.p{' IS NOT NULL' * n}", 32, 50_000, "64 levels of nesting"),
        (lambda n: f"{EDGE} RETURN {', '.join(f'x.p{i}' for i in range(n))}", 256, 1_000, "256 attributes"),
        (lambda n: f"MATCH (a:{'L' * n})-->(b)", 4_096, 900_000, "4,096 bytes"),
        (lambda n: f"{EDGE} RETURN {'CASE WHEN x.p THEN ' * n}1{' END' * n}", 64, 40_000, "64 levels of nesting"),
        (lambda n: f"{EDGE} WITH x.p AS n {'WITH max(n) AS n ' * n}", 64, 500, "64 levels of nesting"),
        (padded, 1_000_000, 10_000_000, "1 MB of text"),
    ],
)
def test_limits(make, most, far_beyond, name):
    assert parse(make(most)).edges
    for size in (most + 1, far_beyond):
        assert f"limit of {name}" in refusal(make(size))


def test_an_expression_that_doubles_at_each_level_is_refused():
    assert "terms" in refusal(f"{EDGE} WHERE x.p{' IN [x.q, x.r]' * 30}")
