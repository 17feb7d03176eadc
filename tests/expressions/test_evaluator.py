"""The evaluator of expressions on columns, against Cypher's documented values and against naive twins."""

import random
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pytest

from mnemonic_store._expressions import Evaluator, Values, evaluator
from mnemonic_store._expressions.values import TIME, concatenated
from mnemonic_store._patterns.ast import (
    AnyOf,
    Constants,
    FitsOneOf,
    GroupField,
    InRanges,
    Item,
    Literal,
    OneOf,
    OneOfRows,
    Operation,
    Seconds,
    Untyped,
    UntypedConstants,
)

A, B = GroupField(0), GroupField(1)
TOP = 2**63 - 1


def column(items):
    return concatenated([Values.of(pa.array([i])) if isinstance(i, list) else Values.of_constants([i]) for i in items])


def evaluated(expression, *columns):
    given = [column(items) if isinstance(items, list) else items for items in columns]
    values = Evaluator(len(given[0]), lambda leaf: given[leaf.number]).values(expression)
    return [values.take(np.array([row])).array()[0].as_py() for row in range(values.count)]


def constant(value):
    return (
        Constants(tuple(value)) if isinstance(value, list) else value if isinstance(value, Seconds) else Literal(value)
    )


CASES = [
    ("+", 1, 2, 3),
    ("+", TOP, 1, 2.0**63),
    ("+", 1, 0.5, 1.5),
    ("+", "a", "b", "ab"),
    ("+", "pid:", 7, "pid:7"),
    ("+", "a", None, None),
    ("+", True, 1, None),
    ("+", Seconds(100_000), 0.2, 0.3),
    ("-", Seconds(3_000_000), 1, 2),
    ("*", 2**62, 2, 2.0**63),
    ("/", 7, 2, 3.5),
    ("/", 7, 0, None),
    ("%", -7, 2, -1),
    ("%", 7, 0, None),
    ("^", 2, 3, 8.0),
    ("^", -8, 0.5, None),
    ("^", 0, -1, None),
    ("negate", -TOP - 1, 2.0**63),
    ("abs", -2.5, 2.5),
    ("=", 1, 1.0, True),
    ("=", 2**53 + 1, 2.0**53, False),
    ("<", TOP, 2.0**63, True),
    ("=", Seconds(1_500_000), 1.5, True),
    ("=", 1, "1", False),
    ("<>", True, 1, True),
    ("<", 1, "1", None),
    ("<", "Z", "a", True),
    ("<", False, True, True),
    ("=", None, None, None),
    ("=", [1, 2], [1.0, 2.0], True),
    ("=", [1, 2], [1, None], None),
    ("=", [3, 2], [1, None], False),
    ("<>", [1], [1, 2], True),
    ("and", False, None, False),
    ("and", True, None, None),
    ("or", True, None, True),
    ("xor", True, False, True),
    ("xor", True, None, None),
    ("not", None, None),
    ("is null", None, True),
    ("is null", [], False),
    ("has label", None, False),
    ("starts with", "admin", "ad", True),
    ("ends with", "admin", "", True),
    ("contains", "admin", "mi", True),
    ("contains", 17, "1", None),
    ("=~", "admin", "a.m", False),
    ("=~", "admin", "x|a.*", True),
    ("=~", "ADMIN", "(?i)admin", True),
    ("=~", "admin\n", "admin", False),
    ("=~", "a", "a)|(b", None),
    ("toLower", "ÄB", "äb"),
    ("toLower", 7, None),
    ("toUpper", "straße", "STRASSE"),
    ("size", "añb", 3),
    ("size", [1, None], 2),
    ("trim", "\t a b ", "a b"),
    ("ltrim", " a ", "a "),
    ("rtrim", " a ", " a"),
    ("rtrim", "c3po42", "0123456789", "c3po"),
    ("toAddress", "::FFFF:10.0.0.1", "10.0.0.1"),
    ("toAddress", "0:0:0:0:0:ffff:a00:1", "10.0.0.1"),
    ("toAddress", "FE80:0:0:0:0:0:0:0001%4", "fe80::1"),
    ("toAddress", "10.0.0.256", None),
    ("toAddress", "-", None),
    ("left", "héllo", 2, "hé"),
    ("left", "héllo", TOP, "héllo"),
    ("left", "héllo", -1, None),
    ("right", "héllo", 4, "éllo"),
    ("right", "héllo", 9, "héllo"),
    ("right", "héllo", 0, ""),
    ("substring", "héllo", 1, "éllo"),
    ("substring", "héllo", 1, 3, "éll"),
    ("substring", "héllo", 9, 3, ""),
    ("replace", "a.b.c", ".", "\\1", "a\\1b\\1c"),
    ("replace", "aé", "", "-", "-a-é-"),
    ("split", "a,,b,", ",", ["a", "", "b", ""]),
    ("split", "", ",", [""]),
    ("split", "aé", "", ["a", "é"]),
    ("split", "a", None, None),
    ("[]", ["a", "b"], -1, "b"),
    ("[]", ["a", "b"], 2, None),
    ("[]", ["a", "b"], -3, None),
    ("[]", "ab", 0, None),
    ("in", "b", ["a", "b"], True),
    ("in", "c", ["a", None], None),
    ("in", 2.0, [1, 2], True),
    ("in", None, [], False),
    ("in", "a", None, None),
    ("list", 1, 2, [1, 2]),
    ("round", 2.5, 3.0),
    ("round", -2.5, -2.0),
    ("round", 0.49999999999999994, 0.0),
    ("round", 3, 3.0),
    ("round", 1.005, 2, 1.01),
    ("round", -1.55, 1, -1.6),
    ("round", 1250, -2, 1300.0),
    ("round", 1e300, 20, 1e300),
    ("floor", -0.5, -1.0),
    ("ceil", 0.1, 1.0),
    ("sqrt", -1, None),
    ("log", 0, None),
    ("log10", 1000, 3.0),
    ("exp", 0, 1.0),
    ("sign", -0.1, -1),
    ("toInteger", "007", 7),
    ("toInteger", "+7", 7),
    ("toInteger", "-42.9", -42),
    ("toInteger", str(TOP), TOP),
    ("toInteger", str(TOP + 1), None),
    ("toInteger", "4x", None),
    ("toInteger", 1e30, None),
    ("toInteger", True, 1),
    ("toInteger", Seconds(2_900_000), 2),
    ("toFloat", "1e3", 1000.0),
    ("toFloat", "+.5", 0.5),
    ("toFloat", "nan", None),
    ("toString", 1.0, "1.0"),
    ("toString", 12, "12"),
    ("toString", True, "true"),
    ("toString", Seconds(1_500_000), "1.5"),
    ("toBoolean", "TRUE", True),
    ("toBoolean", "yes", None),
    ("coalesce", None, "a", 1, "a"),
    ("coalesce", None, ["a"], ["b"], ["a"]),
    ("case", None, 1, True, "two", 3, "two"),
    ("case", True, None, 3, None),
    ("case", False, 1, 3.5, 3.5),
]


