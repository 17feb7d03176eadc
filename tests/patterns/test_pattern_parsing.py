"""What valid Cypher turns into."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import pyarrow as pa
import pytest

from mnemonic_store._patterns import parse
from mnemonic_store._patterns.ast import (
    Column,
    Constants,
    Edge,
    EdgeField,
    Literal,
    OneOf,
    Operation,
    Seconds,
    Untyped,
    VertexField,
)

PATH = "MATCH (a)-[x]->(b)-[y]->(c)"
PORT, TIME = EdgeField(0, "port"), EdgeField(0, "time")
MARCH = Seconds(1_709_251_200_000_000)


def op(operator, *operands):
    return Operation(operator, operands)


def conditions(where, **params):
    return parse(f"{PATH} WHERE {where}", params).conditions


def value(expression, **params):
    return parse(f"{PATH} RETURN {expression} AS value", params).columns[0].value


def column_names(text):
    return [column.name for column in parse(text).columns]


def test_vertices_and_edges_are_numbered_as_written():
    pattern = parse("MATCH (a)-[x]->()<-[y]-(c), (c)--(a)<-->(a)-->(d)")
    assert pattern.vertices == ("a", None, "c", "d")
    assert pattern.edges == (
        Edge("x", 0, 1, True),
        Edge("y", 2, 1, True),
        Edge(None, 2, 0, False),
        Edge(None, 0, 0, False),
        Edge(None, 0, 3, True),
    )


def test_labels_and_maps_become_conditions():
    pattern = parse("MATCH (a:Comp {os: 'bsd'})-[:TCP|:UDP|TCP {port: 22, `id.x`: true}]->(:`0`)")
    assert pattern.conditions == (
        op("=", VertexField(0, "label"), Literal("Comp")),
        op("=", VertexField(0, "os"), Literal("bsd")),
        OneOf(EdgeField(0, "label"), Constants(("TCP", "UDP"))),
        op("=", PORT, Literal(22)),
        op("=", EdgeField(0, "id.x"), Literal(True)),
        op("=", VertexField(1, "label"), Literal("0")),
    )


def test_several_match_clauses_make_one_pattern():
    split = parse("MATCH (a)-[x]->(b) WHERE x.port = 1 MATCH (b)-[y]->(c) WHERE y.port = 2")
    whole = parse(f"{PATH} WHERE x.port = 1 AND y.port = 2")
    assert (split.vertices, split.edges, split.conditions) == (whole.vertices, whole.edges, whole.conditions)


def test_case_comments_and_layout_do_not_matter():
    pattern = parse("\ufeff// relay\nmatch (a) - [x] -> (b) /* any\nlabel */ wHeRe x . port<-1 // low\n within 1H;")
    assert pattern.conditions == (op("<", PORT, Literal(-1)),)
    assert pattern.within == 3_600_000_000


@pytest.mark.parametrize("word", ["match", "in", "AND", "not", "null", "true", "limit", "exists", "order", "nothing"])
def test_keywords_are_ordinary_attributes_labels_and_columns(word):
    pattern = parse(f"MATCH (a)-[x:{word} {{{word}: 1}}]->(b) WHERE x.{word} IS NULL RETURN a AS {word}")
    field = EdgeField(0, word)
    assert pattern.conditions == (
        op("=", EdgeField(0, "label"), Literal(word)),
        op("=", field, Literal(1)),
        op("is null", field),
    )
    assert pattern.columns == (Column(word, VertexField(0, "name")),)


def test_a_variable_may_start_like_a_keyword():
    assert parse("MATCH (note)-[inner]->(order) WHERE note <> order AND inner.port = 1").vertices == ("note", "order")


@pytest.mark.parametrize(
    ("short", "spelled_out"),
    [
        ("NOT x.p = 1 AND x.q = 2 OR x.r = 3", "((NOT (x.p = 1)) AND (x.q = 2)) OR (x.r = 3)"),
        ("1 + 2 * -x.p % 3 - 4 / 5", "(1 + ((2 * (-x.p)) % 3)) - (4 / 5)"),
        ("x.p + 1 IN [2] = x.q IS NULL", "((x.p + 1) IN [2]) = (x.q IS NULL)"),
        ("1 < x.p <= y.p != 4", "1 < x.p AND x.p <= y.p AND y.p <> 4"),
        ("x.p IS NOT NULL", "NOT (x.p IS NULL)"),
        ("x.p IN [1, y.p, 2]", "x.p IN [1, 2] OR x.p = y.p"),
        ("a = b", "a.name = b.name"),
        ("x <> y", "x.id <> y.id"),
        ("a IN [b, c]", "a.name = b.name OR a.name = c.name"),
    ],
)
def test_precedence_and_shorthands(short, spelled_out):
    assert value(short) == value(spelled_out)


@pytest.mark.parametrize(
    "operator", ["=", "<>", "<", "<=", ">", ">=", *"+-*/%", "starts with", "ends with", "contains"]
)
def test_binary_operators(operator):
    assert value(f"x.port {operator} 2") == op(operator, PORT, Literal(2))


def test_unary_operators():
    assert value("NOT ABS(-x.port) IS NULL") == op("not", op("is null", op("abs", op("negate", PORT))))


def test_and_and_or_are_flat():
    assert len(conditions("x.p = 1 AND (x.q = 1 AND (1 < x.r < 3))")) == 4
    (choice,) = conditions(" OR ".join(f"x.port = {port}" for port in range(3_000)))
    assert len(choice.operands) == 3_000


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("0", Literal(0)),
        ("1.0", Literal(1.0)),
        (".5e1", Literal(5.0)),
        ("9223372036854775807", Literal(2**63 - 1)),
        ("-9223372036854775808", Literal(-(2**63))),
        ("9223372036854775808", Literal(2.0**63)),
        ("1" + "0" * 100, Literal(1e100)),
        ("TRUE", Literal(True)),
        ("false", Literal(False)),
        ("null", Literal(None)),
        ("500ms", Seconds(500_000)),
        ("-1.5m", Seconds(-90_000_000)),
        (r"'it\'s \\ \n // é'", Literal("it's \\ \n // é")),
        (r'"\u00e9\ud83d\ude00\U0001F600"', Literal("é😀😀")),
    ],
)
def test_literals(written, expected):
    assert value(written) == expected


def test_a_label_test_is_the_plain_comparison_where_false_and_missing_are_alike():
    assert conditions("a:Comp OR x:TCP|UDP") == conditions("a.label = 'Comp' OR x.label IN ['TCP', 'UDP']")
    assert value("NOT a:Comp") == op("not", op("has label", value("a.label = 'Comp'")))


def test_a_date_is_a_time_beside_a_time_and_either_beside_an_attribute():
    assert conditions("'2024-03-01' <= x.time") == (op("<=", MARCH, TIME),)
    assert conditions("x.time IN ['2024-03-01T01:00:00+01:00']") == (OneOf(TIME, Constants((MARCH,))),)
    assert conditions("x.time + 1s > '2024-03-01'") == (op(">", op("+", TIME, Seconds(1_000_000)), MARCH),)
    assert conditions("x.port = '2024-03-01'") == (op("=", PORT, Untyped(MARCH.micros // 10**6, "2024-03-01")),)
    assert conditions("x.label = '2024-03-01'")[0].operands[1] == Literal("2024-03-01")


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (1, Literal(1)),
        (True, Literal(True)),
        (None, Literal(None)),
        (2**64, Literal(2.0**64)),
        ("' OR true //", Literal("' OR true //")),
        (np.int32(7), Literal(7)),
        (np.float64(0.5), Literal(0.5)),
        (np.timedelta64(5_000, "ns"), Seconds(5)),
        (pa.scalar("a"), Literal("a")),
        (timedelta(seconds=-2), Seconds(-2_000_000)),
        (datetime(2024, 3, 1, tzinfo=UTC), MARCH),
        (date(2024, 3, 1), MARCH),
    ],
)
def test_a_parameter_is_a_literal(given, expected):
    assert value("$given", given=given, unused=object()) == expected


@pytest.mark.parametrize("collect", [list, tuple, set, np.array, pa.array])
def test_a_list_parameter(collect):
    assert conditions("x.port IN $ports", ports=collect([22, 80])) == (OneOf(PORT, Constants((22, 80))),)


def test_a_long_list_parameter_is_one_condition():
    (condition,) = conditions("a.name IN $names", names=[f"host{n}" for n in range(100_000)])
    assert len(condition.values.items) == 100_000


@pytest.mark.parametrize(
    ("written", "given"), [("90", None), ("1.5m", None), ("$d", 90), ("$d", "90s"), ("$d", timedelta(seconds=90))]
)
def test_within(written, given):
    assert parse(f"{PATH} WITHIN {written}", {"d": given}).within == 90_000_000


def test_default_columns_are_the_named_vertices_and_edges():
    assert column_names("MATCH (a)-[x]->()-->(c)") == ["a", "c", "x.id", "x.time"]
    assert column_names("MATCH ()-->()") == []


def test_return_star_keeps_the_default_columns():
    plain, star = parse(PATH), parse(f"{PATH} RETURN *")
    assert star.columns == plain.columns
    assert (plain.all_fields, star.all_fields) == (False, True)


def test_column_names():
    names = column_names(f"{PATH} RETURN a, b AS to, x, y AS hop, x.`id.h`, (x.p + 1) * 2 // doubled\n, abs(x.p);")
    assert names == ["a", "to", "x.id", "x.time", "hop.id", "hop.time", "x.id.h", "(x.p + 1) * 2", "abs(x.p)"]
