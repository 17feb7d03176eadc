"""Functions in filters and across edges, and Cypher's own semantics, against the same written in Python."""

import random
import re
from itertools import product
from types import SimpleNamespace

import pytest

from mnemonic_store._patterns.literals import UntypedText

TWO = "MATCH (a)-[x]->(b)-[y]-(c)"
NAMES = ["Ann.example", "ann.EXAMPLE", "bob.test", "Bob", "é.test", "c7"]
PARAMS = {
    "endings": ["test", "EXAMPLE"],
    "pairs": [[UntypedText("Bob"), UntypedText("1")], [UntypedText("c7"), UntypedText("02")]],
    "bounds": [UntypedText("1"), UntypedText("10")],
}
CONDITIONS = {
    "toLower(a.name) STARTS WITH 'ann' AND x.n > 0": lambda a, x, y, c: a.lower().startswith("ann") and x.n > 0,
    "NOT c.name =~ '[a-z]+.test'": lambda a, x, y, c: not re.fullmatch("[a-z]+.test", c),
    "ANY(s IN $endings WHERE c.name ENDS WITH '.' + s)": lambda a, x, y, c: c.endswith((".test", ".EXAMPLE")),
    "ALL(n IN $bounds WHERE y.n < n)": lambda a, x, y, c: y.n < 1,
    "[c.name, y.n] IN $pairs": lambda a, x, y, c: (c, y.n) in [("Bob", 1), ("c7", 2)],
    "c.name IN split(y.s, ',') XOR y.n = 1": lambda a, x, y, c: y.s and (c in y.s.split(",")) != (y.n == 1),
    "coalesce(x.s, 'Bob') = coalesce(y.s, 'c7')": lambda a, x, y, c: (x.s or "Bob") == (y.s or "c7"),
    "size(x.s) < y.n ^ 2": lambda a, x, y, c: x.s and len(x.s) < y.n**2,
    "x.s + y.s = y.s + x.s": lambda a, x, y, c: x.s and y.s and x.s + y.s == y.s + x.s,
    "x.s + a.name STARTS WITH 'BobB'": lambda a, x, y, c: x.s and (x.s + a).startswith("BobB"),
    "toLower(a.name) = toLower(c.name) AND a <> c": lambda a, x, y, c: a.lower() == c.lower() and a != c,
    "right(a.name, 1) + x.n = right(c.name, 1) + y.n": lambda a, x, y, c: (a[-1], x.n) == (c[-1], y.n),
    "size(a.name) + x.n < sqrt(size(c.name)) + 1": lambda a, x, y, c: len(a) + x.n < len(c) ** 0.5 + 1,
    "CASE WHEN x.n = 0 THEN x.time END > y.time": lambda a, x, y, c: x.n == 0 and x.time > y.time,
}


@pytest.fixture
def edges():
    rng = random.Random(1)
    texts = [None, "Bob", "c7", "Bob,c7", "B.*"]
    return [
        SimpleNamespace(src=rng.choice(NAMES), dst=rng.choice(NAMES), time=n, n=rng.randrange(3), s=rng.choice(texts))
        for n in range(40)
    ]


def walks(edges):
    for x, y in product(edges, repeat=2):
        yield from ((x.src, x, y, c) for c in {c for b, c in [(y.src, y.dst), (y.dst, y.src)] if b == x.dst})


def rows(table):
    return sorted(zip(*table.select(["x.id", "y.id", "c"]).to_pydict().values(), strict=True))


def test_conditions_hold_in_both_tiers_and_at_expiry(opened, edges):
    store = opened(window=100, memory_window=5, batch_size=8)
    for condition in CONDITIONS:
        store.watch(str(list(CONDITIONS).index(condition)), f"{TWO} WHERE {condition}", "homomorphism", params=PARAMS)
    first = store.ingest(list(map(vars, edges[:25])))
    store = opened()
    second = store.ingest(list(map(vars, edges[25:])))
    once = [store.match(f"{TWO} WHERE {condition}", "homomorphism", params=PARAMS) for condition in CONDITIONS]
    last = store.advance(200)
    for number, (condition, holds) in enumerate(CONDITIONS.items()):
        expected = sorted((x.time, y.time, c) for a, x, y, c in walks(edges) if holds(a, x, y, c))
        added = sorted(rows(first[str(number)].added) + rows(second[str(number)].added))
        assert expected, condition
        assert added == rows(once[number]) == rows(last[str(number)].removed) == expected, condition


def test_long_texts_are_joined_while_their_buffer_moves(store):
    texts = ["a" * 1000**n for n in range(3)]
    store.ingest({"src": ["u", "v", "w"], "dst": ["v", "w", "u"], "time": [1, 2, 3], "s": texts})
    assert store.count(f"{TWO} WHERE x.s + x.s + y.s + y.s = y.s + (x.s + y.s) + x.s") == 3


def test_under_cypher_the_edges_of_one_clause_differ(store, edges):
    store.watch("one", TWO, "cypher")
    store.watch("two", "MATCH (a)-[x]->(b) MATCH (b)-[y]-(c)", "cypher")
    snapshot = store.ingest(list(map(vars, edges)))
    every = sorted((x.time, y.time, c) for _, x, y, c in walks(edges))
    assert rows(snapshot["two"].added) == every
    assert rows(snapshot["one"].added) == [row for row in every if row[0] != row[1]]
    assert store.count("MATCH (a)-[p*2]-(c)", "cypher") == store.count("MATCH (a)--()--(c)", "cypher")
    assert 2 * store.count("MATCH (a)<--(b)-->(c)", "cypher", unique=True) == store.count(
        "MATCH ()<--()-->()", "cypher"
    )
