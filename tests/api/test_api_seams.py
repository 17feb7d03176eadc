"""Every kind of query at once, under every kind of call: the changes so far must add up to the live rows."""

import os
import random
from collections import Counter, defaultdict
from contextlib import closing
from copy import deepcopy
from itertools import islice

import pytest

import mnemonic_store as ms
from mnemonic_store._execution import searcher
from mnemonic_store._graph import pinned_lists
from mnemonic_store._storage import log
from mnemonic_store._views.groups import state
from mnemonic_store._views.simulation import rows
from mnemonic_store._write import maintenance, writer

pytestmark = pytest.mark.filterwarnings("ignore")
SEEDS = range(*map(int, os.environ.get("MNEMONIC_SEEDS", "0:3").split(":")))
CHAIN = "MATCH (a)-[x]->(b)-[y]->(c)"
VARIANTS = {"": {}, " counted": {"count": True}, " limited": {"limit": 2}, " added": {"report": "added"}}


@ms.edge_matcher
def is_heavy(edge, position):
    return edge.size is not None and edge.size > 1


QUERIES = [
    (f"{CHAIN} WHERE x.user = y.user", {}),
    (f"{CHAIN} WHERE x.size < y.size WITHIN 5", {}),
    (f"{CHAIN} WHERE x.size = 3 AND a.rank > 0 RETURN a, a.rank, x.id, y.id, y.size", {}),
    (f"{CHAIN} WHERE x.size IN $sizes", {"params": {"sizes": list(range(2, 200))}}),
    (f"{CHAIN} RETURN DISTINCT a, y.user, c.label", {}),
    (f"{CHAIN} WITH b, count(DISTINCT x.user) AS n, sum(y.size) AS s WHERE n > 1 AND s > 4 RETURN b", {}),
    (f"{CHAIN} WITH x.size AS k, count(*) AS n WHERE n < 4 RETURN k", {"edge_matcher": is_heavy}),
    (CHAIN, {"edge_matcher": is_heavy, "semantics": "homomorphism"}),
    ("MATCH (a)-[x]-(b)-[y]-(c)", {"unique": True}),
    ("MATCH (a)<--(b)-->(c) WITH b, count(*) AS n WHERE n > 1 RETURN b", {"unique": True}),
    ("MATCH (a:A)-[p*1..3]->(b)", {}),
    ("MATCH (a)-[p*1..2]->(b) RETURN DISTINCT p.vertices", {}),
    ("MATCH (a:A)-->(b)-->(c)", {"semantics": "dual-simulation"}),
    (f"{CHAIN} WHERE a.rank > 0", {"semantics": "dual-simulation", "edge_matcher": is_heavy}),
    ("MATCH (a)-[x]->(b)<--(c) WHERE x.size > 1", {"semantics": "strong-simulation"}),
    ("MATCH (a)-->(b)-->(a)", {"semantics": "strong-simulation"}),
]


def rows_of(table):
    columns = [table[name].to_pylist() for name in table.column_names if name != "_event"]
    return Counter(tuple(tuple(v) if isinstance(v, list) else v for v in row) for row in zip(*columns, strict=True))


