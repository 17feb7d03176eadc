"""A short life of a store, with every kind of write in it, and what else the durability tests share."""

import copy
import random
import subprocess
import sys
from collections import Counter
from decimal import Decimal

from support.naive_search import Grouping, Pattern, PatternEdge
from support.naive_values import GROUP, Field
from support.random_cases import Advance, Case, Compact, Declare, Delete, Ingest, Open, Reset, Unwatch, Watch
from support.random_patterns import apply
from support.referee import Referee, comparable

WINDOW = Decimal(20)
HOP = "MATCH (a)-[x]->(b)"


def chain(name, where, *conditions, backfill=False):
    edges = PatternEdge("x", "a", "b", True), PatternEdge("y", "b", "c", True)
    columns = {vertex: Field(vertex, "name") for vertex in "abc"}
    columns |= {f"{edge}.{field}": Field(edge, field) for edge in "xy" for field in ("id", "time")}
    text, pattern = f"MATCH (a)-[x]->(b)-[y]->(c) WHERE {where}", Pattern(edges, conditions, None, columns)
    return Watch(name, text, pattern, "isomorphism", "all", backfill, count=False, limit=None)


RELAY = chain("relay", "x.time < y.time", apply("<", Field("x", "time"), Field("y", "time")))
SAME_USER = chain("same_user", "x.user = y.user", apply("=", Field("x", "user"), Field("y", "user")), backfill=True)
SHELL = chain("shell", "x.port = 22", apply("=", Field("x", "port"), 22), backfill=True)


def fan():
    """A query with a state of its own, which every commit must keep in step with the edges."""
    text = f"{HOP} WITH a, count(DISTINCT x.user) AS users, sum(x.port) AS ports WHERE ports > 200 RETURN *"
    totals = {"users": ("count distinct", Field("x", "user")), "ports": ("sum", Field("x", "port"))}
    grouping = Grouping(("a",), {}, totals, (apply(">", Field(GROUP, "ports"), 200),))
    columns = {"a": Field("a", "name")} | {name: Field(GROUP, name) for name in totals}
    pattern = Pattern((PatternEdge("x", "a", "b", True),), (), None, columns, (), (grouping,))
    return Watch("fan", text, pattern, "isomorphism", "all", backfill=True, count=False, limit=None)


FAN = fan()


def flows(start, count):
    """An edge a second. Each has its own bytes, whatever stretch it is asked for in."""
    rows = []
    for time in range(start, start + count):
        rng = random.Random(time)
        src, dst = rng.sample("abcde", 2)
        port, user = rng.choice([22, 80, 80, 443]), rng.choice(["ann", "bob", None])
        rows.append({"src": src, "dst": dst, "label": "TCP", "time": Decimal(time), "port": port, "user": user})
    return rows


def ingest(start, count):
    return Ingest(flows(start, count), "table", None)


def plain_flows(start, count):
    return [row | {"time": int(row["time"])} for row in flows(start, count)]


OPEN = Open(batch_size=6, memory_window=Decimal(3), threads=1)
LIFE = [
    Declare([{"name": "a", "label": "Comp", "site": "north"}]),
    RELAY,
    ingest(0, 16),
    SAME_USER,
    FAN,
    Delete([{"id": 2}, {"id": 15}]),
    ingest(16, 10),
    Compact(),
    Unwatch("relay"),
    Advance(Decimal(33)),
    Reset(),
    ingest(33, 4),
]


def referee_of(path, steps=(), window=WINDOW):
    referee = Referee(Case(window, False, []), path)
    referee.model.patience = float("inf")
    for step in [OPEN, *steps]:
        referee.judge(step)
    return referee


def twin_of(referee, path):
    """A referee that knows the same, for the store at `path`."""
    store, referee.store = referee.store, None
    twin, referee.store = copy.deepcopy(referee), store
    twin.path = path
    return twin


def play_on(referee, steps):
    try:
        for step in steps:
            referee.judge(step)
        assert referee.store.check() == []
    finally:
        referee.store.close()


def edges_of(store):
    return Counter(map(comparable, store.edges().to_pylist()))


def rows_of(table):
    return Counter(map(comparable, table.to_pylist()))


def in_child(code, *arguments):
    command = [sys.executable, "-c", f"import sys, mnemonic_store as ms\n{code}", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)
