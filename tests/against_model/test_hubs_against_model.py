"""Ordinary rules over a hub. Every list is indexed at its first use, and the rows must be the naive model's."""

import math
import os
import random
from collections import Counter
from decimal import Decimal
from itertools import pairwise

import pytest

import mnemonic_store as ms
from mnemonic_engine.index import cursor
from mnemonic_engine.search import state, workers
from mnemonic_store._patterns import parse
from mnemonic_store._planner.subqueries import for_outer_rows, plan_subquery
from mnemonic_store._views.spools import Suspects
from support.naive_search import Grouping, Pattern, PatternEdge
from support.naive_values import Field, Subquery
from support.random_cases import Case, Delete, Ingest, Open, Search, Watch
from support.random_patterns import apply
from support.referee import Referee

CASES = int(os.environ.get("MNEMONIC_HUB_CASES", "3"))
X, Y, Y_OTHER = Field("x", "size"), Field("y", "size"), Field("y", "other")
JOINS = {
    "x.size = y.size OR x.size = y.other": apply("OR", apply("=", X, Y), apply("=", X, Y_OTHER)),
    "y.size > 9 * x.size OR y.other = 1": apply("OR", apply(">", Y, apply("*", 9, X)), apply("=", Y_OTHER, 1)),
    "x.size * 0 <> y.other - y.other % 4": apply("<>", apply("*", X, 0), apply("-", Y_OTHER, apply("%", Y_OTHER, 4))),
    "NOT (x.size < y.size OR x.size > y.size)": apply("NOT", apply("OR", apply("<", X, Y), apply(">", X, Y))),
    "abs(x.size - y.size) <= 1": apply("<=", apply("abs", apply("-", X, Y)), 1),
    "y.size - x.size >= 1": apply(">=", apply("-", Y, X), 1),  # holds for -1 and -1e-20, by rounding alone
    "y.size / x.size >= 0.1": apply(">=", apply("/", Y, X), 0.1),
    "-0.5 >= x.size / y.size": apply(">=", -0.5, apply("/", X, Y)),
    "y.other / x.size = 1.5": apply("=", apply("/", Y_OTHER, X), 1.5),
}


def line(vertices, names="xyzu", directed=True):
    return tuple(PatternEdge(name, *ends, directed) for name, ends in zip(names, pairwise(vertices), strict=False))


def text_of(edges):
    return ", ".join(f"({edge.src})-[{edge.name}]-{'>' * edge.directed}({edge.dst})" for edge in edges)


def rule(edges, tests, distinct=None):
    """`tests` has each condition by its text."""
    columns = {distinct: Field(distinct, "name")} if distinct else {"id": Field("x", "id")}
    stages = (Grouping((distinct,), {}, {}, ()),) if distinct else ()
    where = " AND ".join(f"({text})" for text in tests) or "true"
    text = f"MATCH {text_of(edges)} WHERE {where} RETURN {f'DISTINCT {distinct}' if distinct else 'x.id AS id'}"
    return text, Pattern(edges, tuple(tests.values()), None, columns, stages=stages)


def rising(names):
    return {f"{e}.time < {f}.time": apply("<", Field(e, "time"), Field(f, "time")) for e, f in pairwise(names)}


def detour(*, exists):
    inner = line("amb", "yz")
    test = apply(">" if exists else "=", Subquery(inner), 0)
    return {
        f"{'NOT ' * (not exists)}EXISTS {{ MATCH {text_of(inner)} }}": test,
        "x.other > 0": apply(">", Field("x", "other"), 0),
    }


def compared(operator, one, other, side=None):
    """An edge on from b whose value is above or below that of x."""
    inner = Subquery(line("bc", "y"), (apply(operator, one, other),), side and Decimal(3), side, side and "x")
    text = f"MATCH (b)-[y]->(c) WHERE {'.'.join(one)} {operator} {'.'.join(other)}" + f" WITHIN 3s {side} x" * bool(
        side
    )
    return rule(line("ab"), {f"EXISTS {{ {text} }}": apply(">", inner, 0)})


