"""What cannot use its values is found from the pattern and the store's types alone."""

import pytest

import mnemonic_store as ms
from mnemonic_store._patterns import parse
from mnemonic_store._patterns.literals import UntypedText
from mnemonic_store._planner.options import QueryOptions
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._planner.type_check import type_errors

EDGE_TYPES = {"port": "integer", "score": "float", "Amount": "text", "ok": "boolean", "empty": "unknown"}
VERTEX_TYPES = {"opened": "text", "port": "text"}
MATCH = "MATCH (a)-[x]->(b)-[p*1..2]->(c)"


def spec_of(clauses, **params):
    return QuerySpec.asked(parse(f"{MATCH} {clauses}", params), None, QueryOptions())


def problems_in(clauses, names_are_integers=False, **params):
    return type_errors(
        QuerySpec(parse(f"{MATCH} {clauses}", params), "isomorphism"), EDGE_TYPES, VERTEX_TYPES, names_are_integers
    )


@pytest.mark.parametrize(
    ("clauses", "attributes", "words"),
    [
        ("WHERE x.Amount > 100", "Amount", ["'Amount' is text", "--types Amount=float", "'100' in quotes"]),
        ("WHERE 100 <> x.amount", "Amount", ["Amount=float"]),
        ("WHERE x.port = '22'", "port", ["'port' is integer", "port=text", "22 without quotes"]),
        ("WHERE x.port IN [22, 'ssh']", "port", ["compares a number with text"]),
        ("WHERE x.port IN [22, x.Amount]", "Amount port", ["Amount=float", "port=text"]),
        ("WHERE x.time - a.opened < 30d", "opened", ["vertex attribute 'opened'", "opened=time"]),
        ("WHERE x.port = a.port", "port port", ["edge attribute 'port' is integer", "vertex attribute 'port' is text"]),
        ("WHERE x.port STARTS WITH '2'", "port", ["port=text"]),
        ("WHERE cidr(x.score, '10.0.0.0/8')", "score", ["'score' is float"]),
        ("WHERE x.ok = 1", "ok", ["true or false"]),
        ("WHERE x.ok = 'true'", "ok", ["true without quotes"]),
        ("WHERE x.Amount = true", "Amount", ["Amount=boolean"]),
        ("WHERE x.port", "port", ["a condition needs a boolean"]),
        ("WHERE x.ok OR NOT x.Amount", "Amount", ["needs a boolean"]),
        ("WHERE ALL(e IN p WHERE e.Amount > 5)", "Amount", ["Amount=float"]),
        ("WHERE NOT ALL((e, f) IN steps(p) WHERE e.ok < f.port)", "ok port", ["a boolean with a number"]),
        ("RETURN -x.Amount", "Amount", ["Amount=float"]),
        ("RETURN x.Amount + x.port", "Amount", ["needs a number"]),
        ("WHERE x.Amount + x.Amount > 5", "Amount", ["Amount=float"]),
        ("WHERE toLower(x.port) = 'a'", "port", ["toString()", "port=text"]),
        ("WHERE x.port =~ '2.'", "port", ["port=text"]),
        ("WHERE sqrt(x.Amount) > 1", "Amount", ["Amount=float"]),
        ("WHERE x.ok XOR x.port", "port", ["needs a boolean"]),
        ("WHERE coalesce(x.port, 'none') = 'none'", "port", ["mixes a number with text"]),
        ("RETURN CASE WHEN x.port THEN 1 END", "port", ["needs a boolean"]),
        ("WHERE x.port IN split(x.Amount, ',')", "port", ["compares a number with text"]),
        ("WHERE 'a' IN x.Amount", "Amount", ["needs a list", "split()"]),
        ("WHERE ANY(s IN ['2'] WHERE x.port ENDS WITH s)", "port", ["port=text"]),
        ("WHERE ANY(s IN split(a.name, '.') WHERE s > x.port)", "port", ["compares text with a number"]),
        ("WHERE [a.name, x.port] IN [['u', 'ssh']]", "port", ["compares a number with text"]),
        ("WHERE size(a.name) = '5'", "", ["5 without quotes"]),
        ("WHERE left(a.name, size(a.name) / 2) = 'a'", "", ["needs an integer", "toInteger()"]),
        ("WHERE right(a.name, -1) = 'a'", "", ["an integer from 0 up"]),
        ("RETURN a, stDev(x.Amount)", "Amount", ["stDev(x.Amount)"]),
        ("WITH a, max(x.Amount) AS m WITH count(*) AS n, avg(m) AS s RETURN s", "Amount", ["Amount=float"]),
        ("WITH a, collect(x.port) AS l WHERE l = 22 RETURN a", "", ["needs one value", "size()"]),
        ("WITH a, collect(x.port) AS l WHERE 'ssh' IN l RETURN a", "port", ["compares text with a number"]),
        ("WHERE EXISTS { (a)-[y]->() WHERE y.Amount > x.port }", "Amount port", ["y.Amount > x.port"]),
        ("CALL (a) { (a)-[y]->() RETURN min(y.Amount) AS m } WITH m WHERE m > 1", "Amount", ["Amount=float"]),
        ("RETURN a, sum(x.Amount)", "Amount", ["sum(x.Amount)", "Amount=float"]),
        ("RETURN a, sum(x.ok)", "ok", ["sum(CASE WHEN"]),
        ("RETURN a, count(DISTINCT x.Amount * 2)", "Amount", ["Amount=float"]),
        ("WITH x.Amount AS v, count(*) AS n WHERE n > v RETURN v", "Amount", ["Amount=float"]),
        ("WHERE a.name > 9", "", ["Names are text", "'9' in quotes"]),
        ("WHERE a.name = x.port", "port", ["port=text"]),
    ],
)
def test_an_error_names_the_attribute_its_type_and_the_remedy(clauses, attributes, words):
    (problem,) = problems_in(clauses)
    assert sorted([*problem.edge_attributes, *problem.vertex_attributes]) == attributes.split()
    assert [word for word in words if word not in problem.message] == []