@pytest.mark.parametrize("case", CASES, ids=repr)
def test_an_operator_on_constants(case):
    operator, *operands, expected = case
    assert repr(evaluated(Operation(operator, tuple(map(constant, operands))), [0])) == repr([expected])


@pytest.mark.parametrize(("operator", "arity"), sorted({(case[0], len(case) - 2) for case in CASES}))
def test_an_operator_on_columns_whose_types_differ_from_row_to_row(operator, arity):
    *operands, expected = zip(
        *(case[1:] for case in CASES if case[0] == operator and len(case) == arity + 2), strict=True
    )
    operation = Operation(operator, tuple(map(GroupField, range(arity))))
    assert repr(evaluated(operation, *map(list, operands))) == repr(list(expected))
    assert evaluated(operation, *(column(items).take(np.arange(0)) for items in operands)) == []


def test_an_untyped_value_takes_the_type_of_the_other_side():
    assert evaluated(Operation("=", (A, Untyped(7, "007"))), [7, "007", "7", None]) == [True, True, False, None]
    assert evaluated(OneOf(A, UntypedConstants(("007",), (7,))), [7, "007", "7"]) == [True, True, False]


def test_lists_of_constants_follow_three_valued_logic():
    values = [1, 1.0, "a", "b", True, None]
    assert evaluated(OneOf(A, Constants((1, "a"))), values) == [True, True, True, False, False, None]
    assert evaluated(OneOf(A, Constants((1, None))), values) == [True, True, None, None, None, None]
    assert evaluated(InRanges(A, Constants(("10.0.0.0/8",))), ["10.1.1.1", "x", None]) == [True, False, None]
    assert evaluated(FitsOneOf(A, Constants(("a", None)), "contains"), ["ba", "b", 1]) == [True, None, None]
    assert evaluated(FitsOneOf(A, Constants(()), "contains"), ["a", None]) == [False, False]


