"""Plays steps on a store and on the naive model, and compares their rows."""

import math
import warnings
from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import singledispatchmethod

import pyarrow as pa
import pytest

import mnemonic_store as ms
from support.model import EITHER, Model, OutOfPatience, Query
from support.naive_search import Pattern, PatternEdge
from support.naive_values import fields_in
from support.random_cases import (
    Advance,
    Check,
    Compact,
    Declare,
    Delete,
    Edit,
    Ingest,
    ListEdges,
    Open,
    Reset,
    Restore,
    Search,
    SetParams,
    Unwatch,
    Update,
    Watch,
)
from support.random_patterns import ATTRIBUTES, VERTEX_ATTRIBUTES
from support.random_rules import ROUGH

PATIENCE = 105_000  # a case with more matches than the model can list in a moment ends early
NEVER = "can never match"
NOTHING = Pattern((PatternEdge("x", "a", "b", True),), (False,), None, {})
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Referee:
    """Takes each step on the model and then on the store, and compares what they say."""

    def __init__(self, case, path):
        self.case = case
        self.path = path
        self.model = Model(case.window, PATIENCE)
        self.store = None
        self.watched = {}
        self.refused = set()  # queries that can never match, says the store. The model goes on with them
        self.totals = {}  # each query's added and removed rows
        self.offered = set()  # the attributes that the store has been given a value of
        self.tally = Counter()  # how often each thing worth testing has happened

    def play(self):
        try:
            with suppress(OutOfPatience):
                for step in self.case.steps:
                    self.judge(step)
                self.tally["finished"] += 1
            assert self.store.check() == []
        finally:
            if self.store is not None:
                self.store.close()
        return self.tally

    def judge(self, step):
        print(summary_of(step))  # pytest shows the steps that led to a failure
        late_before = self.model.counters["late"]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ms.StoreWarning)
            self.take(step)
        warned_of_late_edges = any("--sort" in str(warning.message) for warning in caught)
        assert warned_of_late_edges == (self.model.counters["late"] > late_before)
        assert not any(map(self.model.take_changes, self.refused))
        self.compare_info()
        self.tally["steps"] += 1

    @singledispatchmethod
    def take(self, step):
        raise TypeError(step)

    @take.register
    def open(self, step: Open):
        if self.store is not None:
            self.store.close()
        durations = {"window": self.case.window, "memory_window": step.memory_window, "reset_every": step.reset_every}
        settings = {name: f"{seconds:f}s" for name, seconds in durations.items() if seconds is not None}
        self.store = ms.open(self.path, batch_size=step.batch_size, threads=step.threads, late="drop", **settings)

    @take.register
    def declare(self, step: Declare):
        for vertex in step.vertices:
            self.model.declare(vertex)
            self.note_attributes(vertex)
        self.store.add_vertices(pa.Table.from_pylist(step.vertices))

    @take.register
    def update(self, step: Update):
        self.model.update(step.vertices)
        for vertex in step.vertices:
            self.note_attributes(vertex)
        self.tally["by updates"] += sum(len(query.changes) for query in self.model.queries.values())
        self.compare_changes([self.store.update_vertices(pa.Table.from_pylist(step.vertices))])

    @take.register
    def set_params(self, step: SetParams):
        if watch := self.watched.get(step.name):
            try:
                snapshot = self.store.set_params(step.name, step.params)
            except ms.PatternError as error:
                assert NEVER in str(error)
                return  # the query must go on as it was
            self.model.set_params(step.name, step.params)
            self.watched[step.name] = watch._replace(params=watch.params | step.params)
            self.tally["by parameters"] += len(self.model.queries[step.name].changes)
            self.compare_changes([snapshot])

    @take.register
    def ingest(self, step: Ingest):
        for row in step.rows:
            if row.get("op") == "-":
                self.model.delete({key: row[key] for key in ("src", "dst", "label") if key in row})
            else:
                self.model.insert({key: value for key, value in row.items() if key != "op"})
                self.note_attributes(row)
        edges = self.as_input(step.rows, step.form)
        if "time" not in step.rows[0]:
            edges = ms.read(edges, columns="time=")
        if step.stride is None:
            self.compare_changes([self.store.ingest(edges)])
        else:
            self.compare_changes(list(self.store.stream(edges, stride=f"{step.stride:f}s")), step.stride)

    @take.register
    def delete(self, step: Delete):
        for row in step.rows:
            self.model.delete(row)
        if "id" in step.rows[0]:
            self.compare_changes([self.store.delete(ids=[row["id"] for row in step.rows])])
        else:
            self.compare_changes([self.store.delete(pa.Table.from_pylist(step.rows))])

    @take.register
    def advance(self, step: Advance):
        self.model.advance(step.time)
        self.compare_changes([self.store.advance(self.as_time(step.time))])

    @take.register
    def watch(self, step: Watch):
        if self.watched.get(step.name) != step:
            if step.name in self.watched:  # it has nothing to do with this one
                self.store.unwatch(step.name)
            self.model.watch(step.name, step.pattern, step.semantics, step.backfill, step.params)
            self.watched[step.name], self.totals[step.name] = step, Counter()
        self.register(step, "backfilled")

    @take.register
    def edit(self, step: Edit):
        if (watch := step.watch).name not in self.watched:
            self.watch(watch)
            return
        self.model.edit(watch.name, watch.pattern, watch.semantics, watch.backfill, watch.params)
        self.watched[watch.name] = watch
        self.tally.update(f"{change.kind} by an edit" for change in self.model.queries[watch.name].changes)
        self.register(watch, "by edits")

    def register(self, step, cause):
        options = {name: getattr(step, name) for name in ("semantics", "backfill", "count", "limit", "params")}
        options |= {"report": "added"} if step.report == "added" else {}
        options |= lateness_of(step)
        self.refused.discard(step.name)
        try:
            snapshot = self.store.watch(step.name, step.text, **options)
        except ms.PatternError as error:
            assert NEVER in str(error)
            if cause == "by edits":  # the old version's rows go unreported
                query = self.model.queries[step.name]
                query.changes = [change for change in query.changes if change.kind == "added"]
            if "the pattern " + NEVER not in str(error):  # a subquery's absence would give the model rows
                self.model.queries[step.name] = Query(NOTHING, step.semantics, {})
            if step.name in self.store.info()["queries"]:
                self.store.unwatch(step.name)
            del self.watched[step.name], self.totals[step.name]
            self.refused.add(step.name)
            return
        self.tally[cause] += len(self.model.queries[step.name].changes)
        self.compare_query(step, [snapshot[step.name]])

    @take.register
    def unwatch(self, step: Unwatch):
        self.model.unwatch(step.name)
        if step.name in self.refused:
            self.refused.remove(step.name)
        else:
            del self.watched[step.name], self.totals[step.name]
            self.store.unwatch(step.name)

    @take.register
    def search(self, step: Search):
        if attributes_in(step.pattern) - self.offered:
            return  # the store would refuse the query, as it may lack an attribute
        expected = Counter(map(comparable, self.model.search(step.pattern, step.semantics, step.params).values()))
        self.tally["found"] += expected.total()
        if step.readonly:
            with ms.open(self.path, readonly=True) as reader:
                compare_search(reader, step, expected)
        else:
            compare_search(self.store, step, expected)

    @take.register
    def list_edges(self, step: ListEdges):
        expected = [
            edge
            for edge in self.model.live.values()
            if step.vertex in (None, edge["src"], edge["dst"])
            and (step.since is None or step.since <= edge["time"])
            and (step.until is None or edge["time"] <= step.until)
        ]
        table = self.store.edges(vertex=step.vertex, since=self.as_time(step.since), until=self.as_time(step.until))
        assert_same(Counter(map(comparable, table.to_pylist())), Counter(map(comparable, expected)), "edges")
        if expected:
            assert pa.types.is_timestamp(table.schema.field("time").type) == self.case.dates

    @take.register
    def check(self, step: Check):
        assert self.store.check() == []

    @take.register
    def compact(self, step: Compact):
        self.store.compact()
        self.tally["compacted"] += 1

    @take.register
    def reset(self, step: Reset):
        self.store.reset()
        self.tally["reset"] += 1

    @take.register
    def restore(self, step: Restore):
        self.path = self.path.with_name(f"{self.path.name}+")
        self.store.backup(self.path)
        self.store.close()
        self.store = ms.open(self.path, create=False, late="drop")
        self.tally["restored"] += 1

    def note_attributes(self, row):
        self.offered.update(name for name, value in row.items() if value is not None)

    def as_time(self, seconds):
        if seconds is None:
            return None
        if self.case.dates:
            return EPOCH + timedelta(microseconds=int(seconds * 1_000_000))
        return int(seconds) if seconds % 1 == 0 else float(seconds)

    def as_input(self, rows, form):
        rows = [row | {"time": self.as_time(row["time"])} if "time" in row else row for row in rows]
        if form == "dicts":
            return rows
        columns = {name: [row[name] for row in rows] for name in rows[0]}
        if form == "columns":
            return columns
        return pa.table(columns).to_reader(max_chunksize=4) if form == "batches" else pa.table(columns)

    def compare_changes(self, snapshots, stride=None):
        for name, watch in self.watched.items():
            self.compare_query(watch, [snapshot[name] for snapshot in snapshots])
        for snapshot in snapshots if stride else []:
            events = {event for name in self.watched for _, event, _ in listed_in(snapshot[name])}
            strides = {math.floor(self.model.clock_after[event] / stride) for event in events}
            assert len(strides) <= 1, "a snapshot spans a multiple of the stride"

    def compare_query(self, watch, deliveries):
        changes = self.model.take_changes(watch.name)
        changes = [change for change in changes if change.kind == "added" or watch.report != "added"]
        expected = [binding(watch, kind, event, comparable(row)) for kind, event, row in changes]
        listed = [binding(watch, *change) for delivery in deliveries for change in listed_in(delivery)]
        is_open = {tuple(rest) for kind, *rest in expected if kind == EITHER}
        expected, listed = (
            Counter((EITHER if k in EITHER and (e, row) in is_open else k, e, row) for k, e, row in some)
            for some in (expected, listed)
        )
        if watch.count:
            assert not listed
        elif watch.limit is None:
            assert_same(listed, expected, watch)
        else:
            assert_same(listed, listed & expected, watch)
            for delivery in deliveries:
                assert len(listed_in(delivery)) == min(watch.limit, delivery.added_count + delivery.removed_count)

        counts = Counter("added" if change.kind == "added" else "removed" for change in changes)
        assert sum(delivery.added_count for delivery in deliveries) == counts["added"], summary_of(watch)
        assert sum(delivery.removed_count for delivery in deliveries) == counts["removed"], summary_of(watch)
        self.totals[watch.name] += counts

        self.tally.update(change.kind for change in changes)
        self.tally["counted"] += len(changes) * watch.count
        self.tally["limited"] += (len(changes) - listed.total()) * (watch.limit is not None)
        self.tally.update(dict.fromkeys(features_of(watch), len(changes)))

    def compare_info(self):
        info, model = self.store.info(), self.model
        edges = info["edges"]
        for counter in ("inserted", "expired", "deleted", "late"):
            assert edges[counter] == model.counters[counter], counter
        assert edges["live"] == edges["memory"] + edges["disk"] == len(model.live)
        clock = datetime.fromisoformat(info["clock"]) if isinstance(info["clock"], str) else info["clock"]
        assert plain(clock) == plain(model.clock)
        totals = {name: Counter(added=q["added"], removed=q["removed"]) for name, q in info["queries"].items()}
        assert totals == self.totals
        self.tally["late"], self.tally["spilled"] = edges["late"], edges["spilled"]