@pytest.mark.parametrize(
    "clauses",
    [
        "WHERE x.port = x.score AND x.port IN [22, 2.5, 1m] AND x.time > x.port + 1h",
        "WHERE a.name = 7 AND a.label IN [3, 'Comp'] AND x.label <> 5 AND a.name < b.name AND a <> b",
        "WHERE x.later > 5 AND x.empty STARTS WITH 'a' AND x.later IS NULL OR x.Amount IS NULL",
        "WHERE x.ok AND x.ok = (x.port > 5) AND NOT a:Comp",
        "WHERE x.score > '2024-03-01' AND a.opened > '2024-03-01'",
        "RETURN p.Amount, count(x.Amount), count(DISTINCT x.ok), sum(x.score * size(p))",
    ],
)
def test_values_that_fit_are_no_error(clauses):
    assert problems_in(clauses) == []


@pytest.mark.parametrize(
    ("condition", "fits"),
    [
        ("a.name = '7' AND a.name > 9 AND a.name STARTS WITH '1' AND a.name + 1 = x.port", True),
        ("a.name > 'm'", False),
        ("a.name = x.Amount", False),
        ("cidr(a.name, '10.0.0.0/8')", False),
    ],
)
def test_integer_names(condition, fits):
    assert problems_in(f"WHERE {condition}", names_are_integers=None) == []
    assert (problems_in(f"WHERE {condition}", names_are_integers=True) == []) == fits


def test_a_name_that_two_attributes_could_mean_has_no_type():
    assert type_errors(spec_of("WHERE x.size > 5"), {"Size": "text", "SIZE": "text"}, {}) == []


@pytest.mark.parametrize(
    ("clauses", "word"),
    [
        ("WITH a, sum(x.result = 'fail') AS n RETURN a", "CASE"),
        ("WITH a, count(*) AS n WHERE n > '5' RETURN a", "5 without quotes"),
        ("WITH a, count(*) AS n WHERE n RETURN a", "needs a boolean"),
        ("WHERE x.label > 5", "Labels are text"),
        ("WHERE a.name = 7.5", "number in quotes"),
        ("WHERE a.name CONTAINS 7", "'7' in quotes"),
        ("WHERE x.id = '3'", "3 without quotes"),
        ("WHERE x.port + 1", "Compare it"),
        ("WHERE (x.port > 1) > 5", "a boolean with a number"),
    ],
)
def test_what_no_input_could_mend_is_refused_without_a_store(clauses, word):
    with pytest.raises(ms.PatternError, match=word):
        spec_of(clauses)


def test_an_untyped_parameter_is_an_error_only_if_no_reading_fits():
    numbers, words = [UntypedText("22"), UntypedText("080")], [UntypedText("port"), UntypedText("22")]
    assert problems_in("WHERE x.port IN $v AND x.Amount IN $v AND a.name IN $v", v=numbers) == []
    assert problems_in("WHERE x.port > $v AND $v < x.Amount AND a.name < $v", v=numbers[0]) == []
    for condition, value in [("x.port IN $v", words), ("x.port = $v", words[0]), ("x.ok IN $v", numbers)]:
        assert len(problems_in(f"WHERE {condition}", v=value)) == 1
    (problem,) = problems_in("WHERE x.port IN $v", v=[*numbers * 10, UntypedText("Total")])
    assert "`'Total'`, which is not a number" in problem.message