def test_pairs():
    pairs = OneOfRows((A, B), (Constants(("ann", "bob", "a:1")), Constants((1, 2.5, 3))))
    users, ports = ["ann", "ann", "bob", "bob", "eve", None, "ann"], [1.0, 2.5, 2.5, None, None, None, "1"]
    assert evaluated(pairs, users, ports) == [True, False, True, None, False, None, False]


@pytest.mark.parametrize("test", ["starts with", "ends with", "contains"])
@pytest.mark.parametrize(("words", "shortest"), [(3, 0), (10, 2), (3000, 8)])
def test_many_texts_at_once_agree_with_one_at_a_time(test, words, shortest):
    chance = random.Random(words)
    listed = ["".join(chance.choices("abé", k=chance.randint(shortest, shortest + 4))) for _ in range(words)]
    texts = ["".join(chance.choices("abé", k=chance.randint(0, 14))) for _ in range(300)]
    fits = {"starts with": str.startswith, "ends with": str.endswith, "contains": str.__contains__}[test]
    found = Evaluator(len(texts), lambda _: pa.array(texts)).holds(FitsOneOf(A, Constants(tuple(listed)), test))
    assert found.tolist() == [any(fits(text, word) for word in listed) for text in texts]


def test_any_sees_its_row_and_its_item(monkeypatch):
    monkeypatch.setattr(evaluator, "_ITEMS_AT_ONCE", 2)
    above = AnyOf(0, A, Operation(">", (Item(0), B)))
    assert evaluated(above, [[1, 5], [1, None], [], None, [1, 2]], [2] * 5) == [True, None, False, None, False]
    nested = AnyOf(0, A, AnyOf(1, Constants((3, 4)), Operation("=", (Operation("+", (Item(0), Item(1))), B))))
    assert evaluated(nested, [[1, 5], [1, 2]], [9, 9]) == [True, False]


@pytest.mark.parametrize("encode", [False, True])
def test_a_text_function_sees_each_different_value_once(monkeypatch, encode):
    lower, sizes = evaluator._OPERATORS["toLower"], []
    monkeypatch.setitem(evaluator._OPERATORS, "toLower", lambda texts: sizes.append(len(texts)) or lower(texts))
    texts, first = (
        pa.array(["A", None, "B"] * 100),
        Operation("[]", (Operation("split", (A, Literal("."))), Literal(0))),
    )
    rows = Evaluator(300, lambda _: texts.dictionary_encode() if encode else texts)
    expression = Operation("coalesce", (Operation("toLower", (A if encode else first,)), Literal("none")))
    assert (rows.array(expression).to_pylist(), sizes) == (["a", "none", "b"] * 100, [3])
    joined = Operation("toLower", (Operation("replace", (Operation("+", (A, B)), Literal("x"), Literal(""))),))
    assert (rows.array(joined).to_pylist(), sizes) == (["aa", None, "bb"] * 100, [3, 3])


def test_a_result_has_one_type():
    half = Operation("/", (A, Literal(2)))
    assert Evaluator(0, lambda _: pa.array([], pa.int64())).array(half).type == pa.float64()
    assert Evaluator(1, lambda _: pa.nulls(1)).array(half, "float").type == pa.float64()
    assert column([1, 2.5]).array().to_pylist() == [1.0, 2.5]
    assert column([1, "a"]).array().to_pylist() == ["1", "a"]
    later = Operation("+", (A, Seconds(500_000)))
    assert Evaluator(1, lambda _: pa.array([1], pa.duration("s"))).array(later, TIME).type == pa.duration("us")
    assert evaluated(later, pa.array([0], pa.timestamp("s"))) == [datetime(1970, 1, 1, 0, 0, 0, 500_000, UTC)]
