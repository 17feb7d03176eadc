"""Hypothesis makes up a store's history, and the model checks every step of it."""

from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from support.random_cases import Advance, Compact, Delete, Ingest, ListEdges, Open, Reset, Restore, Search, Unwatch
from support.scenario import FAN, RELAY, SAME_USER, SHELL, referee_of

NAMES = st.sampled_from("abcd")
QUERIES = st.sampled_from([RELAY, FAN, SAME_USER, SHELL])
EDGES = st.fixed_dictionaries(
    {
        "src": NAMES,
        "dst": NAMES,
        "time": st.sampled_from([1, 0, 1, 2, -3, -30]),  # after the clock
        "port": st.sampled_from([22, 80]),
        "user": st.sampled_from(["ann", "bob", None]),
    }
)


class History(RuleBasedStateMachine):
    referee = None

    @initialize(window=st.sampled_from([Decimal(12), Decimal(4), None]), query=QUERIES)
    def create(self, window, query):
        self.folder = TemporaryDirectory()
        self.referee = referee_of(Path(self.folder.name) / "store", [query], window)
        self.judge, self.model = self.referee.judge, self.referee.model

    def teardown(self):
        if self.referee:
            with self.folder, self.referee.store as store:
                self.judge(ListEdges(None, None, None))
                self.judge(Search(RELAY.text, RELAY.pattern, "isomorphism", None, readonly=True))
                assert store.check() == []

    @rule(edges=st.lists(EDGES, min_size=3, max_size=8), stride=st.sampled_from([None, Decimal(3)]))
    def ingest(self, edges, stride):
        rows, clock = [], self.model.clock or Decimal(0)
        for edge in edges:
            rows.append(edge | {"time": clock + edge["time"]})
            clock = max(clock, rows[-1]["time"])
        self.judge(Ingest(rows, "table", stride))

    @rule(ages=st.lists(st.integers(0, 10), min_size=1, max_size=3))
    def delete_by_id(self, ages):
        offered = self.model.counters["inserted"] + self.model.counters["late"]
        self.judge(Delete([{"id": max(0, offered - age)} for age in ages]))

    @rule(src=NAMES, dst=NAMES)
    def delete_by_ends(self, src, dst):
        self.judge(Delete([{"src": src, "dst": dst}]))

    @rule(seconds=st.sampled_from([2, 5, -1, 13]))
    def advance(self, seconds):
        self.judge(Advance((self.model.clock or Decimal(0)) + seconds))

    @rule(query=QUERIES, name=st.sampled_from(["relay", "other"]), backfill=st.booleans(), count=st.booleans())
    def watch(self, query, name, backfill, count):
        standing = self.referee.watched.get(name)
        if standing and (standing.text, standing.count) == (query.text, count):
            backfill = standing.backfill  # the referee would take another for a new definition
        self.judge(query._replace(name=name, backfill=backfill, count=count))

    @precondition(lambda self: self.referee.watched)
    @rule(data=st.data())
    def unwatch(self, data):
        self.judge(Unwatch(data.draw(st.sampled_from(sorted(self.referee.watched)))))

    @rule(batch_size=st.sampled_from([2, 5, 100]), memory_window=st.sampled_from([0, 3]), threads=st.integers(1, 2))
    def reopen(self, batch_size, memory_window, threads):
        self.judge(Open(batch_size, Decimal(memory_window), threads))

    @rule(step=st.sampled_from([Compact, Reset, Restore]))
    def keep_up(self, step):
        self.judge(step())


TestHistory = History.TestCase
TestHistory.settings = settings(
    max_examples=8, stateful_step_count=25, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
)