class History:
    def __init__(self, path, seed):
        self.path, self.random, self.store = path, random.Random(seed), None
        self.clock, self.has_floats = 0, False
        self.watched, self.rows = {}, defaultdict(Counter)
        self.reopen()
        self.store.add_vertices([{"name": "kept", "label": "A", "rank": 1}])
        self.take(self.store.ingest([{"src": "kept", "dst": "kept", "time": 0, "size": 1, "user": "ann"}]))
        for _ in range(4):
            self.watch()

    def take(self, snapshot):
        for name, changes in snapshot.items():
            self.rows[name].update(rows_of(changes.added))
            self.rows[name].subtract(rows_of(changes.removed))

    def compare(self, store):
        for name, (pattern, options) in self.watched.items():
            assert self.rows[name] == rows_of(store.match(pattern, **options)), pattern
            totals = {name: (query["added"], query["removed"]) for name, query in store.info()["queries"].items()}
            assert totals[f"{name} counted"] == totals[f"{name} limited"] == totals[name], pattern
            assert totals[f"{name} added"] == (totals[name][0], 0), pattern

    def edges(self):
        """Names drift with the clock, so that vertices are forgotten and their numbers used again."""
        pick, edges = self.random.choice, []
        self.has_floats |= self.random.random() < 0.1
        for _ in range(self.random.randint(1, 25)):
            self.clock += pick([0, 0, 0, 1, 1, 1, 2] * 5 + [9])
            src, dst = (pick([*range(self.clock // 6, self.clock // 6 + 5), "kept"]) for _ in range(2))
            edge = {"src": str(src), "dst": str(dst), "time": self.clock - pick([0, 0, 0, 2, 7])}
            edge |= {"size": pick([1, 2, 3, None, *[2.5] * self.has_floats]), "user": f"u{pick([src, dst, 0])}"}
            edge |= {"src_label": label_of(src), "dst_label": label_of(dst), "op": pick("+++++-")}
            edges.append(edge)
        return edges

    def reopen(self):
        if self.store:
            self.store.close()
        pick = self.random.choice
        settings = {"batch_size": pick([1, 4, 100]), "memory_window": pick([0, 3, 50]), "reset_every": pick([15, 999])}
        self.store = ms.open(self.path, pick([6, 10, 16]), **settings, change_window=True, functions=[is_heavy])

    def watch(self):
        name, (pattern, options) = self.random.choice("pqrstu"), self.random.choice(QUERIES)
        if self.watched.get(name) != (pattern, options):
            self.watched[name], self.rows[name] = (pattern, options), Counter()
        for suffix, variant in VARIANTS.items():
            self.take(self.store.watch(name + suffix, pattern, backfill=True, **options, **variant))

    def unwatch(self):
        if self.watched:
            name, _ = self.watched.popitem()
            for suffix in VARIANTS:
                self.store.unwatch(name + suffix)

    def ingest(self):
        self.take(self.store.ingest(self.edges()))

    def delete(self):
        ids = self.store.edges()["id"].to_pylist()
        self.take(self.store.delete(ids=self.random.sample(ids, len(ids) // 3)))

    def advance(self):
        self.clock += 3
        self.take(self.store.advance(self.clock))

    def fail(self):
        with pytest.raises(ms.InputError):
            self.store.ingest([*self.edges(), {"src": "x", "dst": "y", "time": 10**10, "op": "+"}])

    def declare(self):
        name = self.clock // 6 + self.random.randint(5, 7)
        self.store.add_vertices([{"name": str(name), "label": label_of(name), "rank": name % 3}])

    def reset(self):
        self.store.reset()

    def compact(self):
        self.store.compact()

    def check(self):
        assert self.store.check() == []

    def read(self):
        with ms.open(self.path, readonly=True, functions=[is_heavy]) as reader:
            self.compare(reader)
            assert reader.check() == []

    def stream(self):
        for snapshot in self.store.stream(self.edges(), stride=self.random.choice([None, 3])):
            self.take(snapshot)
            calls = [self.watch, self.unwatch, self.delete, self.declare, self.reset, self.check, self.ingest]
            self.random.choice([*calls, *[lambda: None] * 9])()

    def break_off(self):
        """Each piece of a batch's changes is a snapshot. What counts is what had come by the last commit."""
        committed = [deepcopy(self.rows)]
        self.store._session.before_commit = lambda: committed.append(deepcopy(self.rows))
        with pytest.MonkeyPatch.context() as patch, closing(self.store.stream(self.edges(), stride=3)) as snapshots:
            with self.store._session.reading() as graph:
                patch.setattr(graph.budget, "snapshot", 0)
            for snapshot in islice(snapshots, self.random.randint(1, 60)):
                self.take(snapshot)
                pattern, options = self.random.choice(QUERIES)
                if self.random.random() < 0.1:
                    assert self.store.count(pattern, **options) == self.store.match(pattern, **options).num_rows
        self.store._session.before_commit, self.rows = (lambda: None), committed[-1]
        self.advance()

    def step(self):
        calls = [self.reopen, self.watch, self.unwatch, self.delete, self.advance, self.fail, self.declare]
        calls += [self.break_off] * 2
        self.random.choice([*calls, self.reset, self.compact, self.read, *[self.ingest, self.stream] * 3])()


def label_of(name):
    return "B" if name != "kept" and name % 2 else "A"


@pytest.mark.parametrize("seed", SEEDS)
def test_the_changes_add_up_to_the_live_rows(path, monkeypatch, seed):
    monkeypatch.setattr(maintenance, "FEWEST_VERTICES_TO_COLLECT", -100)
    monkeypatch.setattr(state, "FEWEST_TEXTS_TO_COLLECT", -100)
    monkeypatch.setattr(rows, "PAGE_ENTRIES", 4)
    monkeypatch.setattr(log, "BLOCK_ROWS", 4)  # so that blocks are compressed in the background
    monkeypatch.setattr(searcher, "FEWEST_SEEDS_TO_SORT_FOR", 2)
    monkeypatch.setattr(pinned_lists, "SMALLEST_RUN", 1)
    monkeypatch.setattr(writer, "COMMIT_SECONDS", seed % 2 * 1000)
    history = History(path, seed)
    try:
        for _ in range(15):
            history.step()
            history.compare(history.store)
        history.check()
    finally:
        history.store.close()


def test_check_takes_nothing_that_a_stream_has_freed_for_a_stray(opened, monkeypatch):
    monkeypatch.setattr(writer, "COMMIT_SECONDS", 0)
    store = opened(memory_window=0)
    for start in range(0, 20, 2):
        for _ in store.stream({"src": ["a", "b"], "dst": ["b", "a"], "time": [start, start + 1]}, stride=100):
            assert store.check() == []


def test_a_second_spelling_may_not_change_what_a_function_reads(store):
    store.watch("heavy", "MATCH (a)-->(b)", edge_matcher=is_heavy)
    store.ingest([{"src": "a", "dst": "b", "Size": 2}])
    with pytest.raises(ms.InputError, match="reads 'size' as the attribute 'Size'"):
        store.ingest([{"src": "a", "dst": "b", "Size": 0, "size": 0}])
    assert store.advance(1000)["heavy"].removed_count == 1