def binding(watch, kind, event, row):
    """A change, less the values that a removal need not show."""
    if kind == "added" or watch.pattern.lasting is None:
        return kind, event, row
    return kind, event, tuple(cell for cell in row if cell[0] in watch.pattern.lasting)


def lateness_of(step):
    return {"lateness": f"{step.pattern.lateness:f}s"} if step.pattern.lateness else {}


def attributes_in(pattern):
    return {field.name for expression in pattern.expressions for field in fields_in(expression)} & ATTRIBUTES.keys()


def features_of(watch):
    pattern = watch.pattern
    features = {"conditional": pattern.conditions, "large": len(pattern.edges) >= 4, "parameters": watch.params}
    features |= {"paths": any(edge.lengths for edge in pattern.edges), "steps of paths": "steps(" in watch.text}
    features |= {"cidr": "cidr(" in watch.text, "vertex attributes": attributes_in(pattern) & VERTEX_ATTRIBUTES.keys()}
    features |= {"own window": pattern.window is not None, "lateness": pattern.lateness, watch.semantics: True}
    features |= {"chained": pattern.groupings[1:], "CALL": len(pattern.stages) > len(pattern.groupings)}
    features |= {subquery.side or "unanchored": True for subquery in pattern.subqueries}
    for grouping in pattern.groupings[:1]:
        features |= {"distinct": not grouping.aggregates, "thresholds": grouping.conditions}
    features |= {function: True for stage in pattern.stages for function, *_ in stage.aggregates.values()}
    return [feature for feature, is_present in features.items() if is_present]