RULES = {  # by the kind of index that they need
    "by_value": [rule(line("abc"), {text: test}) for text, test in JOINS.items()],
    "by_time": [
        rule(line("abc"), {}, "b"),
        rule(line("abc", directed=False), {}, "b"),
        rule(line("abc"), rising("xy"), "b"),
        rule(line("abcd"), rising("xyz"), "b"),
    ],
    "of_viable_edges": [rule(line("abcde"), rising("xyzu")), rule(line("abcda"), rising("xy") | rising("zu"))],
    None: [
        compared(">", Y, X),
        compared(">=", X, Y_OTHER, "AFTER"),
        compared("<", Y, X, "BEFORE"),
        compared(">=", Field("y", "time"), Field("x", "time")),
        rule(line("ab"), detour(exists=True)),
        rule(line("ab", directed=False), detour(exists=False)),
    ],
}


def draw_case(rng, rules, semantics):
    steps, lateness, size = [Open(rng.choice([9, 1000]), rng.choice([None, Decimal(2)]), 1)], rng.choice([0, 3]), 18
    for number, (text, pattern) in enumerate(rules):
        steps.append(Watch(f"q{number}", text, pattern, semantics, "all", False, count=rng.random() < 0.5, limit=None))
    for first in range(0, 2 * size, size):
        rows = []
        for number in range(first, first + size):
            src, dst = (f"v{rng.choice([0, 0, 0, 1, 2, 3, 4, 5])}" for _ in range(2))
            values = {"size": rng.choice([-1.0, -1e-20, 1.0, 2.0, 20.0, None]), "other": rng.choice([0, 1, 2, 3, 20])}
            rows.append({"src": src, "dst": dst, "time": Decimal(number // 2 - rng.randint(0, lateness)), **values})
        steps += [Ingest(rows, "table", None), Delete([{"id": first + rng.randrange(4, size)} for _ in range(5)])]
    return Case(Decimal(7), False, [*steps, *(Search(*one, semantics, None, readonly=False) for one in rules[:2])])


@pytest.mark.parametrize("index", RULES)
def test_rules_over_a_hub_agree_with_model(index, monkeypatch, tmp_path):
    monkeypatch.setattr(state, "HUB", 0)
    close = workers.Workers.close
    tally, made = Counter(), [Counter(), Counter()]
    for seed in range(CASES):
        is_too_long, semantics = seed % 2, ("isomorphism", "homomorphism", "cypher")[seed % 3]
        with monkeypatch.context() as patch:
            patch.setattr(cursor, "LONGEST_LIST", 3 if is_too_long else 1000)
            noted = made[is_too_long].update
            patch.setattr(workers.Workers, "close", lambda self, noted=noted: (noted(self.statistics()), close(self)))
            tally += Referee(draw_case(random.Random(seed), RULES[index], semantics), tmp_path / str(seed)).play()
    assert min(tally["added"], tally["expired"], tally["deleted"]) > 0
    assert not index or all(some[f"indexes_{index}"] for some in made)


@pytest.mark.parametrize(
    ("test", "edges"),
    [
        ("EXISTS { MATCH (a)-->(m)-->(b) }", 3),
        ("COUNT { MATCH (a)-->(m)-->(b) } > 1", 2),
        ("EXISTS { MATCH (a)-->(m)-->(c) }", 2),
        ("EXISTS { MATCH (b)-->(a) }", 1),
    ],
)
def test_only_pairs_with_an_outer_edge_are_kept(test, edges):
    outer = parse(f"MATCH (a)-[x]->(b) WHERE {test}")
    assert len(for_outer_rows(outer, plan_subquery(outer, 0)).edges) == edges


@pytest.mark.parametrize(
    ("test", "function"),
    [
        ("EXISTS { MATCH (b)-[y]->() WHERE y.size > 2 * x.size AND y.tag = x.tag }", "max"),
        ("NOT EXISTS { MATCH (b)-[y]->() WHERE x.size >= y.size WITHIN 1m AFTER x }", "min"),
        ("EXISTS { MATCH (b)-[y]->() WHERE y.size > x.size AND y.other < x.other }", "count"),
        ("COUNT { MATCH (b)-[y]->() WHERE y.size > x.size } > 1", "count"),
    ],
)
def test_one_inequality_is_decided_by_an_extreme(test, function):
    plan = plan_subquery(parse(f"MATCH (a)-[x]->(b) WHERE {test}"), 0)
    assert [aggregate.function for aggregate in plan.pattern.groupings[0].aggregates] == [function]
    assert bool(plan.paired_values) == (function == "count")


@pytest.mark.parametrize(
    "values", [[False, True], ["Z", "a"], [2**62, 2**62 + 1], [1e308, math.inf], [-math.inf, -0.0]], ids=str
)
def test_extremes_of_each_type_compare_as_their_values_do(store, values):
    text = "MATCH (a)-[x:ASK]->(b) WHERE EXISTS { MATCH (b)-[y:TELL]->() WHERE y.value > x.value } RETURN a"
    store.watch("q", text, evidence=True)
    asks = [{"src": src, "dst": "b", "label": "ASK", "value": v} for src, v in zip("pqr", [*values, None], strict=True)]
    tells = [{"src": "b", "dst": "c", "label": "TELL", "value": value} for value in [None, *values]]
    (row,) = store.ingest([edge | {"time": 0} for edge in asks + tells])["q"].added.to_pylist()
    assert (row["a"], [edge["id"] for edge in row["_evidence"]["edges"]]) == ("p", [0, 5])
    assert store.match(text)["a"].to_pylist() == ["p"]


@pytest.mark.parametrize(
    ("outer", "test"),
    [
        ("WITH a, b, x.size AS bound", "y.size <= bound"),
        ("WITH b, x.size AS bound, count(*) AS n", "y.size > bound"),
        ("WITH b, count(*) AS bound", "y.size > bound"),  # moves while its row lives
        ("WITH b, max(x.time) AS bound", "y.time > bound"),
        ("WITH a, b, x.tag AS bound", "y.tag < bound"),
        ("WITH a, b, coalesce(x.size, 4.5) AS bound", "y.size >= bound"),
    ],
)
def test_an_extreme_gives_the_changes_that_pairs_do(tmp_path, outer, test):
    rng, inner, seen = random.Random(1), f"{{ MATCH (b)-[y]->() WHERE {test} }}", 0
    with ms.open(tmp_path, window=12) as store:
        for name, condition in (("extreme", f"EXISTS {inner}"), ("pairs", f"COUNT {inner} > 0")):
            store.watch(name, f"MATCH (a)-[x]->(b) {outer} WHERE {condition} RETURN b, bound")
        for first in range(0, 120, 15):
            values = {"src": "pqr", "dst": "pqr", "size": [None, *range(9)], "tag": [None, *"ABCDEFG"]}
            rows = [{key: rng.choice(some) for key, some in values.items()} | {"time": first + n} for n in range(15)]
            snapshot = store.ingest(rows)
            for side in ("added", "removed"):
                found, expected = (getattr(snapshot[name], side).to_pylist() for name in ("extreme", "pairs"))
                assert Counter(map(repr, found)) == Counter(map(repr, expected))
                seen += len(found)
    assert seen > 10


def test_an_extreme_that_moves_with_each_edge_has_few_rows_judged_again(store, monkeypatch):
    judged, add, size = [], Suspects.add, 500
    monkeypatch.setattr(Suspects, "add", lambda self, *given: (judged.append(len(given[0])), add(self, *given)))
    store.watch("q", "MATCH (a)-[x]->(b) WHERE EXISTS { MATCH (b)-[y]->() WHERE y.id > x.id }", count=True)
    ends = [pair for number in range(1, size + 1) for pair in ((number, 0), (0, -number))]
    rows = [{"src": src, "dst": dst, "time": time} for time, (src, dst) in enumerate(ends)]
    assert store.ingest(rows)["q"].added_count == size
    assert size < sum(judged) < 5 * size