def compare_search(store, step, expected):
    options = {"semantics": step.semantics, "params": step.params, **lateness_of(step)}
    table = store.match(step.text, limit=step.limit, **options)
    rows = Counter(map(comparable, table.drop_columns({"_event"} & set(table.column_names)).to_pylist()))
    assert_same(rows, expected if step.limit is None else rows & expected, step)
    assert rows.total() == min(expected.total(), step.limit or expected.total())
    assert step.pattern.columns.keys() <= set(table.column_names)
    assert store.count(step.text, **options) == expected.total()


def listed_in(delivery):
    rows = delivery.added.to_pylist() + delivery.removed.to_pylist()
    kinds = ["added"] * delivery.added.num_rows + delivery.removed_reasons.to_pylist()
    return [(kind, row.pop("_event"), comparable(row)) for kind, row in zip(kinds, rows, strict=True)]


def comparable(row):
    """A row without its missing values: which of them have a column depends on when an attribute first came."""
    cells = sorted((column, plain(value)) for column, value in row.items() if not is_missing(value))
    return tuple((column, float(f"{value:.10g}") if column.startswith(ROUGH) else value) for column, value in cells)


def is_missing(value):
    return all(map(is_missing, value)) if isinstance(value, list | tuple) else value is None


def plain(value):
    if isinstance(value, list | tuple):
        return tuple(map(plain, value))
    if isinstance(value, datetime):
        return (value - EPOCH).total_seconds()
    if isinstance(value, bool):
        return (value,)  # not to be taken for 0 or 1
    return float(value) if isinstance(value, Decimal) else value


def assert_same(found, expected, subject):
    missing, extra = list((expected - found).elements()), list((found - expected).elements())
    if missing or extra:
        pytest.fail(f"{summary_of(subject)}\n{len(missing)} missing: {missing[:3]}\n{len(extra)} extra: {extra[:3]}")


def summary_of(step):
    """A step without the structure of its pattern, which its text says better."""
    if isinstance(step, Edit):
        return f"Edit({summary_of(step.watch)})"
    return repr(step._replace(pattern=...) if isinstance(step, Watch | Search) else step)
